"""Options as a Fourier-cosine series whose period and length follow from a tolerance.

With x the log of the underlying over its forward, k the log-moneyness and phi(u) the transform
at z = 1/2 + iu, the damped payoff exp(-k/2) E[min(e^x, e^k)] has the Fourier transform
phi / (u^2 + 1/4), and exp(k/2) P(x > k) has phi / (1/2 + iu). Sampling either at multiples of
2 pi / L gives the function plus its copies shifted by multiples of L. The intrinsic value of
those copies is a geometric series and is subtracted exactly. Their time value is bounded by the
moments of e^x (Chernoff), which sets L. The damping alone gives a finite L, so fat tails and
infinite moments do no harm.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, exp, expm1, fabs, log, sqrt

from qpricing._kernels.checkpoint cimport checkpoint
from qpricing._kernels.cmath cimport cscale
from qpricing._kernels.transform cimport BATCH, OMISSIONS, Transform
from qpricing._kernels.vmath cimport (
    const_vec, make_complex, select, vcis, vec, vexp, vexpm1, vlog_positive, vmax, vmin,
)

cdef enum:
    SIDE = 16  # moments tried on each side; half a batch

# Multiples of the power that would bound a Gaussian tail best; fatter tails need lower powers.
cdef double[SIDE] LADDER
LADDER[:] = [2.0 * 0.76 ** rung for rung in range(SIDE)]

# The remainder's effect on a price passes through 0 at some strikes. So its size takes in the
# change to the strikes this many deviations either side.
cdef double NEIGHBOURHOOD = 0.35
cdef double ATM_VALUE = 0.4  # of an option at the money, per unit of forward and of deviation

cdef enum:
    EFFECTS = 2 + OMISSIONS

cdef struct Remainder:
    # Row 0 first holds what an expansion leaves out of the logarithms. Then each row is the series
    # of an effect on prices: the remainder's own, half its change across the neighbourhood, and
    # that of each omitted cumulant.
    double re[EFFECTS][MAX_TERMS]
    double im[EFFECTS][MAX_TERMS]
    double stretch  # the share by which the omitted cumulants may widen the whole law
    Py_ssize_t effects
    Py_ssize_t terms


cdef class Book:
    """Options grouped by expiry.

    Those of expiry e are ``starts[e]:starts[e + 1]``, and ``order`` holds the flat position of
    each in a result of the given shape.
    """

    def __init__(self, strikes, signs, starts, order, tuple shape):
        self.strikes = strikes
        self.log_strikes = np.log(np.maximum(strikes, 1e-300))
        self.signs = signs
        self.starts = starts
        self.order = order
        self.shape = shape


cdef void _choose_period(
    Series* s, Transform transform, Py_ssize_t e, double variance, double k_min, double k_max,
    double allowance, double digital,
) noexcept nogil:
    """Set the range and the period so that each tail contributes at most ``allowance``."""
    cdef double[BATCH] power, q, bound, reach
    cdef Py_ssize_t i
    cdef double depth = -log(allowance)
    cdef double best = sqrt(2.0 * depth / variance)
    cdef double upper, lower
    for i in range(SIDE):
        q[i] = q[SIDE + i] = best * LADDER[i]
        power[i] = 1.0 + q[i]
        power[SIDE + i] = -q[i]
    transform.log_moments(e, power, bound)
    for i in range(BATCH):
        bound[i] += depth - (1.0 - digital) * vlog_positive(1.0 + 2.0 * q[i])
    for i in range(SIDE):
        reach[i] = bound[i] / (q[i] + digital)
        reach[SIDE + i] = bound[SIDE + i] / (q[i] + 1.0 - digital)
    upper = depth if digital else INFINITY
    lower = INFINITY if digital else depth
    for i in range(SIDE):
        upper = vmin(upper, reach[i])
        lower = vmin(lower, reach[SIDE + i])
    s.low = vmax(k_min, -lower)
    s.high = vmin(k_max, upper)
    for i in range(SIDE):
        reach[i] = (bound[i] - (q[i] + digital) * s.low) / (q[i] + 0.5)
        reach[SIDE + i] = (bound[SIDE + i] + (q[i] + 1.0 - digital) * s.high) / (q[i] + 0.5)
    upper = 2.0 * (depth - digital * s.low)
    lower = 2.0 * (depth + (1.0 - digital) * s.high)
    for i in range(SIDE):
        upper = vmin(upper, reach[i])
        lower = vmin(lower, reach[SIDE + i])
    s.period = vmax(vmax(upper, lower), sqrt(variance))
    s.error = 2.0 * allowance


cdef void _coefficients(
    const_vec u, vec re, vec im, vec tails, double step, double previous, bint digital
) noexcept nogil:
    """Turn a batch of logarithms into coefficients, and estimate the tail beyond each."""
    cdef double[BATCH] slope
    cdef Py_ssize_t i
    cdef double weight, size
    cdef double complex value
    cdef double lean = 1.0 if digital else 0.0
    slope[0] = previous - re[0]
    for i in range(1, BATCH):
        slope[i] = re[i - 1] - re[i]
    for i in range(BATCH):
        weight = step * (1.0 / M_PI) / (u[i] * u[i] + 0.25)
        size = vexp(re[i]) * weight
        value = cscale(vcis(im[i]), size) * make_complex(1.0 - 0.5 * lean, -lean * u[i])
        re[i] = value.real
        im[i] = value.imag
        # The terms fall geometrically at their present rate, or at least as a power of u.
        tails[i] = size * (1.0 + lean * u[i]) * (u[i] + step) / (
            vmax(slope[i], 0.0) * u[i] + (1.0 - 0.99 * lean) * step)


cdef int expand(
    Series* s, Transform transform, Py_ssize_t e, double k_min, double k_max, double tol,
    bint digital,
) except -1 nogil:
    """Find the series for one expiry; ``tol`` is per unit of forward, or of a digital's payout."""
    return _expand(s, NULL, transform, e, k_min, k_max, tol, digital)


