"""The prices of options, from the series of each expiry."""

import numpy as np

from libc.math cimport M_PI, exp, expm1, fabs, log

from qpricing._kernels.fourier.remainder cimport Remainder, effect_series, effect_size, stretch_size
from qpricing._kernels.fourier.series cimport (
    CONVERGED, DIVERGED, SUM_ROUNDING, TOO_LONG, WIDTH, Forward, Series, StrikeTable, expand,
    fill_moneyness, forward_of, rotate_sum, rotations,
)
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vexp, vexpm1, vmax, vmin
from qpricing._kernels.transforms.transform cimport Transform

cdef extern from *:
    # below it 1 / h - 1 / (e^h - 1) cancels, and its series is exact
    const double SHORT_HALF_PERIOD "1e-2"
    const double SUMMATION_SHARE "0.05"  # of the tolerance; it fits in what ``expand`` leaves


cdef void _evaluate(
    const Series* s, const_vec k, const double* summed, bint digital, vec value, vec error
) noexcept nogil:
    """The time value per unit of forward, or P(x > k), at WIDTH values of k.

    ``summed`` is NULL, or holds the sums of the series there. An approximate transform may have
    a negative density; how far that takes a value out of its bounds counts as error.
    """
    cdef double[WIDTH] inside, w_re, w_im, total
    cdef Py_ssize_t i
    cdef double half = 0.5 * s.period
    cdef double copies = 1.0 / expm1(half)
    # The term at u = 0 and the copies' intrinsic value nearly cancel for a short period.
    cdef double origin = expm1(s.log_origin) / half
    cdef double rest = select(
        half > SHORT_HALF_PERIOD, 1.0 / half - copies,
        0.5 - half * (1.0 / 12 - half * half / 720))
    cdef double undamping, ceiling, x, result, clipped, missed
    rotations(s, k, inside, w_re, w_im)
    if summed == NULL:
        rotate_sum(s.re, s.im, s.terms, w_re, w_im, total)
    else:
        for i in range(WIDTH):
            total[i] = summed[i]
    if digital:
        for i in range(WIDTH):
            x = vexpm1(-0.5 * inside[i])
            result = (1.0 + x) * (total[i] + origin) + x / half + rest
            clipped = vmin(vmax(result, 0.0), 1.0)
            missed = vmax((1.0 + x) * (s.tail + SUM_ROUNDING), fabs(result - clipped) - s.error)
            value[i] = select(k[i] == inside[i], clipped, select(k[i] < 0.0, 1.0, 0.0))
            error[i] = s.error + select(k[i] == inside[i], missed, 0.0)
    else:
        for i in range(WIDTH):
            undamping = vexp(0.5 * inside[i])
            x = vexpm1(0.5 * inside[i])
            ceiling = vmin(undamping * undamping, 1.0)
            result = ceiling + x * x * copies - undamping * (total[i] + 2.0 * (origin + rest))
            clipped = vmin(vmax(result, 0.0), ceiling)
            missed = vmax(undamping * (s.tail + SUM_ROUNDING), fabs(result - clipped) - s.error)
            value[i] = select(k[i] == inside[i], clipped, 0.0)
            error[i] = s.error + select(k[i] == inside[i], missed, 0.0)
    if s.terms == 0:
        for i in range(WIDTH):
            value[i] = digital * (k[i] < 0.0)
            error[i] = s.error


cdef inline double _price(
    Forward f, double strike, double sign, double value, bint digital
) noexcept nogil:
    """From a result of ``_evaluate``."""
    if digital:
        return f.unit * (0.5 - 0.5 * sign + sign * value)
    return f.unit * value + vmax(sign * (f.asset - f.discount * strike), 0.0)


cdef inline double _rise(double k0, double v0, double k1, double v1, bint digital) noexcept nogil:
    """How far two results of ``_evaluate`` move the wrong way, as only a negative density can."""
    if digital:
        return v1 - v0 if k1 > k0 else v0 - v1
    if k0 * k1 < 0.0:
        return 0.0
    return v1 - v0 if fabs(k1) > fabs(k0) else v0 - v1


cdef object _sum_by(summation, Series* s, log_moneyness, double allowance):
    """Have a Python function sum the series, and pad its results to whole groups of strikes."""
    terms = np.zeros(max(s.terms, 1), dtype=complex)
    cdef double[::1] parts = terms.view(float)
    cdef Py_ssize_t n
    for n in range(1, s.terms):
        parts[2 * n] = s.re[n]
        parts[2 * n + 1] = s.im[n]
    angles = -2.0 * M_PI / s.period * np.clip(log_moneyness, s.low, s.high)
    sums, error = summation(terms, angles, allowance)
    s.tail += error
    return np.append(sums, np.zeros(WIDTH))


