"""Updates that step a square-root variance, and an asset that is driven by one.

The asset's update advances x, the log of a martingale that starts at 1; rates enter elsewhere.
"""

import numpy as np

from libc.math cimport M_2_SQRTPI, fabs, sqrt, tanh, tgamma
from libc.stdint cimport uint64_t

from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport (
    CACHE_LINE, INVERSE_ROOT_2PI, const_vec, to_bits, vdecay, vec, vexp, vlog_positive, vmax,
    vmills, vmin, vroot,
)
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    # for 1 - 2 A a and its like; at 0 the martingale correction is infinite
    const double LEAST_ROOM "0.01"
    # of a factor from 1, within which a short series gives its log
    const double SERIES_REACH "0.04"
    # Mills's ratio holds from here, and v' is 0 for any z below -0.85
    const double LEAST_SHOCK "(-1.0)"
    const double LEAST_MEAN "1e-150"  # of v'; the square of its inverse is finite

cdef enum:
    WORD = 64  # lanes whose choice of branch is gathered in one integer

cdef extern from *:
    int __builtin_ctzll(uint64_t bits) noexcept nogil

cdef enum:
    ROOT_TERMS = 7  # of Kummer's series, whose argument is below 4/3 in the exponential branch

cdef enum:  # the rows of a SquareRootStep, whose docstring describes them
    VALUE, INTEGRAL, MEAN_ROOT, MARTINGALE, UNEXPLAINED, STATE

cdef enum:  # the columns of its table of steps
    LENGTH, DECAY, SPAN, END_WEIGHT, COLUMNS

cdef uint64_t[WORD] BITS
BITS[:] = [(<uint64_t> 1) << place for place in range(WORD)]

cdef struct Moments:
    # Given v, the next value has mean m0 + m1 v and variance sigma^2 (s0 + s1 v).
    double m0
    double m1
    double s0
    double s1
    double sigma
    double tilt  # the asset's log moves by tilt (v' - mean) / sigma
    bint rooted  # whether anything reads sqrt(v')
    double unit  # of the next value, which is this times a Poisson mixture of gamma variables
    double roots[ROOT_TERMS]  # the series of E[sqrt(v' / unit)] in m1 v / unit

cdef struct Lanes:
    double value[LANES]
    double move[LANES]  # of the asset's log
    double root[LANES]  # stands for sqrt(v')


cdef inline void _quadratic(Moments c, const_vec v, const_vec z, Lanes* b) noexcept nogil:
    """v' = (sqrt(w) + sqrt(a) z)^2, written so that nothing is divided by sigma."""
    cdef double[LANES] level, factor, inverse, share
    cdef Py_ssize_t i
    cdef double mean, spread, gap, room, reciprocal, a, x
    for i in range(LANES):
        mean = c.m0 + c.m1 * v[i]
        level[i] = vroot(mean * mean - 0.5 * c.sigma * c.sigma * (c.s0 + c.s1 * v[i]))
    for i in range(LANES):
        # One division serves a = spread / (2 (mean + w)) and 1 / (1 - 2 tilt sigma a).
        spread = c.s0 + c.s1 * v[i]
        gap = c.m0 + c.m1 * v[i] + level[i] + SMALL
        room = vmax(gap - c.tilt * c.sigma * spread, LEAST_ROOM * gap)
        reciprocal = 1.0 / (gap * room)
        share[i] = 0.5 * spread * room * reciprocal
        factor[i] = room * room * reciprocal
        inverse[i] = gap * gap * reciprocal
    if fabs(c.tilt) * c.sigma * c.s1 < SERIES_REACH * c.m1:  # so the factor is as near to 1
        for i in range(LANES):
            x = (1.0 - factor[i]) * (1.0 - inverse[i])  # y / sinh(y) is a series in 2 - 2 cosh(y)
            b.move[i] = 0.25 * (factor[i] - inverse[i]) * (
                1.0 + x * (1.0 / 6.0 + x * (1.0 / 30.0 + x * (1.0 / 140.0))))
    else:
        for i in range(LANES):
            b.move[i] = 0.5 * vlog_positive(factor[i])
    for i in range(LANES):
        factor[i] = vroot(share[i] * level[i])
    for i in range(LANES):
        a = share[i]
        x = z[i] * (2.0 * factor[i] + c.sigma * a * z[i])
        b.value[i] = vmax(level[i] + c.sigma * x, 0.0)
        b.move[i] += c.tilt * (x - 2.0 * c.tilt * a * level[i] * inverse[i])
    for i in range(LANES if c.rooted else 0):
        b.root[i] = vroot(b.value[i])


