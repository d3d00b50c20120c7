"""Black and Bachelier implied volatilities, a block of quotes at a time.

Both solve for the logarithm of the time value, which is concave in the deviation, by
Householder's fourth-order step. Above half its ceiling a Black price is matched on the
logarithm of its distance to that ceiling instead. The work is cut into many short loops, whose
rounds a processor can overlap.
"""

import numpy as np

from libc.math cimport NAN, fabs
from libc.stdint cimport uint64_t

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport HUGE, SMALL, TINY
from qpricing._kernels.maths.vmath cimport (
    ROOT_2PI, const_vec, rough_tail_quantile, select, to_bits, vec, vexp, vlog, vlog1p,
    vlog_positive, vmax, vmills, vmin, vroot,
)
from qpricing._kernels.options.black cimport mills_gap

cdef extern from *:
    # a log(distance / price) below which the distance is as good as 0
    const double AT_THE_MONEY "(-30.0)"
    const double LEAST_GAIN "0.25"  # far from the root the higher orders mislead, so a step stays
    const double MOST_GAIN "4.0"  # within a factor of 4 of Newton's
    # relative: a step at most halves the deviation, which stays positive,
    const double LEAST_STEP "(-0.5)"
    const double MOST_STEP "1.0"  # or doubles it
    # a relative step whose fourth power, the error left, is rounding
    const double BLACK_SETTLED "2e-4"
    const double BACHELIER_SETTLED "1e-4"  # the same
    const double INTRINSIC_ROUNDING "4.5e-16"  # two last digits of the forward or the strike
    const double IDLE_SHARE "0.1"  # any easy quote, for a lane with nothing to solve

cdef enum:
    BLOCK = 64  # quotes side by side; their work arrays stay in the first cache
    MAX_STEPS = 40  # only ends a block that cannot settle

cdef struct Quotes:
    double distance[BLOCK]  # from forward to strike: in logs for Black
    double target[BLOCK]    # log of sqrt(2 pi) times the quantity that is matched
    double side[BLOCK]      # 1 to match the time value, -1 its distance to the ceiling
    double sd[BLOCK]
    double status[BLOCK]    # SOLVE, or why there is nothing to solve

cdef enum:
    SOLVE = 0
    INTRINSIC = 1
    TOO_LOW = 2
    TOO_HIGH = 3
    MISSING = 4


cdef void _normal_guess(Quotes* q, double damping, Py_ssize_t n) noexcept nogil:
    """The Bachelier deviation to 0.3%, from a rational fit in log(1 + distance / price).

    The log of the price is the target less ``damping`` times the distance.
    """
    cdef double[BLOCK] excess, log_term
    cdef Py_ssize_t i
    cdef double x
    for i in range(n):
        excess[i] = vlog_positive(vmax(q.distance[i], TINY)) - q.target[i] + damping * q.distance[i]
    for i in range(n):
        log_term[i] = vexp(-fabs(excess[i]))
    for i in range(n):
        log_term[i] = vmax(excess[i], 0.0) + vlog1p(log_term[i])
    for i in range(n):
        x = vmax(log_term[i], SMALL)
        q.sd[i] = q.distance[i] * vroot(
            (1.0 + x * (2.00267679 + x * (0.74151682 + x * 0.06911497)))
            / (x * x * (1.0 + x * (0.51691553 + x * 0.13661134)))
        )
    for i in range(n):
        q.sd[i] = select(excess[i] < AT_THE_MONEY, vexp(q.target[i]), q.sd[i])


cdef inline double _householder(
    double gap, double ratio, double vega_slope, double vega_curvature
) noexcept nogil:
    """The step towards the root of f = log(value) - target.

    ``ratio`` is 1 / f'; ``vega_slope`` and ``vega_curvature`` are the derivatives of log(vega).
    """
    cdef double second = vega_slope * ratio - 1.0
    cdef double third = (vega_slope * vega_slope + vega_curvature) * ratio * ratio
    third = third - 3.0 * second - 1.0
    cdef double gain = (1.0 - 0.5 * second * gap) / (
        1.0 - gap * (second - third * gap * (1.0 / 6.0)))
    return -gap * ratio * vmin(vmax(gain, LEAST_GAIN), MOST_GAIN)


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
    cdef double value, intrinsic, ceiling, share, status, x, d1, normal_sd
    cdef double[BLOCK] log_share
    cdef uint64_t sides = 0
    for i in range(n):
        value = price[i] / discount[i]
        intrinsic = vmax(sign[i] * (forward[i] - strike[i]), 0.0)
        ceiling = vmin(forward[i], strike[i])
        status = _status(value, intrinsic, vmax(forward[i], strike[i]))
        share = (value - intrinsic) / ceiling
        status = select(select(status == SOLVE, share, 0.0) >= 1.0, TOO_HIGH, status)
        share = select(status == SOLVE, share, IDLE_SHARE)
        q.status[i] = status
        q.side[i] = select(share > 0.5, -1.0, 1.0)
        q.distance[i] = select(status == SOLVE, forward[i] / strike[i], 1.0)
        q.target[i] = ROOT_2PI * vmin(share, 1.0 - share)
    for i in range(n):
        q.distance[i] = fabs(vlog(q.distance[i]))
    for i in range(n):
        q.target[i] = vlog(q.target[i])
    _normal_guess(q, 0.5, n)
    for i in range(n):
        normal_sd = q.sd[i]
        # Black's time value is about Bachelier's times exp(-sd^2 / 24) at the money and
        # exp(-sd^2 / 8) in the wings.
        x = normal_sd * normal_sd
        x = x * x / (24.0 * x + 8.0 * q.distance[i] * q.distance[i] + TINY)
        q.sd[i] = normal_sd * (1.0 + x)
    for i in range(n):
        sides |= to_bits(q.side[i])
    if not sides >> 63:  # no sign bit: every quote is matched on its time value
        return
    for i in range(n):
        x = 1.0 + 1.0 / (1.0 + 0.5 * vroot(q.distance[i]))
        log_share[i] = q.target[i] - vlog_positive(ROOT_2PI * x)
    for i in range(n):
        d1 = rough_tail_quantile(log_share[i])
        q.sd[i] = select(q.side[i] < 0.0, d1 + vroot(d1 * d1 + 2.0 * q.distance[i]), q.sd[i])


