from qpricing._kernels.maths.vmath cimport const_vec

cdef extern from *:
    """
    #define QP_ZETA_SHARE 0.9138907
    """
    # The midpoint rule misses zeta(-1/2, 1/2) h^1.5 of the integral of sqrt(lag). Keeping only
    # this share of the root's term in the last cell puts that right.
    const double ZETA_SHARE "QP_ZETA_SHARE"


cdef inline double dot(const_vec a, const_vec b, Py_ssize_t n) noexcept nogil:
    cdef double[8] sums
    cdef double total = 0.0
    cdef Py_ssize_t i, j
    for j in range(8):
        sums[j] = 0.0
    for i in range(n // 8):
        for j in range(8):
            sums[j] += a[8 * i + j] * b[8 * i + j]
    for i in range(n - n % 8, n):
        total += a[i] * b[i]
    for j in range(8):
        total += sums[j]
    return total