cdef int _expand(
    Series* s, Remainder* rest, Transform transform, Py_ssize_t e, double k_min, double k_max,
    double tol, bint digital,
) except -1 nogil:
    """Like ``expand``; unless ``rest`` is NULL, it gets the remainder at each term."""
    cdef double[MAX_TERMS] u
    cdef double[BATCH] tails
    cdef double variance = transform.variance(e)
    cdef double step, allowance, last, previous = 0.0
    cdef Py_ssize_t i, start = 0, known = 0, count, lowest = 0
    s.outcome = CONVERGED
    s.terms = 0
    s.tail = s.error = s.floor = s.log_origin = 0.0
    s.low = s.period = 1.0
    s.high = -1.0
    if variance < 1e-32:
        return 0
    _choose_period(s, transform, e, variance, k_min, k_max, 0.125 * tol, digital)
    if s.low > s.high:
        return 0
    step = 2.0 * M_PI / s.period
    allowance = 0.4 * tol * exp(0.5 * s.low if digital else -0.5 * s.high)
    while start < MAX_TERMS:
        if start == known:
            count = min(transform.stride, MAX_TERMS - known)
            for i in range(known, known + count):
                u[i] = step * <int> i
            if rest == NULL:
                transform.log_values(e, &u[known], &s.re[known], &s.im[known], count)
            else:
                transform.with_remainder(
                    e, &u[known], &s.re[known], &s.im[known], &rest.re[0][known],
                    &rest.im[0][known])
            known += count
        if start == 0:
            s.floor = s.log_origin = previous = s.re[0]
        count = BATCH
        if s.re[start + BATCH - 1] < vmin(s.floor, s.re[start + BATCH - 2]):
            lowest = start + BATCH - 1
            s.floor = s.re[lowest]
        else:
            for i in range(start, start + BATCH):
                # No true transform exceeds its value at u = 0. The test also catches a NaN.
                if not s.re[i] <= s.log_origin + 1e-9:
                    count = i - start
                    break
                if s.re[i] < s.floor:
                    lowest = i
                    s.floor = s.re[i]
        last = s.re[start + BATCH - 1]
        _coefficients(&u[start], &s.re[start], &s.im[start], tails, step, previous, digital)
        previous = last
        for i in range(count):
            if tails[i] <= allowance:
                s.terms = start + i + 1
                s.tail = 1.5 * tails[i]
                return 0
        if count < BATCH:
            s.outcome = DIVERGED
            s.terms = lowest + 1
            s.tail = exp(s.floor) / M_PI * (1.0 if digital else 1.0 / (u[lowest] + 0.5))
            return 0
        start += BATCH
    s.outcome = TOO_LONG
    return 0


cdef void rotate_sum(
    const_vec re, const_vec im, Py_ssize_t terms, const_vec w_re, const_vec w_im, vec out
) noexcept nogil:
    """The real part of the sum of c[n] w^n from n = 1, for WIDTH rotations w (Horner's rule)."""
    cdef double[WIDTH] a, b
    cdef Py_ssize_t i, n
    cdef double real
    for i in range(WIDTH):
        a[i] = b[i] = 0.0
    for n in range(terms - 1, 0, -1):
        for i in range(WIDTH):
            real = (re[n] + a[i] * w_re[i]) - b[i] * w_im[i]
            b[i] = (im[n] + a[i] * w_im[i]) + b[i] * w_re[i]
            a[i] = real
    for i in range(WIDTH):
        out[i] = a[i] * w_re[i] - b[i] * w_im[i]


