"""Updates that step a square-root variance, and an asset that is driven by one.

The asset's update advances x, the log of a martingale that starts at 1; rates enter elsewhere.
"""

import numpy as np

from libc.math cimport sqrt, tanh, tgamma
from libc.stdint cimport uint8_t, uint64_t

from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport const_vec, vdecay, vec, vexp, vmax, vmin, vroot
from qpricing._kernels.simulation.andersen cimport (
    BYTE, INTEGRAL, MARTINGALE, MEAN_ROOT, PATTERNS, ROOT_TERMS, SERIES_REACH, STATE, UNEXPLAINED,
    VALUE, WORD, Line, Step, Tables, andersen_step,
)
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    # of a step's variance over its squared mean; from here on, rounding changes it by under 1e-8
    const double LEAST_PSI "1e-7"

cdef enum:  # the columns of a SquareRootStep's table of steps
    LENGTH, DECAY, SPAN, END_WEIGHT, COLUMNS


cdef void _fill_tables(Tables* tables, double shape) noexcept:
    """Fill tables that are all 0, for a process with that shape 2 kappa theta / sigma^2."""
    cdef double term = tgamma(shape + 0.5) / tgamma(shape + 1.0)
    cdef Py_ssize_t n, place
    tables.roots[0] = shape * term
    term *= 0.5
    for n in range(1, ROOT_TERMS):  # Kummer's series
        tables.roots[n] = term
        term *= (0.5 - n) / ((shape + n) * (n + 1))
    for place in range(WORD):
        tables.bits[place] = (<uint64_t> 1) << place
    for n in range(PATTERNS):
        for place in range(BYTE):
            if n >> place & 1:
                tables.places[n][tables.counts[n]] = <uint8_t> place
                tables.counts[n] += 1


cdef class SquareRootStep(Update):
    """Step dv = kappa (theta - v) dt + sigma sqrt(v) dW on the normals in row ``shock``.

    The scheme is full-truncation Euler, or the quadratic-exponential one of Andersen, "Efficient
    simulation of the Heston stochastic volatility model". From row ``first`` on it keeps:

    0. v;
    1. the integral of v over the last step;
    2. the mean of sqrt(v) over the last step, if ``rooted``;
    3. the log of the exponential martingale of rho sqrt(v) dW over the last step, corrected so
       that its expectation is 1, to 1e-9 at worst;
    4. the part of the integral of v that the asset has still to take up by independent noise;
    5. the scheme's own state, which must start at v0 for Euler and at sqrt(v0) otherwise.
    """

    cdef SquareRoot p
    cdef Tables tables
    cdef double[:, ::1] steps  # each one's length, and three functions of that
    cdef Py_ssize_t shock, first
    cdef bint euler, rooted

    def __init__(
        self, parameters, steps, Py_ssize_t shock, Py_ssize_t first, bint euler, bint rooted
    ):
        self.p = square_root(
            parameters[0], parameters[1], parameters[2], parameters[3], parameters[4])
        self.steps = np.empty((len(steps), COLUMNS))
        self.shock = shock
        self.first = first
        self.euler = euler
        self.rooted = rooted
        _fill_tables(&self.tables, vmin(2.0 * self.p.kappa * self.p.theta / self.p.sigma ** 2, 1.0))
        cdef Py_ssize_t n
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
            _andersen_step(self.p, &self.steps[step, 0], &self.tables, rows + self.shock * LANES,
                           own, self.rooted)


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
    SquareRoot p, const double* step, const Tables* tables, const_vec z, vec own, bint rooted
) noexcept nogil:
    cdef Step c
    cdef double dt = step[LENGTH], decay = step[DECAY], span = step[SPAN], weight = step[END_WEIGHT]
    cdef double gain = 1.0 + p.kappa * weight
    cdef double square = p.rho * p.rho
    c.mean = Line(p.theta * p.kappa * span, decay)
    c.spread = Line(0.5 * c.mean.base * span, decay * span)
    c.integral = Line(p.theta * vmax(dt - 2.0 * weight, 0.0), weight)
    c.weight = weight
    c.apart = 1.0 - square
    c.missed = Line(
        square * (c.integral.base + weight * c.mean.base - gain * gain * c.spread.base),
        square * (weight * (1.0 + decay) - gain * gain * c.spread.slope))

    c.sigma = p.sigma
    c.tilt = p.rho * gain - 0.5 * square * weight * p.sigma
    c.slight = abs(c.tilt) * p.sigma * span < SERIES_REACH
    c.usual = c.slight and p.sigma * p.sigma * span > LEAST_PSI * (p.v0 + p.theta) + SMALL
    c.unit = 0.5 * p.sigma * p.sigma * span
    cdef double shape = c.mean.base / c.unit
    c.edge = 0.0
    if shape < 2.0 / 3.0:
        c.edge = c.unit * ((2.0 + sqrt(4.0 - 6.0 * shape)) / 3.0 - shape) / vmax(decay, SMALL)
    andersen_step(c, tables, z, own, rooted)


