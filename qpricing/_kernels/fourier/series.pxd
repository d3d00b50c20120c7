from libc.math cimport M_PI, exp, log

from qpricing._kernels.fourier.knots cimport Knots
from qpricing._kernels.maths.vmath cimport const_vec, vcis, vec, vmax, vmin
from qpricing._kernels.transforms.complexes cimport Complexes
from qpricing._kernels.transforms.transform cimport Transform

cdef extern from *:
    const double LOOSEST_TOL "1e-3"  # per unit; the bounds on the tails need a small allowance
    const double SUM_ROUNDING "2e-15"  # of a summed series, before the damping is undone

cdef enum:
    MAX_TERMS = 4096  # a series lives on a thread's stack; a longer one is TOO_LONG
    WIDTH = 16  # strikes that are summed side by side


cdef class StrikeTable:
    cdef const double[::1] strikes, log_strikes, signs
    cdef const Py_ssize_t[::1] starts, order
    cdef const double[:, ::1] extremes  # the least and the greatest log strike of each expiry
    cdef readonly tuple shape


cdef struct Series:
    double low         # log-moneyness outside [low, high] has no time value to speak of
    double high
    double period
    double log_origin  # log of the transform at u = 0
    double error       # bound on what aliasing leaves out
    double tail        # estimate of what truncation leaves out, before the damping is undone
    double floor       # log of the modulus at which a diverging transform was cut
    const Knots* knots  # from which the first terms were interpolated, or NULL
    Complexes logs  # at those knots
    double interpolated  # the summed sizes of the terms that are no knots
    bint is_quick  # whether the tolerance has room for the rounding of ``quick_sum``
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


cdef void quick_sum(
    const_vec re, const_vec im, Py_ssize_t terms, const_vec w_re, const_vec w_im, vec out,
    Py_ssize_t count,
) noexcept nogil


cdef inline void add_up(
    const Series* s, const_vec re, const_vec im, const_vec w_re, const_vec w_im, vec out,
    Py_ssize_t count,
) noexcept nogil:
    """Sum as many terms as a series has for ``count`` rotations, by the rule that it allows."""
    if s.is_quick:
        quick_sum(re, im, s.terms, w_re, w_im, out, count)
    else:
        rotate_sum(re, im, s.terms, w_re, w_im, out)


cdef struct Forward:
    # What the options of one expiry are written on
    double asset  # today's value of the underlying
    double discount  # and of a unit of strike
    double shift  # from a log strike to its log-moneyness
    double unit  # the amount of money that a series' values are shares of
    double allowed  # the error, in that unit


cdef inline Forward forward_of(
    double scale, double log_asset, double log_discount, double tol, bint digital
) noexcept nogil:
    cdef Forward f
    f.asset, f.discount = scale * exp(log_asset), exp(log_discount)
    f.shift = log_discount - log_asset - log(scale)
    f.unit = f.discount if digital else f.asset
    f.allowed = vmin(tol * (1.0 if digital else scale) / f.unit, LOOSEST_TOL)
    return f


cdef inline Py_ssize_t fill_moneyness(
    StrikeTable table, Py_ssize_t first, Py_ssize_t last, double shift, vec k
) noexcept nogil:
    """Fill WIDTH values of k from option ``first`` on, and return how many are not padding."""
    cdef Py_ssize_t count = min(<Py_ssize_t> WIDTH, last - first)
    cdef Py_ssize_t i
    for i in range(WIDTH):
        k[i] = table.log_strikes[first + min(i, count - 1)] + shift
    return count


cdef inline void rotations(
    const Series* s, const_vec k, vec inside, vec w_re, vec w_im
) noexcept nogil:
    """Bring WIDTH values of k within the series' range, and find the turn per term at each."""
    cdef Py_ssize_t i
    cdef double complex w
    cdef double low = s.low, high = s.high
    cdef double half = 0.5 * s.period
    for i in range(WIDTH):
        inside[i] = vmin(vmax(k[i], low), high)
        w = vcis(-M_PI / half * inside[i])
        w_re[i] = w.real
        w_im[i] = w.imag
