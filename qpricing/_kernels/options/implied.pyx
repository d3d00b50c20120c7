"""Black and Bachelier implied volatilities, a block of quotes at a time.

Both solve for the logarithm of the time value, which is concave in the deviation, by
Householder's fifth-order step, from a guess so near that one step is usually enough. Above half
its ceiling a Black price is matched on the logarithm of its distance to that ceiling instead. The
work is cut into many short loops, whose rounds a processor can overlap.
"""

import numpy as np

from libc.math cimport NAN, fabs
from libc.stdint cimport uint64_t

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport HUGE, SMALL, SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport (
    ROOT_2PI, const_vec, rough_tail_quantile, select, vec, vlog, vlog1p, vlog_positive, vmax,
    vmills, vmin, vroot,
)
from qpricing._kernels.options.black cimport SERIES_REACH, mills_gap

cdef extern from *:
    const double LEAST_GAIN "0.25"  # far from the root the higher orders mislead, so a step stays
    const double MOST_GAIN "4.0"  # within a factor of 4 of Newton's
    # relative: a step at most halves the deviation, which stays positive,
    const double LEAST_STEP "(-0.5)"
    const double MOST_STEP "1.0"  # or doubles it
    const double SETTLED "8e-4"  # a relative step whose fifth power, the error left, is rounding
    const double INTRINSIC_ROUNDING "4.5e-16"  # two last digits of the forward or the strike
    const double IDLE_SHARE "0.1"  # any easy quote, for a lane with nothing to solve
    const double LOG_SMALL "(-230.25850929940458)"
    const double FITTED_SHARE "0.85"  # the guess holds up to this share of the ceiling,
    const double FITTED_DISTANCE "24.0"  # and up to this distance
    const double UPPER_QUARTILE "0.675"  # half its ceiling is reached before d1 is this

cdef enum:
    BLOCK = 128  # quotes side by side; their work arrays stay in the first cache
    MAX_STEPS = 40  # only ends a block that cannot settle

cdef struct Quotes:
    double distance[BLOCK]  # from forward to strike: in logs for Black
    # The quantity that is matched, times sqrt(2 pi), is exp(log_unit), for Black over the scale.
    double scale[BLOCK]
    double log_unit[BLOCK]
    double side[BLOCK]      # 1 to match the time value, -1 its distance to the ceiling
    double sd[BLOCK]
    double status[BLOCK]    # SOLVE, or why there is nothing to solve

cdef enum:
    SOLVE = 0
    INTRINSIC = 1
    TOO_LOW = 2
    TOO_HIGH = 3
    MISSING = 4


cdef inline void _aim(Quotes* q, Py_ssize_t i, double matched) noexcept nogil:
    """Set the quantity to match, in a unit in which its inverse is finite."""
    cdef bint is_minute = matched < SMALL_SQUARED
    q.scale[i] = select(is_minute, SMALL / ROOT_2PI, 1.0 / ROOT_2PI) / matched
    q.log_unit[i] = select(is_minute, LOG_SMALL, 0.0)


cdef inline double _fitted(double u, double v) noexcept nogil:
    """The P(u, v) of ``_guess``; the coefficients come from tools/fit_polynomials.py."""
    cdef double p0 = 0.9701875 + u * (-2.0022561 + u * (3.6363150 + u * (
        -2.4428199 + u * (0.2081262 + u * 0.6293309))))
    cdef double p1 = -0.0756551 + u * (-0.0377647 + u * (-0.4815589 + u * (
        1.4542449 + u * (-1.4406765 + u * 0.4969464))))
    cdef double p2 = 0.0094337 + u * (-0.1404308 + u * (0.4857431 + u * (
        -0.6110286 + u * 0.2559479)))
    cdef double p3 = -0.0055842 + u * (-0.0299224 + u * (0.0742059 + u * -0.0393532))
    return p0 + v * (p1 + v * (p2 + v * p3))