cdef inline void _exponential(
    Moments c, const_vec v, const_vec z, Lanes* b, Py_ssize_t n
) noexcept nogil:
    """v' is 0 or exponential. That law understates E[sqrt v'], so the root is scaled to fit."""
    cdef double[LANES] tail, scale, odds
    cdef Py_ssize_t i
    cdef double tilt = c.tilt / c.sigma
    cdef double gain = c.m1 / c.unit
    cdef double size = M_2_SQRTPI * sqrt(c.unit)
    cdef double mean, inverse, x, room
    for i in range(n):
        tail[i] = INVERSE_ROOT_2PI * vmills(vmax(z[i], LEAST_SHOCK))
    for i in range(n):
        mean = vmax(c.m0 + c.m1 * v[i], LEAST_MEAN)
        inverse = 1.0 / mean
        scale[i] = 0.5 * (mean + c.sigma * c.sigma * (c.s0 + c.s1 * v[i]) * inverse)
        odds[i] = scale[i] * inverse
        room = vmax(1.0 - tilt * scale[i], LEAST_ROOM)
        b.move[i] = room / (room + tilt * mean)
    for i in range(n):
        x = vmax(z[i], LEAST_SHOCK)
        tail[i] = vmax(0.5 * x * x - vlog_positive(tail[i] * odds[i]), 0.0)
    for i in range(n):
        b.value[i] = scale[i] * tail[i]
        b.move[i] = tilt * b.value[i] + vlog_positive(b.move[i])
    for i in range(n if c.rooted else 0):
        x = gain * v[i]
        mean = c.roots[0] + x * (c.roots[1] + x * (c.roots[2] + x * (c.roots[3] + x * (
            c.roots[4] + x * (c.roots[5] + x * c.roots[6])))))
        b.root[i] = size * mean * odds[i] * sqrt(tail[i])


