from libc.math cimport M_PI

from qpricing._kernels.transforms.transform cimport Transform
from qpricing._kernels.maths.vmath cimport const_vec, vcis, vec, vmax, vmin

cdef enum:
    MAX_TERMS = 4096
    WIDTH = 32  # strikes that are summed side by side


cdef class StrikeTable:
    cdef const double[::1] strikes, log_strikes, signs
    cdef const Py_ssize_t[::1] starts, order
    cdef readonly tuple shape


cdef struct Series:
    double low         # log-moneyness outside [low, high] has no time value to speak of
    double high
    double period
    double log_origin  # log of the transform at u = 0
    double error       # bound on what aliasing leaves out
    double tail        # estimate of what truncation leaves out, before the damping is undone
    double floor       # log of the modulus at which a diverging transform was cut
    int outcome
    Py_ssize_t terms
    double re[MAX_TERMS]
    double im[MAX_TERMS]

cdef enum:
    CONVERGED = 0
    TOO_LONG = 1
    DIVERGED = 2

cdef int expand(
    Series* s, Transform transform, Py_ssize_t e, double k_min, double k_max, double tol,
    bint digital, vec rest_re, vec rest_im,
) except -1 nogil

cdef void rotate_sum(
    const_vec re, const_vec im, Py_ssize_t terms, const_vec w_re, const_vec w_im, vec out
) noexcept nogil


cdef inline void rotations(
    const Series* s, const_vec k, vec inside, vec w_re, vec w_im
) noexcept nogil:
    """Bring WIDTH values of k within the series' range, and find the turn per term at each."""
    cdef Py_ssize_t i
    cdef double complex w
    cdef double low = s.low, high = s.high, half = 0.5 * s.period
    for i in range(WIDTH):
        inside[i] = vmin(vmax(k[i], low), high)
        w = vcis(-M_PI / half * inside[i])
        w_re[i] = w.real
        w_im[i] = w.imag