cdef inline void _rotations(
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
        half > 1e-2, 1.0 / half - copies, 0.5 - half * (1.0 / 12 - half * half / 720))
    cdef double grown, ceiling, x, result, kept, missed
    _rotations(s, k, inside, w_re, w_im)
    if summed == NULL:
        rotate_sum(s.re, s.im, s.terms, w_re, w_im, total)
    else:
        for i in range(WIDTH):
            total[i] = summed[i]
    if digital:
        for i in range(WIDTH):
            x = vexpm1(-0.5 * inside[i])
            result = (1.0 + x) * (total[i] + origin) + x / half + rest
            kept = vmin(vmax(result, 0.0), 1.0)
            missed = vmax((1.0 + x) * (s.tail + 2e-15), fabs(result - kept) - s.error)
            value[i] = select(k[i] == inside[i], kept, select(k[i] < 0.0, 1.0, 0.0))
            error[i] = s.error + select(k[i] == inside[i], missed, 0.0)
    else:
        for i in range(WIDTH):
            grown = vexp(0.5 * inside[i])
            x = vexpm1(0.5 * inside[i])
            ceiling = vmin(grown * grown, 1.0)
            result = ceiling + x * x * copies - grown * (total[i] + 2.0 * (origin + rest))
            kept = vmin(vmax(result, 0.0), ceiling)
            missed = vmax(grown * (s.tail + 2e-15), fabs(result - kept) - s.error)
            value[i] = select(k[i] == inside[i], kept, 0.0)
            error[i] = s.error + select(k[i] == inside[i], missed, 0.0)
    if s.terms == 0:
        for i in range(WIDTH):
            value[i] = digital * (k[i] < 0.0)
            error[i] = s.error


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
    deviation = vmax(deviation, 1e-20)
    rest.stretch = 0.5 * (variance + (skewness + kurtosis / deviation) / deviation) / deviation ** 2
    for n in range(rest.terms):
        u = step * <int> n
        alpha = -0.5 * (u * u + 0.25)
        term = cscale(make_complex(s.re[n], s.im[n]), alpha)
        _set_term(rest, 2, n, cscale(term, variance))
        _set_term(rest, 3, n, term * make_complex(0.0, skewness * u))
        _set_term(rest, 4, n, cscale(term, kurtosis * alpha))


cdef void _effect_size(
    const Remainder* rest, const Series* s, const_vec k, bint digital, vec size
) noexcept nogil:
    """The root of the effects' summed squares at WIDTH values of k, as in ``_evaluate``."""
    cdef double[WIDTH] inside, w_re, w_im, total, squares
    cdef Py_ssize_t i, effect
    cdef double origin, damping = -0.5 if digital else 0.5
    _rotations(s, k, inside, w_re, w_im)
    for i in range(WIDTH):
        squares[i] = 0.0
    for effect in range(rest.effects if rest.terms else 0):
        rotate_sum(rest.re[effect], rest.im[effect], rest.terms, w_re, w_im, total)
        origin = 0.5 * rest.re[effect][0]
        for i in range(WIDTH):
            squares[i] += (total[i] + origin) * (total[i] + origin)
    for i in range(WIDTH):
        size[i] = select(k[i] == inside[i], vexp(damping * inside[i]) * sqrt(squares[i]), 0.0)


cdef void _stretch_size(
    const Remainder* rest, const Series* s, const_vec value, bint digital, vec size
) noexcept nogil:
    """The effect of the stretch on WIDTH results of ``_evaluate``, were their tails normal.

    A sharply peaked law has wings that the rates alone fill, where no first order holds.
    """
    cdef double centre = 0.5 if digital else ATM_VALUE * sqrt(8.0 * fabs(s.log_origin))
    cdef double stretch = rest.stretch, tail, depth
    cdef Py_ssize_t i
    for i in range(WIDTH):
        tail = select(digital, vmin(value[i], 1.0 - value[i]), value[i])
        depth = vlog_positive(vmax(centre / vmax(tail, 1e-100), 1.0))
        size[i] = stretch * tail * (1.0 + 2.0 * depth)


cdef inline double _rise(double k0, double v0, double k1, double v1, bint digital) noexcept nogil:
    """How far two results of ``_evaluate`` move the wrong way, as only a negative density can."""
    if digital:
        return v1 - v0 if k1 > k0 else v0 - v1
    if k0 * k1 < 0.0:
        return 0.0
    return v1 - v0 if fabs(k1) > fabs(k0) else v0 - v1