cdef void _guess(Quotes* q, const_vec value, double lognormal, Py_ssize_t n) noexcept nogil:
    """Guess each deviation: to 0.07% if it is at most 3, and the strike within 8 of them.

    ``value`` is sqrt(2 pi) times the time value, for Black in units of sqrt(forward strike). With
    L = log(1 + distance / value), u = 2 / (2 + L) and v = (distance / L)^2, the variance is
    v / (u P(u, v)). Bachelier's is v / (u P(u, 0)), so ``lognormal`` is 1 or 0.
    """
    cdef double[BLOCK] ratio, u, root_v
    cdef Py_ssize_t i
    cdef double log_term, inverse
    for i in range(n):
        ratio[i] = q.distance[i] / value[i] + SMALL  # if it overflows, the logarithm is still 710
    for i in range(n):
        log_term = vlog1p(ratio[i])
        inverse = 1.0 / (log_term * (2.0 + log_term))  # one division for two
        u[i] = 2.0 * log_term * inverse
        root_v[i] = select(ratio[i] > SMALL, q.distance[i] * (2.0 + log_term) * inverse, value[i])
    for i in range(n):
        q.sd[i] = root_v[i] / vroot(u[i] * _fitted(u[i], lognormal * root_v[i] * root_v[i]))


cdef inline double _householder(double gap, double ratio, double aa, double tt) noexcept nogil:
    """The gain over Newton's step towards the root of f = log(value) - target, now ``gap``.

    ``ratio`` is 1 / f'. The log of vega is -(aa + tt) / 2, where aa falls and tt rises with the
    square of the deviation. Each derivative is taken times that power of ``ratio``.
    """
    cdef double slope = (aa - tt) * ratio  # of log(vega)
    cdef double curvature = -(3.0 * aa + tt) * ratio * ratio
    cdef double twist = 12.0 * aa * ratio * ratio * ratio
    cdef double second = slope - 1.0  # of f
    cdef double third = curvature + second * (second - 1.0)
    cdef double fourth = twist + curvature * (3.0 * second - 1.0) + second * (
        1.0 + second * (second - 4.0))
    cdef double last = 0.25 * second * second + (third - 0.125 * gap * fourth) * (1.0 / 3.0)
    return (1.0 - gap * (second - gap * third * (1.0 / 6.0))) / (
        1.0 - gap * (1.5 * second - gap * last))


cdef bint _advance(Quotes* q, const_vec newton, const_vec gain, Py_ssize_t n) noexcept nogil:
    """Take Newton's relative steps times their gains, and tell whether all have settled."""
    cdef Py_ssize_t i, moving = 0
    cdef double step
    for i in range(n):
        moving += fabs(newton[i]) > SETTLED
    if moving:
        for i in range(n):
            step = newton[i] * vmin(vmax(gain[i], LEAST_GAIN), MOST_GAIN)
            q.sd[i] += q.sd[i] * vmin(vmax(step, LEAST_STEP), MOST_STEP)
        return False
    for i in range(n):
        q.sd[i] += q.sd[i] * (newton[i] * gain[i])
    return True


cdef inline double _status(double price, double intrinsic, double size) noexcept nogil:
    """Classify a quote; one within rounding of intrinsic value, on either side, has no vol."""
    cdef double slack = select(intrinsic > 0.0, INTRINSIC_ROUNDING * size, 0.0)
    cdef double status = select(price - intrinsic <= 0.5 * slack, INTRINSIC, SOLVE)
    status = select(price - intrinsic < -2.0 * slack, TOO_LOW, status)
    return select(price == price, status, MISSING)


cdef void _start_black(
    Quotes* q, const_vec price, const_vec forward, const_vec strike, const_vec sign,
    const_vec discount, Py_ssize_t n,
) noexcept nogil:
    """Classify the quotes, choose what to match, and guess each deviation."""
    cdef Py_ssize_t i
    cdef double value, intrinsic, status, share
    cdef double[BLOCK] shares, ratio, values
    cdef Py_ssize_t unfitted = 0
    for i in range(n):
        value = price[i] / discount[i]
        intrinsic = vmax(sign[i] * (forward[i] - strike[i]), 0.0)
        status = _status(value, intrinsic, vmax(forward[i], strike[i]))
        share = (value - intrinsic) / vmin(forward[i], strike[i])
        status = select(select(status == SOLVE, share, 0.0) >= 1.0, TOO_HIGH, status)
        q.status[i] = status
        shares[i] = select(status == SOLVE, share, IDLE_SHARE)
        ratio[i] = select(status == SOLVE, forward[i] / strike[i], 1.0)
    for i in range(n):
        q.distance[i] = fabs(vlog_positive(ratio[i]))  # mended below if it is beyond the floats
        values[i] = ROOT_2PI * shares[i] * vroot(ratio[i]) / vmax(ratio[i], 1.0)
    for i in range(n):
        q.side[i] = select(shares[i] > 0.5, -1.0, 1.0)
        _aim(q, i, vmin(shares[i], 1.0 - shares[i]))
        unfitted += (shares[i] > FITTED_SHARE) | (q.distance[i] > FITTED_DISTANCE)
    _guess(q, values, 1.0, n)
    if unfitted:
        _guess_in_tails(q, shares, ratio, n)


