from qpricing._kernels.transform cimport Transform
from qpricing._kernels.vmath cimport const_vec, vec

cdef enum:
    MAX_TERMS = 4096
    WIDTH = 32  # strikes that are summed side by side


cdef class Book:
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
    bint digital,
) except -1 nogil

cdef void rotate_sum(
    const_vec re, const_vec im, Py_ssize_t terms, const_vec w_re, const_vec w_im, vec out
) noexcept nogil
