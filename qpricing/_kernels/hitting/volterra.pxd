from qpricing._kernels.maths.sums cimport dot_in_lanes
from qpricing._kernels.maths.vmath cimport const_vec

cdef extern from *:
    # The midpoint rule misses zeta(-1/2, 1/2) h^1.5 of the integral of sqrt(lag). Keeping only
    # this share of the root's term in the last cell puts that right.
    const double ZETA_SHARE "0.9138907"

cdef enum:
    LANES = 8  # partial sums, added in a fixed order so that a loop may vectorise


cdef inline double dot(const_vec a, const_vec b, Py_ssize_t n) noexcept nogil:
    return dot_in_lanes(a, b, n, LANES)
