# Sums that vectorise, yet are added in a fixed order, so that no compiler flag need allow it.

from qpricing._kernels.maths.vmath cimport const_vec, vec

cdef enum:
    MOST_LANES = 16  # partial sums: two of the widest vectors


cdef inline void add_scaled(vec total, const_vec row, double weight, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += weight * row[i]


cdef inline double dot_in_lanes(
    const_vec a, const_vec b, Py_ssize_t n, Py_ssize_t lanes
) noexcept nogil:
    """The dot product by so many partial sums; pass a constant, so that their loop unrolls."""
    cdef double[MOST_LANES] sums
    cdef double total = 0.0
    cdef Py_ssize_t i, j
    for j in range(lanes):
        sums[j] = 0.0
    for i in range(n // lanes):
        for j in range(lanes):
            sums[j] += a[lanes * i + j] * b[lanes * i + j]
    for i in range(n - n % lanes, n):
        total += a[i] * b[i]
    for j in range(lanes):
        total += sums[j]
    return total
