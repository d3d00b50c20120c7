"""The prices of options, from the series of each expiry."""

import numpy as np

from libc.math cimport M_PI, exp, fabs, log

from qpricing._kernels.fourier.remainder cimport Remainder, find_effects, stretch_size
from qpricing._kernels.fourier.series cimport (
    CONVERGED, DIVERGED, SUM_ROUNDING, TOO_LONG, WIDTH, Forward, Series, StrikeTable, add_up,
    expand, fill_moneyness, forward_of, rotations,
)
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vexpm1, vmax, vmin
from qpricing._kernels.transforms.heston cimport HestonTransform
from qpricing._kernels.transforms.transform cimport Transform

cdef extern from *:
    # below it 1 / h - 1 / (e^h - 1) cancels, and its series is exact
    const double SHORT_HALF_PERIOD "1e-2"
    const double SUMMATION_SHARE "0.05"  # of the tolerance; it fits in what ``expand`` leaves


cdef struct Copies:
    # What a series' copies, a period apart, add to it
    double half  # of the period
    double share  # their summed damping
    double origin  # the term at u = 0, less that of a law with no variance
    double rest  # that one less ``share``; the two nearly cancel for a short period


cdef inline Copies _copies(const Series* s) noexcept nogil:
    cdef Copies c
    c.half = 0.5 * s.period
    c.share = 1.0 / vexpm1(c.half)
    c.origin = vexpm1(s.log_origin) / c.half
    c.rest = select(
        c.half > SHORT_HALF_PERIOD, 1.0 / c.half - c.share,
        0.5 - c.half * (1.0 / 12 - c.half * c.half / 720))
    return c


cdef void _evaluate(
    const Series* s, Copies c, const_vec k, Py_ssize_t count, const double* summed, bint digital,
    vec value, vec error,
) noexcept nogil:
    """The time value per unit of forward, or P(x > k), at ``count`` of WIDTH values of k.

    ``summed`` is NULL, or holds the sums of the series there. An approximate transform may have
    a negative density; how far that takes a value out of its bounds counts as error.
    """
    cdef double[WIDTH] inside, w_re, w_im, total, grown, result, ceiling
    cdef Py_ssize_t i
    cdef double power = -0.5 if digital else 0.5, tail = s.tail + SUM_ROUNDING, aliasing = s.error
    cdef double x, clipped, missed, outside
    cdef bint is_empty = s.terms == 0
    rotations(s, k, inside, w_re, w_im)
    for i in range(WIDTH):
        grown[i] = vexpm1(power * inside[i])  # the factor that undoes the damping, less 1
    if summed == NULL:
        add_up(s, s.re, s.im, w_re, w_im, total, count)
    else:
        for i in range(WIDTH):
            total[i] = summed[i]
    if digital:
        for i in range(WIDTH):
            result[i] = (1.0 + grown[i]) * (total[i] + c.origin) + grown[i] / c.half + c.rest
            ceiling[i] = 1.0
    else:
        for i in range(WIDTH):
            x = grown[i]
            ceiling[i] = vmin((1.0 + x) * (1.0 + x), 1.0)
            result[i] = ceiling[i] + x * x * c.share - (1.0 + x) * (
                total[i] + 2.0 * (c.origin + c.rest))
    for i in range(WIDTH):
        clipped = vmin(vmax(result[i], 0.0), ceiling[i])
        missed = vmax((1.0 + grown[i]) * tail, fabs(result[i] - clipped) - aliasing)
        outside = select(k[i] < 0.0, 0.5 - power, 0.0)
        value[i] = select(k[i] == inside[i], clipped, outside)
        error[i] = aliasing + select(k[i] == inside[i], missed, 0.0)
    for i in range(WIDTH if is_empty else 0):
        value[i] = digital * (k[i] < 0.0)
        error[i] = aliasing


cdef inline double _price(
    Forward f, double strike, double sign, double value, bint digital
) noexcept nogil:
    """From a result of ``_evaluate``."""
    if digital:
        return f.unit * (0.5 - 0.5 * sign + sign * value)
    return f.unit * value + vmax(sign * (f.asset - f.discount * strike), 0.0)


cdef inline void _count_rises(
    const_vec k, const_vec value, double k_before, double value_before, bint digital, vec error
) noexcept nogil:
    """Raise the errors where neighbours move the wrong way, which takes a negative density."""
    cdef double[WIDTH + 1] ks, values
    cdef double rise, outwards, pull = 1.0 if digital else 0.0
    cdef Py_ssize_t i
    ks[0], values[0] = k_before, value_before
    for i in range(WIDTH):
        ks[i + 1], values[i + 1] = k[i], value[i]
    for i in range(WIDTH):
        # A digital falls with k, and a time value with its distance from 0.
        outwards = select(pull > 0.0, k[i] - ks[i], fabs(k[i]) - fabs(ks[i]))
        rise = select(outwards > 0.0, value[i] - values[i], values[i] - value[i])
        error[i] = vmax(error[i], select((1.0 - pull) * k[i] * ks[i] < 0.0, 0.0, 0.5 * rise))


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


def one_under_heston(
    process, double expiry, double strike, bint is_call, double scale, double log_asset,
    double log_discount, double tol, bint digital, /,
):
    """Return the value and the error of one option, or None if ``invert`` has more to say."""
    cdef HestonTransform transform = HestonTransform.__new__(HestonTransform)
    transform.set_process(process)
    transform.set_lone(expiry)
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
    _evaluate(&s, _copies(&s), k, 1, NULL, digital, value, error)
    if not f.unit * error[0] <= tol * (1.0 if digital else scale):
        return None
    return _price(f, strike, 1.0 if is_call else -1.0, value[0], digital), f.unit * error[0]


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
    result = np.empty((2, *table.shape))
    cdef double[::1] out = result.ravel()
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
    cdef Copies copies
    cdef double shift, low, high, unit, allowed, worst = 0.0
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
                find_effects(rest, &s, transform, table, e, f, digital, &effects[0])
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
            copies = _copies(&s)
            while first < last:
                count = fill_moneyness(table, first, last, shift, k)
                if summation is not None:
                    summed = &sums[first - table.starts[e]]
                _evaluate(&s, copies, k, count, summed, digital, value, error)
                if rest != NULL and rest.stretch > 0.0:
                    stretch_size(rest, &s, value, digital, stretched)
                    for i in range(count):
                        j = table.order[first + i]
                        effects[j] = vmax(effects[j], unit * stretched[i])
                if first == table.starts[e]:
                    k_before, value_before = k[0], value[0]
                _count_rises(k, value, k_before, value_before, digital, error)
                k_before, value_before = k[count - 1], value[count - 1]
                for i in range(count):
                    j = table.order[first + i]
                    out[j] = _price(
                        f, table.strikes[first + i], table.signs[first + i], value[i], digital)
                    out[size + j] = unit * error[i]
                    worst = vmax(unit * error[i], worst)
                first += count
    worst /= 1.0 if digital else scale
    if not table.shape:
        return out[0], out[1], worst, failures
    return result[0], result[1], worst, failures
