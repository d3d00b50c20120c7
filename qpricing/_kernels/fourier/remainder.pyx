"""How far the terms that an approximate transform leaves out may move the prices of its series."""

from libc.math cimport M_PI, fabs, sqrt

from qpricing._kernels.fourier.series cimport (
    MAX_TERMS, TOO_LONG, WIDTH, Forward, Series, StrikeTable, fill_moneyness, quick_sum, rotations,
)
from qpricing._kernels.maths.cmath cimport cscale
from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.vmath cimport (
    const_vec, make_complex, select, vcis, vec, vexp, vlog_positive, vmax, vmin,
)
from qpricing._kernels.transforms.transform cimport OMISSIONS, Transform

cdef extern from *:
    # An effect is 0 at some strikes, so its size takes in those this many deviations either side.
    const double NEIGHBOURHOOD "0.35"
    const double ATM_VALUE "0.4"  # of an option at the money, per unit of forward and of deviation
    const double LEAST_DEVIATION "1e-20"  # the stretch divides by its fourth power


cdef inline void _set_term(
    Remainder* rest, Py_ssize_t effect, Py_ssize_t n, double complex term
) noexcept nogil:
    rest.re[effect][n] = term.real
    rest.im[effect][n] = term.imag


cdef void _effect_series(
    Remainder* rest, const Series* s, Transform transform, Py_ssize_t e
) noexcept nogil:
    """Turn what the logarithms lack into the series of its effects, to first order."""
    cdef double step = 2.0 * M_PI / s.period
    cdef double deviation = sqrt(8.0 * fabs(s.log_origin))  # as if x were normal
    cdef double variance, skewness, kurtosis, u, alpha
    cdef double complex term
    cdef Py_ssize_t n
    rest.terms = MAX_TERMS if s.outcome == TOO_LONG else s.terms
    rest.stretch = 0.0
    rest.effects = EFFECTS if transform.omits else EFFECTS - OMISSIONS
    for n in range(rest.terms):
        term = make_complex(s.re[n], s.im[n]) * make_complex(rest.re[0][n], rest.im[0][n])
        _set_term(rest, 0, n, term)
        u = step * <int> n
        _set_term(rest, 1, n, term * make_complex(0.0, vcis(NEIGHBOURHOOD * deviation * u).imag))
    if not transform.omits:
        return
    variance = transform.omitted[e, 0]
    skewness = transform.omitted[e, 1]
    kurtosis = transform.omitted[e, 2]
    deviation = vmax(deviation, LEAST_DEVIATION)
    rest.stretch = 0.5 * (variance + (skewness + kurtosis / deviation) / deviation) / deviation ** 2
    for n in range(rest.terms):
        u = step * <int> n
        alpha = -0.5 * (u * u + 0.25)
        term = cscale(make_complex(s.re[n], s.im[n]), alpha)
        _set_term(rest, 2, n, cscale(term, variance))
        _set_term(rest, 3, n, term * make_complex(0.0, skewness * u))
        _set_term(rest, 4, n, cscale(term, kurtosis * alpha))


cdef void _effect_size(
    const Remainder* rest, const Series* s, const_vec k, Py_ssize_t count, bint digital, vec size
) noexcept nogil:
    """The root of the effects' summed squares at ``count`` values of k, per unit of forward."""
    cdef double[WIDTH] inside, w_re, w_im, total, squares
    cdef Py_ssize_t i, effect
    cdef double origin, damping = -0.5 if digital else 0.5
    rotations(s, k, inside, w_re, w_im)
    for i in range(WIDTH):
        squares[i] = 0.0
    for effect in range(rest.effects if rest.terms else 0):
        quick_sum(rest.re[effect], rest.im[effect], rest.terms, w_re, w_im, total, count)
        origin = 0.5 * rest.re[effect][0]
        for i in range(WIDTH):
            squares[i] += (total[i] + origin) * (total[i] + origin)
    for i in range(WIDTH):
        size[i] = select(k[i] == inside[i], vexp(damping * inside[i]) * sqrt(squares[i]), 0.0)


cdef void find_effects(
    Remainder* rest, const Series* s, Transform transform, StrikeTable table, Py_ssize_t e,
    Forward f, bint digital, double* effects,
) noexcept nogil:
    """Write the sizes of the effects on an expiry's prices, given the remainder at each term."""
    cdef double[WIDTH] k, size
    cdef Py_ssize_t i, count, first = table.starts[e], last = table.starts[e + 1]
    _effect_series(rest, s, transform, e)
    while first < last:
        count = fill_moneyness(table, first, last, f.shift, k)
        _effect_size(rest, s, k, count, digital, size)
        for i in range(count):
            effects[table.order[first + i]] = f.unit * size[i]
        first += count


cdef void stretch_size(
    const Remainder* rest, const Series* s, const_vec value, bint digital, vec size
) noexcept nogil:
    """The effect of the stretch on WIDTH time values or digitals, were their tails normal.

    A sharply peaked law has wings that the rates alone fill, where no first order holds.
    """
    cdef double centre = 0.5 if digital else ATM_VALUE * sqrt(8.0 * fabs(s.log_origin))
    cdef double stretch = rest.stretch, tail, depth
    cdef Py_ssize_t i
    for i in range(WIDTH):
        tail = select(digital, vmin(value[i], 1.0 - value[i]), value[i])
        depth = vlog_positive(vmax(centre / vmax(tail, SMALL), 1.0))
        size[i] = stretch * tail * (1.0 + 2.0 * depth)