def invert_one(
    Transform transform, double strike, double sign, double scale, double log_asset,
    double log_discount, double tol, bint digital,
):
    """Return the value and the error of one option, or None if ``invert`` has more to say."""
    cdef Forward f = forward_of(scale, log_asset, log_discount, tol, digital)
    cdef double moneyness = log(vmax(strike, TINY)) + f.shift
    cdef double[WIDTH] k, value, error
    cdef Series s
    cdef Py_ssize_t i
    expand(&s, transform, 0, moneyness, moneyness, f.allowed, digital, NULL, NULL)
    if s.outcome != CONVERGED:
        return None
    for i in range(WIDTH):
        k[i] = moneyness
    _evaluate(&s, k, NULL, digital, value, error)
    if not f.unit * error[0] <= tol * (1.0 if digital else scale):
        return None
    return _price(f, strike, sign, value[0], digital), f.unit * error[0]


def invert(
    Transform transform, StrikeTable table, double scale, const double[::1] log_asset,
    const double[::1] log_discount, double tol, bint digital, summation=None,
    double[::1] effects=None,
):
    """Price options on an underlying whose present value is ``scale * exp(log_asset[e])``.

    Returns the values, their errors, the largest error in the units of ``tol``, and a list of
    (e, diverged, modulus at the cut) for the expiries whose series did not converge. Those that
    did not diverge were too long, and are left unpriced.

    ``summation(c, angles, allowance)``, if given, replaces Horner's rule: it returns the real
    part of the sum of c[n] exp(i n angle) at each angle, and a bound on its own error.

    ``effects``, if given, gets the size of the effect of the transform's remainder on each price.
    """
    result = np.empty(2 * table.order.shape[0])
    cdef double[::1] out = result
    cdef Series s
    cdef double[::1] room
    cdef Remainder* rest = NULL
    cdef double* rest_re = NULL
    cdef double* rest_im = NULL
    if effects is not None:  # too large for a thread's stack
        room = np.empty(sizeof(Remainder) // sizeof(double) + 1)
        rest = <Remainder*> &room[0]
        rest_re, rest_im = &rest.re[0][0], &rest.im[0][0]
    cdef double[WIDTH] k, value, error, stretched
    cdef Py_ssize_t e, i, j, first, last, count, size = table.order.shape[0]
    cdef Forward f
    cdef double shift, low, high, unit, allowed, rise, worst = 0.0
    cdef double k_before = 0.0, value_before = 0.0
    cdef const double[::1] sums
    cdef const double* summed = NULL
    failures = []
    with nogil:
        for e in range(table.starts.shape[0] - 1):
            checkpoint()
            first = table.starts[e]
            last = table.starts[e + 1]
            f = forward_of(scale, log_asset[e], log_discount[e], tol, digital)
            shift, unit, allowed = f.shift, f.unit, f.allowed
            low, high = table.extremes[e, 0] + shift, table.extremes[e, 1] + shift
            expand(&s, transform, e, low, high, allowed, digital, rest_re, rest_im)
            if rest != NULL:
                effect_series(rest, &s, transform, e)
                j = first
                while j < last:
                    count = fill_moneyness(table, j, last, shift, k)
                    effect_size(rest, &s, k, digital, value)
                    for i in range(count):
                        effects[table.order[j + i]] = unit * value[i]
                    j += count
            if s.outcome != CONVERGED:
                with gil:
                    failures.append((e, s.outcome == DIVERGED, exp(s.floor)))
                if s.outcome == TOO_LONG:
                    continue
            if summation is not None:
                with gil:
                    sums = _sum_by(
                        summation, &s, np.add(table.log_strikes[first:last], shift),
                        SUMMATION_SHARE * allowed * exp(0.5 * s.low if digital else -0.5 * s.high))
            while first < last:
                count = fill_moneyness(table, first, last, shift, k)
                if summation is not None:
                    summed = &sums[first - table.starts[e]]
                _evaluate(&s, k, summed, digital, value, error)
                if rest != NULL and rest.stretch > 0.0:
                    stretch_size(rest, &s, value, digital, stretched)
                    for i in range(count):
                        j = table.order[first + i]
                        effects[j] = vmax(effects[j], unit * stretched[i])
                for i in range(count):
                    j = first + i
                    out[table.order[j]] = _price(
                        f, table.strikes[j], table.signs[j], value[i], digital)
                    if j > table.starts[e]:
                        rise = _rise(k_before, value_before, k[i], value[i], digital)
                        error[i] = vmax(error[i], 0.5 * rise)
                    k_before, value_before = k[i], value[i]
                    out[size + table.order[j]] = unit * error[i]
                    worst = vmax(unit * error[i], worst)
                first += count
    worst /= 1.0 if digital else scale
    if not table.shape:
        return out[0], out[1], worst, failures
    both = result.reshape((2, *table.shape))
    return both[0], both[1], worst, failures