cdef void _guess_in_tails(
    Quotes* q, const_vec shares, const_vec ratio, Py_ssize_t n
) noexcept nogil:
    """Mend the guesses of Black's deviation that lie beyond the fit."""
    cdef Py_ssize_t i
    cdef double tails, d1, sd
    cdef bint is_unfitted
    for i in range(n):
        q.distance[i] = fabs(vlog(ratio[i]))
        tails = 1.0 + 1.0 / (1.0 + 0.5 * vroot(q.distance[i]))
        d1 = rough_tail_quantile(vlog_positive((1.0 - shares[i]) / tails))
        d1 = select(q.side[i] < 0.0, d1, UPPER_QUARTILE)
        sd = d1 + vroot(d1 * d1 + 2.0 * q.distance[i])
        sd = select(q.side[i] < 0.0, sd, vmin(q.sd[i], sd))
        is_unfitted = (shares[i] > FITTED_SHARE) | (q.distance[i] > FITTED_DISTANCE)
        q.sd[i] = select(is_unfitted, sd, q.sd[i])


cdef bint _step_black(Quotes* q, Py_ssize_t n) noexcept nogil:
    """Improve every deviation, and tell whether all have settled."""
    cdef Py_ssize_t i, cancelling = 0
    cdef double[BLOCK] inverse, left, right, size, gap, newton, gain
    cdef double a, t, ratio
    for i in range(n):
        inverse[i] = 1.0 / q.sd[i]
        a = q.distance[i] * inverse[i]
        t = 0.5 * q.sd[i]
        left[i] = vmax(q.side[i] * (a - t), -1.0)
        right[i] = a + t
        cancelling += t < SERIES_REACH
    for i in range(n):
        left[i] = vmills(left[i])
        right[i] = vmills(right[i])
        size[i] = left[i] - q.side[i] * right[i]
    for i in range(n if cancelling else 0):
        a = mills_gap(q.distance[i] * inverse[i], 0.5 * q.sd[i], left[i], right[i])
        size[i] = select(q.side[i] > 0.0, a, size[i])
    for i in range(n):
        a = q.distance[i] * inverse[i] - 0.5 * q.sd[i]
        gap[i] = vlog_positive(size[i] * q.scale[i]) - 0.5 * a * a - q.log_unit[i]
    for i in range(n):
        a = q.distance[i] * inverse[i]
        t = 0.5 * q.sd[i]
        ratio = q.side[i] * size[i] * inverse[i]
        newton[i] = -gap[i] * ratio
        gain[i] = _householder(gap[i], ratio, a * a, t * t)
    return _advance(q, newton, gain, n)


