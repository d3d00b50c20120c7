"""Heston's out-of-the-money options to relative accuracy, however small their prices.

With M(z) = E[exp(z x)] for the log-forward x, the option of log-moneyness k is worth the integral
of M(z) exp((1 - z) k) / (2 pi i z (z - 1)) up a contour that crosses the real axis above 1 for a
call and below 0 for a put. Next to the integrand's saddle point on that axis little cancels (Lord
and Kahl, "Optimal Fourier inversion in semi-analytical option pricing"). The contour leans to the
side on which its oscillation turns into decay (Andersen and Lake, "Robust high-precision option
pricing by Fourier transforms"). Here it is a hyperbola, on which the trapezoid rule converges
exponentially. Everything is kept in logarithms.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, NAN, fabs, log

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport cexp, cinv, cnorm, cscale, cshift
from qpricing._kernels.maths.floors cimport HUGE
from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport (
    const_vec, make_complex, select, vec, vexp, vlog, vmax, vmin, vroot,
)
from qpricing._kernels.transforms.complexes cimport Complexes, get, put
from qpricing._kernels.transforms.heston cimport HestonTransform
from qpricing._kernels.transforms.transform cimport BATCH

cdef extern from *:
    const double NEAREST "(-25.0)"  # the logs of the least and the greatest distance from the pole
    const double FARTHEST "35.0"  # at which a saddle is sought
    const double LEVEL "0.2"  # a rise in the integrand's log that counts as none
    const double RISE "1.0"  # the contour crosses this far up from the saddle, clear of a blow-up
    const double RETREAT_RATE "0.9"  # a batch of ever shorter steps back then spans twelve decades
    const double SLANT "0.26795"  # tan(pi / 12), Andersen and Lake's angle
    const double FIRST_STEP "0.125"  # so that a batch of nodes reaches t = 4
    const double LAST_NODE "40.0"  # the terms fall at least as exp(-t), which is rounding by then
    const double TARGET "1e-6"  # for the relative change on halving; the error is about its square
    const double EPSILON "2e-16"  # one rounding
    const double ROUNDINGS "4.0"  # allowed for in each term's exponent

cdef enum:
    MAX_ZOOMS = 12    # each narrows the search 15 times, so that these reach rounding
    MAX_HALVINGS = 5  # of the trapezoid's step

cdef struct Option:
    double turning    # far up, the transform turns as exp(-z turning)
    double gaussian   # the variance of the independent part
    double moneyness  # k
    double pole       # 1 for a call, 0 for a put
    double side       # 1 for a call, -1 for a put

cdef struct Contour:
    # z(t) = crossing + width (i sinh t + slant (cosh t - 1))
    double crossing
    double width
    double slant
    double height  # the log of the integrand at the crossing


cdef void _heights(
    HestonTransform transform, Py_ssize_t e, Option o, const_vec distance, vec out
) noexcept nogil:
    """The log of the integrand on the real axis, at some distances from the pole."""
    cdef double[BATCH] power
    cdef Py_ssize_t i
    for i in range(BATCH):
        power[i] = o.pole + o.side * distance[i]
    transform.log_moments(e, power, out)
    for i in range(BATCH):
        out[i] += (1.0 - power[i]) * o.moneyness - vlog(distance[i] * (1.0 + distance[i]))
        out[i] = select(out[i] == out[i], out[i], INFINITY)


cdef double _saddle(
    HestonTransform transform, Py_ssize_t e, Option o, double* height
) noexcept nogil:
    """The distance from the pole at which the integrand, which is log-convex, is least."""
    cdef double[BATCH] distance, heights
    cdef double low = NEAREST
    cdef double step = (FARTHEST - NEAREST) / (BATCH - 1)
    cdef Py_ssize_t i, best = 0, _zoom
    for _zoom in range(MAX_ZOOMS):
        for i in range(BATCH):
            distance[i] = vexp(low + step * i)
        _heights(transform, e, o, distance, heights)
        best = 0
        for i in range(BATCH):
            if heights[i] < heights[best]:
                best = i
        if best >= 2 and heights[best - 2] < heights[best] + LEVEL:
            break
        low += step * (best - 1)
        step *= 2.0 / (BATCH - 1)
    height[0] = heights[best]
    return distance[best]


cdef Contour _contour(HestonTransform transform, Py_ssize_t e, Option o) noexcept nogil:
    """Step back from the saddle, which may hug the power at which moments become infinite."""
    cdef double[BATCH] retreat, distance, heights
    cdef double least, saddle = _saddle(transform, e, o, &least)
    cdef Py_ssize_t i
    cdef Contour c
    for i in range(BATCH):
        retreat[i] = 0.5 * saddle * vexp(-RETREAT_RATE * i)
        distance[i] = saddle - retreat[i]
    _heights(transform, e, o, distance, heights)
    i = 0
    while i < BATCH - 1 and heights[i] > least + RISE:
        i += 1
    c.crossing = o.pole + o.side * distance[i]
    c.width = retreat[i]
    c.height = heights[i]
    # Far up, the integrand turns as exp(-z phase_rate). If that opposes its turning lower down,
    # go straight.
    cdef double phase_rate = o.moneyness + o.turning
    c.slant = o.side * SLANT if o.side * phase_rate > 0.0 else 0.0
    return c


cdef double _turning(HestonTransform transform, Py_ssize_t e) noexcept nogil:
    """Far up, the weight of v in the logarithm has the real slope -rho / sigma in z."""
    cdef SquareRoot p = transform.p
    cdef double t = transform.expiries[e], total = 0.0
    cdef Py_ssize_t k
    if transform.is_chained(e):
        for k in range(transform.chain.period(t, transform.chain.count - 1), 0, -1):
            p = transform.chain.periods[k].factor.p
            total += p.rho * p.kappa * p.theta * (t - transform.chain.periods[k].start) / p.sigma
            t = transform.chain.periods[k].start
        p = transform.p
    return total + p.rho * ((p.v0 + p.kappa * p.theta * t) / p.sigma)


cdef void _terms(
    HestonTransform transform, Py_ssize_t e, Option o, Contour c, double first, double step,
    vec out, vec size,
) noexcept nogil:
    """The integrand in t over its height, and its modulus, at equal steps."""
    cdef Py_ssize_t i
    cdef Complexes points, tangents, logs
    cdef double grown, shrunk, sinh, cosh
    cdef double complex z, poles, exponent, term
    cdef double level = c.height + vlog(c.crossing * (c.crossing - 1.0))
    for i in range(BATCH):
        grown = vexp(first + step * i)
        shrunk = 1.0 / grown
        sinh = 0.5 * (grown - shrunk)
        cosh = 0.5 * (grown + shrunk)
        put(&points, i, make_complex(c.crossing + c.width * c.slant * (cosh - 1.0), c.width * sinh))
        put(&tangents, i, make_complex(cosh, -c.slant * sinh))
    transform.heston_logs(e, &points, &logs)
    for i in range(BATCH):
        z = get(&points, i)
        poles = z * cshift(z, -1.0)
        exponent = get(&logs, i) + cscale(poles, 0.5 * o.gaussian)
        exponent = cshift(exponent - cscale(cshift(z, -1.0), o.moneyness), -level)
        term = cexp(exponent) * cscale(cinv(poles), c.crossing * (c.crossing - 1.0))
        term = term * get(&tangents, i)
        out[i] = term.real
        size[i] = vroot(vmin(cnorm(term), HUGE))


cdef double _row(
    HestonTransform transform, Py_ssize_t e, Option o, Contour c, double first, double step,
    double* mass,
) noexcept nogil:
    """Sum the terms at equal steps until they are negligible; add their moduli to ``mass``."""
    cdef double[BATCH] terms, sizes
    cdef double total = 0.0
    cdef Py_ssize_t i
    while first < LAST_NODE:
        _terms(transform, e, o, c, first, step, terms, sizes)
        for i in range(BATCH):
            total += terms[i]
            mass[0] += sizes[i]
            if sizes[i] < EPSILON * step:
                return total
        first += BATCH * step
    return total


cdef double _log_value(
    HestonTransform transform, Py_ssize_t e, Option o, double* error
) noexcept nogil:
    """Halve the trapezoid's step until the sum settles; ``error`` is relative."""
    cdef Contour c = _contour(transform, e, o)
    cdef double step = FIRST_STEP, mass = 0.5, change = INFINITY, coarse
    cdef double total = 0.5 + _row(transform, e, o, c, step, step, &mass)
    cdef Py_ssize_t _halving
    for _halving in range(MAX_HALVINGS):
        coarse = 2.0 * total
        total += _row(transform, e, o, c, 0.5 * step, step, &mass)
        step *= 0.5
        change = fabs(total - coarse)
        if not change > TARGET * total:
            break
    if not total > 0.0:
        error[0] = INFINITY
        return NAN
    cdef double exponents = vmax(fabs(c.height), fabs(c.crossing * o.moneyness))
    cdef double crowding = fabs(c.crossing) / c.width  # of the nodes, which are rounded too
    error[0] = (change + ROUNDINGS * EPSILON * mass * (exponents + crowding)) / total
    return c.height + log(total * step * c.width / M_PI)


def log_time_values(
    HestonTransform transform, const Py_ssize_t[::1] group, const double[::1] moneyness
):
    """Return the logs of the out-of-the-money options over the forward, and their errors.

    Each option has the transform's expiry of index ``group``, and the log of its strike over the
    forward as ``moneyness``. One that cannot be valued has an infinite error.
    """
    result = np.empty((2, group.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, e
    cdef Option o
    with nogil:
        for i in range(group.shape[0]):
            checkpoint()
            e = group[i]
            o.turning = _turning(transform, e)
            o.gaussian = transform._gaussian(e)
            o.moneyness = moneyness[i]
            o.pole = 1.0 if moneyness[i] >= 0.0 else 0.0
            o.side = 2.0 * o.pole - 1.0
            out[0, i] = _log_value(transform, e, o, &out[1, i])
    return result[0], result[1]