cdef void _andersen(Moments c, const_vec v, const_vec z, Lanes* b) noexcept nogil:
    """The quadratic branch in every lane, then the exponential one in those that need it."""
    cdef Lanes packed
    cdef double[LANES] starts, shocks
    cdef int[LANES] lane
    cdef Py_ssize_t i, word, n = 0
    cdef uint64_t low
    # The variance exceeds 1.5 times the squared mean where m1 v is below this.
    cdef double shape = c.m0 / c.unit
    cdef double edge = c.unit * ((2.0 + sqrt(vmax(4.0 - 6.0 * shape, 0.0))) / 3.0 - shape)
    _quadratic(c, v, z, b)
    if not shape < 2.0 / 3.0:
        return
    edge /= vmax(c.m1, SMALL)
    for word in range(LANES // WORD):
        low = 0
        for i in range(WORD):
            low |= BITS[i] & (0 - (to_bits(v[WORD * word + i] - edge) >> (WORD - 1)))
        while low:
            i = WORD * word + __builtin_ctzll(low)
            lane[n] = <int> i
            starts[n] = v[i]
            shocks[n] = z[i]
            n += 1
            low &= low - 1
    cdef Py_ssize_t padded = (n + CACHE_LINE - 1) & ~(CACHE_LINE - 1)  # to whole vectors
    for i in range(n, padded):
        starts[i] = shocks[i] = 0.0
    _exponential(c, starts, shocks, &packed, padded)
    for i in range(n):
        b.value[lane[i]] = packed.value[i]
        b.move[lane[i]] = packed.move[i]
    for i in range(n if c.rooted else 0):
        b.root[lane[i]] = packed.root[i]


cdef class SquareRootStep(Update):
    """Step dv = kappa (theta - v) dt + sigma sqrt(v) dW on the normals in row ``shock``.

    The scheme is full-truncation Euler, or the quadratic-exponential one of Andersen, "Efficient
    simulation of the Heston stochastic volatility model". From row ``first`` on it keeps:

    0. v;
    1. the integral of v over the last step;
    2. the mean of sqrt(v) over the last step, if ``rooted``;
    3. the log of the exponential martingale of rho sqrt(v) dW over the last step, corrected so
       that its expectation is exactly 1;
    4. the part of the integral of v that the asset has still to take up by independent noise;
    5. the scheme's own state, which must start at v0 for Euler and at sqrt(v0) otherwise.
    """

    cdef SquareRoot p
    cdef Moments fixed  # holds the parts that no step changes
    cdef double[:, ::1] steps  # each one's length, and three functions of that
    cdef Py_ssize_t shock, first
    cdef bint euler

    def __init__(
        self, parameters, steps, Py_ssize_t shock, Py_ssize_t first, bint euler, bint rooted
    ):
        self.p = square_root(
            parameters[0], parameters[1], parameters[2], parameters[3], parameters[4])
        self.steps = np.empty((len(steps), COLUMNS))
        self.shock = shock
        self.first = first
        self.euler = euler
        self.fixed.rooted = rooted
        self.fixed.sigma = self.p.sigma
        cdef double shape = vmin(2.0 * self.p.kappa * self.p.theta / self.p.sigma ** 2, 1.0)
        cdef double term = tgamma(shape + 0.5) / tgamma(shape + 1.0)
        cdef Py_ssize_t n
        self.fixed.roots[0] = shape * term
        term *= 0.5
        for n in range(1, ROOT_TERMS):  # Kummer's series
            self.fixed.roots[n] = term
            term *= (0.5 - n) / ((shape + n) * (n + 1))
        cdef double dt, kappa = self.p.kappa
        for n, dt in enumerate(steps):
            self.steps[n, LENGTH] = dt
            self.steps[n, DECAY] = vexp(-kappa * dt)
            self.steps[n, SPAN] = vdecay(kappa, dt)
            # The weight on each end that integrates a mean-reverting path without bias.
            self.steps[n, END_WEIGHT] = tanh(0.5 * kappa * dt) / kappa

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double* own = rows + self.first * LANES
        if self.euler:
            _euler_step(self.p, self.steps[step, LENGTH], rows + self.shock * LANES, own)
        else:
            _andersen_step(self.p, self.fixed, &self.steps[step, 0], rows + self.shock * LANES, own)


cdef void _euler_step(SquareRoot p, double dt, const_vec z, vec own) noexcept nogil:
    cdef Py_ssize_t i
    cdef double root_dt = sqrt(dt)
    cdef double v, root, noise
    for i in range(LANES):
        v = own[VALUE * LANES + i]
        root = sqrt(v)
        noise = root * root_dt * z[i]
        own[STATE * LANES + i] += p.kappa * (p.theta - v) * dt + p.sigma * noise
        own[VALUE * LANES + i] = vmax(own[STATE * LANES + i], 0.0)
        own[INTEGRAL * LANES + i] = v * dt
        own[MEAN_ROOT * LANES + i] = root
        own[MARTINGALE * LANES + i] = p.rho * (noise - 0.5 * p.rho * v * dt)
        own[UNEXPLAINED * LANES + i] = (1.0 - p.rho * p.rho) * v * dt


cdef void _andersen_step(
    SquareRoot p, Moments c, const double* step, const_vec z, vec own
) noexcept nogil:
    cdef Lanes b
    cdef Py_ssize_t i
    cdef double dt = step[LENGTH], span = step[SPAN], weight = step[END_WEIGHT]
    cdef double base = p.theta * vmax(dt - 2.0 * weight, 0.0)
    cdef double gain = 1.0 + p.kappa * weight
    cdef double square = p.rho * p.rho
    cdef double v, integral, missed
    c.m1 = step[DECAY]
    c.m0 = p.theta * p.kappa * span
    c.s1 = c.m1 * span
    c.s0 = 0.5 * c.m0 * span
    c.unit = 0.5 * p.sigma * p.sigma * span
    c.tilt = p.rho * gain - 0.5 * square * weight * p.sigma
    _andersen(c, own, z, &b)
    for i in range(LANES):
        v = own[VALUE * LANES + i]
        integral = base + weight * (v + b.value[i])
        # The end of the step does not explain all of the variance's own noise.
        missed = vmax(base + weight * (v + c.m0 + c.m1 * v) - gain * gain * (c.s0 + c.s1 * v), 0.0)
        own[VALUE * LANES + i] = b.value[i]
        own[INTEGRAL * LANES + i] = integral
        own[MARTINGALE * LANES + i] = b.move[i]
        own[UNEXPLAINED * LANES + i] = (1.0 - square) * integral + square * missed
    for i in range(LANES if c.rooted else 0):
        own[MEAN_ROOT * LANES + i] = 0.5 * (own[STATE * LANES + i] + b.root[i])
        own[STATE * LANES + i] = b.root[i]


cdef class AssetStep(Update):
    """Add a step of a variance's update (its rows start at ``variance``) to the row ``asset``.

    Row ``shock`` holds the normals of the asset's driver orthogonal to the variance's, of which
    the asset takes the share ``apart`` = sqrt(1 - rho^2). If rates are correlated with it, the
    driver's weight must be the mean of sqrt(v), not the root of the mean of v; the normals in
    row ``spare`` then make up the difference, and the row after ``asset`` carries any variance
    that was taken too soon into later steps. Otherwise ``spare`` is -1.
    """

    cdef const double[::1] steps
    cdef Py_ssize_t asset, variance, shock, spare
    cdef double apart

    def __init__(
        self, steps, Py_ssize_t asset, Py_ssize_t variance, Py_ssize_t shock, Py_ssize_t spare,
        double apart,
    ):
        self.steps = steps
        self.asset = asset
        self.variance = variance
        self.shock = shock
        self.spare = spare
        self.apart = apart

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        if self.spare < 0:
            _lone_asset(
                rows + self.asset * LANES, rows + self.variance * LANES, rows + self.shock * LANES)
        else:
            _correlated_asset(
                rows + self.asset * LANES, rows + self.variance * LANES, rows + self.shock * LANES,
                rows + self.spare * LANES, self.apart * sqrt(self.steps[step]))


cdef void _lone_asset(vec x, const_vec own, const_vec z) noexcept nogil:
    cdef Py_ssize_t i
    cdef double variance
    for i in range(LANES):
        variance = own[UNEXPLAINED * LANES + i]
        x[i] += own[MARTINGALE * LANES + i] + vroot(variance) * z[i] - 0.5 * variance


cdef void _correlated_asset(
    vec x, const_vec own, const_vec z, const_vec spare, double scale
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double load, rest
    for i in range(LANES):
        load = scale * own[MEAN_ROOT * LANES + i]
        rest = own[UNEXPLAINED * LANES + i] - load * load + x[LANES + i]
        x[LANES + i] = vmin(rest, 0.0)
        rest = vmax(rest, 0.0)
        x[i] += (own[MARTINGALE * LANES + i] + load * (z[i] - 0.5 * load)
                 + sqrt(rest) * spare[i] - 0.5 * rest)


cdef class InTurn(Update):
    """Leave each step to ``updates[turns[step]]``, which counts from its entry of ``firsts``."""

    cdef tuple updates  # keeps alive what the addresses point to
    cdef const size_t[::1] addresses
    cdef const Py_ssize_t[::1] turns, firsts

    def __init__(self, updates, turns, firsts):
        self.updates = tuple(updates)
        self.addresses = np.array(
            [<size_t> <void*> <Update?> update for update in self.updates], dtype=np.uintp)
        self.turns = turns
        self.firsts = firsts

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t turn = self.turns[step]
        (<Update> <void*> self.addresses[turn]).advance(rows, step - self.firsts[turn])