cdef Py_ssize_t _step_black(Quotes* q, Py_ssize_t n) noexcept nogil:
    """Improve every deviation, and count those that have not settled."""
    cdef Py_ssize_t i, moving = 0
    cdef double[BLOCK] inverse, left, right, size, gap
    cdef double a, t, step
    for i in range(n):
        inverse[i] = 1.0 / q.sd[i]
    for i in range(n):
        left[i] = vmills(vmax(q.side[i] * (q.distance[i] * inverse[i] - 0.5 * q.sd[i]), -1.0))
    for i in range(n):
        right[i] = vmills(q.distance[i] * inverse[i] + 0.5 * q.sd[i])
    for i in range(n):
        a = mills_gap(q.distance[i] * inverse[i], 0.5 * q.sd[i], left[i], right[i])
        size[i] = select(q.side[i] > 0.0, a, left[i] + right[i])
    for i in range(n):
        a = q.distance[i] * inverse[i] - 0.5 * q.sd[i]
        gap[i] = vlog_positive(size[i]) - 0.5 * a * a - q.target[i]
    for i in range(n):
        a = q.distance[i] * inverse[i]
        t = 0.5 * q.sd[i]
        step = _householder(
            gap[i], q.side[i] * size[i] * inverse[i], a * a - t * t, -3.0 * a * a - t * t)
        q.sd[i] += q.sd[i] * vmin(vmax(step, LEAST_STEP), MOST_STEP)
        moving += fabs(step) > BLACK_SETTLED
    return moving


cdef void _start_bachelier(
    Quotes* q, const_vec price, const_vec forward, const_vec strike, const_vec sign,
    const_vec discount, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double value, intrinsic, status
    for i in range(n):
        value = price[i] / discount[i]
        intrinsic = vmax(sign[i] * (forward[i] - strike[i]), 0.0)
        status = _status(value, intrinsic, vmax(vmax(fabs(forward[i]), fabs(strike[i])), value))
        status = select(value > HUGE, TOO_HIGH, status)
        q.status[i] = status
        q.distance[i] = select(status == SOLVE, fabs(forward[i] - strike[i]), 0.0)
        q.target[i] = vlog(ROOT_2PI * select(status == SOLVE, value - intrinsic, 1.0))
    _normal_guess(q, 0.0, n)


cdef Py_ssize_t _step_bachelier(Quotes* q, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, moving = 0
    cdef double a, size, gap, step
    for i in range(n):
        a = q.distance[i] / q.sd[i]
        size = 1.0 - a * vmills(a)
        gap = vlog_positive(size * q.sd[i]) - 0.5 * a * a - q.target[i]
        step = _householder(gap, size, a * a, -3.0 * a * a)
        q.sd[i] += q.sd[i] * vmin(vmax(step, LEAST_STEP), MOST_STEP)
        moving += fabs(step) > BACHELIER_SETTLED
    return moving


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
    cdef Quotes q
    cdef Py_ssize_t block, start, n, _step
    cdef Py_ssize_t counts[2]
    counts[0] = counts[1] = 0
    with nogil:
        for block in range((size + BLOCK - 1) // BLOCK):
            checkpoint()
            start = block * BLOCK
            n = min(<Py_ssize_t> BLOCK, size - start)
            if normal:
                _start_bachelier(
                    &q, _part(price, start), _part(forward, start), _part(strike, start),
                    _part(sign, start), _part(discount, start), n)
            else:
                _start_black(
                    &q, _part(price, start), _part(forward, start), _part(strike, start),
                    _part(sign, start), _part(discount, start), n)
            for _step in range(MAX_STEPS):
                if not (_step_bachelier(&q, n) if normal else _step_black(&q, n)):
                    break
            _finish(&q, _part(expiry, start), &out[start], n, counts)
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