cdef void _start_bachelier(
    Quotes* q, const_vec price, const_vec forward, const_vec strike, const_vec sign,
    const_vec discount, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double value, intrinsic, status
    cdef double[BLOCK] values
    for i in range(n):
        value = price[i] / discount[i]
        intrinsic = vmax(sign[i] * (forward[i] - strike[i]), 0.0)
        status = _status(value, intrinsic, vmax(vmax(fabs(forward[i]), fabs(strike[i])), value))
        status = select(value > HUGE, TOO_HIGH, status)
        q.status[i] = status
        q.distance[i] = select(status == SOLVE, fabs(forward[i] - strike[i]), 0.0)
        value = select(status == SOLVE, value - intrinsic, 1.0)
        values[i] = ROOT_2PI * value
        q.log_unit[i] = vlog(values[i])
    _guess(q, values, 0.0, n)


cdef bint _step_bachelier(Quotes* q, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double[BLOCK] newton, gain
    cdef double a, size, gap
    for i in range(n):
        a = q.distance[i] / q.sd[i]
        size = 1.0 - a * vmills(a)
        gap = vlog(size * q.sd[i]) - 0.5 * a * a - q.log_unit[i]
        newton[i] = -gap * size
        gain[i] = _householder(gap, size, a * a, 0.0)
    return _advance(q, newton, gain, n)


cdef void _finish(
    Quotes* q, const_vec expiry, vec out, Py_ssize_t n, Py_ssize_t* counts
) noexcept nogil:
    """Write the vols, and add to the counts of quotes that are too low and too high."""
    cdef Py_ssize_t i, low = 0, high = 0
    cdef double status
    for i in range(n):
        # At expiry no volatility gives an option any time value.
        status = select(q.status[i] + expiry[i] == 0.0, TOO_HIGH, q.status[i])
        q.status[i] = status
        out[i] = select(
            status == SOLVE, q.sd[i] / vroot(expiry[i]), select(status == INTRINSIC, 0.0, NAN))
    for i in range(n):
        low += q.status[i] == TOO_LOW
    for i in range(n):
        high += q.status[i] == TOO_HIGH
    counts[0] += low
    counts[1] += high


cdef void solve(
    bint normal, vec out, const_vec price, const_vec forward, const_vec strike, const_vec expiry,
    const_vec sign, const_vec discount, Py_ssize_t n, Py_ssize_t* counts,
) noexcept nogil:
    cdef Quotes q
    cdef Py_ssize_t _step
    if normal:
        _start_bachelier(&q, price, forward, strike, sign, discount, n)
    else:
        _start_black(&q, price, forward, strike, sign, discount, n)
    for _step in range(MAX_STEPS):
        if _step_bachelier(&q, n) if normal else _step_black(&q, n):
            break
    _finish(&q, expiry, out, n, counts)


cdef inline const double* _part(const double[::1] values, Py_ssize_t start) noexcept nogil:
    """A block of an argument; one of exactly BLOCK entries may stand for a constant."""
    return &values[start if values.shape[0] > BLOCK else 0]


BLOCK_SIZE = BLOCK
_WORDS = np.array(["call", "put"], dtype="<U4").view(np.uint64)


def implied_vols(
    bint normal, double[::1] out, const double[::1] price, const double[::1] forward,
    const double[::1] strike, const double[::1] expiry, const double[::1] sign,
    const double[::1] discount,
):
    """Write the vols to ``out``; return how many quotes were too low and too high, and gave NaN.

    Each array is as long as ``out``, or holds one constant repeated BLOCK_SIZE times.
    """
    cdef Py_ssize_t size = out.shape[0]
    cdef Py_ssize_t block, start
    cdef Py_ssize_t counts[2]
    counts[0] = counts[1] = 0
    with nogil:
        for block in range((size + BLOCK - 1) // BLOCK):
            checkpoint()
            start = block * BLOCK
            solve(
                normal, &out[start], _part(price, start), _part(forward, start),
                _part(strike, start), _part(expiry, start), _part(sign, start),
                _part(discount, start), min(<Py_ssize_t> BLOCK, size - start), counts)
    return counts[0], counts[1]


def signs(const uint64_t[::1] words):
    """Return 1 for each "call" and -1 for each "put" in the raw bytes of an array of dtype U4.

    Returns None if there is any other word.
    """
    cdef const uint64_t[::1] known = _WORDS
    result = np.empty(words.shape[0] // 2)
    cdef double[::1] out = result
    cdef Py_ssize_t i, matched = 0
    cdef uint64_t off_call, off_put, c0 = known[0], c1 = known[1], p0 = known[2], p1 = known[3]
    with nogil:
        for i in range(out.shape[0]):
            off_call = (words[2 * i] ^ c0) | (words[2 * i + 1] ^ c1)
            off_put = (words[2 * i] ^ p0) | (words[2 * i + 1] ^ p1)
            out[i] = select(off_call == 0, 1.0, -1.0)
            matched += (off_call == 0) | (off_put == 0)
    return result if matched == out.shape[0] else None


def all_within(const double[::1] values, double least, double most):
    """Tell whether every value lies in a range, in one pass where NumPy takes two."""
    cdef Py_ssize_t i, above = 0, below = 0
    with nogil:
        for i in range(values.shape[0]):
            above += values[i] >= least
            below += values[i] <= most
    return above == below == values.shape[0]
