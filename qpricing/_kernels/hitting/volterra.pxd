from qpricing._kernels.maths.vmath cimport const_vec

cdef extern from *:
    # The midpoint rule misses zeta(-1/2, 1/2) h^1.5 of the integral of sqrt(lag). Keeping only
    # this share of the root's term in the last cell puts that right.
    const double ZETA_SHARE "0.9138907"

cdef enum:
    LANES = 8  # partial sums, added in a fixed order so that a loop may vectorise


cdef inline double dot(const_vec a, const_vec b, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] sums
    cdef double total = 0.0
    cdef Py_ssize_t i, j
    for j in range(LANES):
        sums[j] = 0.0
    for i in range(n // LANES):
        for j in range(LANES):
            sums[j] += a[LANES * i + j] * b[LANES * i + j]
    for i in range(n - n % LANES, n):
        total += a[i] * b[i]
    for j in range(LANES):
        total += sums[j]
    return total