cdef class AssetStep(Update):
    """Add a step of a variance's update (its rows start at ``variance``) to the row ``asset``.

    The normals in row ``private`` move the asset alone. If rates are correlated with it, row
    ``shared`` holds those of its driver orthogonal to the variance's, whose weight must be the
    mean of sqrt(v), not the root of the mean of v, times each step's ``scales``; the private ones
    then only make up the difference. Otherwise ``shared`` is -1.

    Given the rest, the private noise of several steps is one normal. So it is added only after
    the steps that ``settle`` marks. The row after ``asset`` holds its variance so far, which is
    negative if some was taken too soon.
    """

    cdef const double[::1] scales
    cdef const uint8_t[::1] settle
    cdef Py_ssize_t asset, variance, private, shared

    def __init__(
        self, Py_ssize_t asset, Py_ssize_t variance, Py_ssize_t private, settle,
        Py_ssize_t shared=-1, scales=None,
    ):
        self.asset = asset
        self.variance = variance
        self.private = private
        self.settle = settle.view(np.uint8)
        self.shared = shared
        self.scales = scales

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double* x = rows + self.asset * LANES
        cdef const double* own = rows + self.variance * LANES
        cdef const double* z = rows + self.private * LANES
        if self.shared >= 0:
            _correlated_asset(x, own, rows + self.shared * LANES, self.scales[step])
            if self.settle[step]:
                _settle(x, z)
        elif self.settle[step]:
            _lone_asset(x, own, z)
        else:
            _accumulate(x, own)


cdef void _accumulate(vec x, const_vec own) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(LANES):
        x[i] += own[MARTINGALE * LANES + i]
        x[LANES + i] += own[UNEXPLAINED * LANES + i]


cdef void _lone_asset(vec x, const_vec own, const_vec z) noexcept nogil:
    cdef Py_ssize_t i
    cdef double variance
    for i in range(LANES):
        variance = own[UNEXPLAINED * LANES + i] + x[LANES + i]
        x[i] += own[MARTINGALE * LANES + i] + vroot(variance) * z[i] - 0.5 * variance
        x[LANES + i] = 0.0


cdef void _correlated_asset(vec x, const_vec own, const_vec z, double scale) noexcept nogil:
    cdef Py_ssize_t i
    cdef double load
    for i in range(LANES):
        load = scale * own[MEAN_ROOT * LANES + i]
        x[i] += own[MARTINGALE * LANES + i] + load * (z[i] - 0.5 * load)
        x[LANES + i] += own[UNEXPLAINED * LANES + i] - load * load


cdef void _settle(vec x, const_vec z) noexcept nogil:
    cdef Py_ssize_t i
    cdef double variance
    for i in range(LANES):
        variance = vmax(x[LANES + i], 0.0)
        x[i] += sqrt(variance) * z[i] - 0.5 * variance
        x[LANES + i] -= variance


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