cdef inline Py_ssize_t _moneyness(
    Book book, Py_ssize_t first, Py_ssize_t last, double shift, vec k
) noexcept nogil:
    """Fill WIDTH values of k from option ``first`` on, and return how many are not padding."""
    cdef Py_ssize_t i, count = min(<Py_ssize_t> WIDTH, last - first)
    for i in range(WIDTH):
        k[i] = book.log_strikes[first + min(i, count - 1)] + shift
    return count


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


def invert(
    Transform transform, Book book, double scale, const double[::1] log_asset,
    const double[::1] log_discount, double tol, bint digital, summation=None,
    double[::1] effects=None,
):
    """Price a book on an underlying whose present value is ``scale * exp(log_asset[e])``.

    Returns the values, their errors, the largest error in the units of ``tol``, and a list of
    (e, diverged, modulus at the cut) for the expiries whose series did not converge. Those that
    did not diverge were too long, and are left unpriced.

    ``summation(c, angles, allowance)``, if given, replaces Horner's rule: it returns the real
    part of the sum of c[n] exp(i n angle) at each angle, and a bound on its own error.

    ``effects``, if given, gets the size of the effect of the transform's remainder on each price.
    """
    result = np.empty(2 * book.order.shape[0])
    cdef double[::1] out = result
    cdef Series s
    cdef double[::1] room
    cdef Remainder* rest = NULL
    if effects is not None:  # too large for a thread's stack
        room = np.empty(sizeof(Remainder) // sizeof(double) + 1)
        rest = <Remainder*> &room[0]
    cdef double[WIDTH] k, value, error, stretched
    cdef Py_ssize_t e, i, j, first, last, count, size = book.order.shape[0]
    cdef double asset, discount, shift, low, high, sign, unit, allowed, worst = 0.0
    cdef double k_was = 0.0, was = 0.0
    cdef const double[::1] sums
    cdef const double* summed = NULL
    failures = []
    with nogil:
        for e in range(book.starts.shape[0] - 1):
            checkpoint()
            first = book.starts[e]
            last = book.starts[e + 1]
            asset = scale * exp(log_asset[e])
            discount = exp(log_discount[e])
            shift = log_discount[e] - log_asset[e] - log(scale)
            unit = discount if digital else asset
            low = high = book.log_strikes[first]
            for j in range(first, last):
                low = vmin(low, book.log_strikes[j])
                high = vmax(high, book.log_strikes[j])
            allowed = vmin(tol * (1.0 if digital else scale) / unit, 1e-3)
            _expand(&s, rest, transform, e, low + shift, high + shift, allowed, digital)
            if rest != NULL:
                _effect_series(rest, &s, transform, e)
                j = first
                while j < last:
                    count = _moneyness(book, j, last, shift, k)
                    _effect_size(rest, &s, k, digital, value)
                    for i in range(count):
                        effects[book.order[j + i]] = unit * value[i]
                    j += count
            if s.outcome != CONVERGED:
                with gil:
                    failures.append((e, s.outcome == DIVERGED, exp(s.floor)))
                if s.outcome == TOO_LONG:
                    continue
            if summation is not None:
                with gil:
                    sums = _sum_by(
                        summation, &s, np.add(book.log_strikes[first:last], shift),
                        0.05 * allowed * exp(0.5 * s.low if digital else -0.5 * s.high))
            while first < last:
                count = _moneyness(book, first, last, shift, k)
                if summation is not None:
                    summed = &sums[first - book.starts[e]]
                _evaluate(&s, k, summed, digital, value, error)
                if rest != NULL and rest.stretch > 0.0:
                    _stretch_size(rest, &s, value, digital, stretched)
                    for i in range(count):
                        j = book.order[first + i]
                        effects[j] = vmax(effects[j], unit * stretched[i])
                for i in range(count):
                    j = first + i
                    sign = book.signs[j]
                    if digital:
                        out[book.order[j]] = unit * (0.5 - 0.5 * sign + sign * value[i])
                    else:
                        out[book.order[j]] = unit * value[i] + vmax(
                            sign * (asset - discount * book.strikes[j]), 0.0)
                    if j > book.starts[e]:
                        error[i] = vmax(error[i], 0.5 * _rise(k_was, was, k[i], value[i], digital))
                    k_was, was = k[i], value[i]
                    out[size + book.order[j]] = unit * error[i]
                    worst = vmax(unit * error[i], worst)
                first += count
    worst /= 1.0 if digital else scale
    if not book.shape:
        return out[0], out[1], worst, failures
    both = result.reshape((2, *book.shape))
    return both[0], both[1], worst, failures
