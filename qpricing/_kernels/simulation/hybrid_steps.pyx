"""Updates for hybrids: a market of Libors, a Gaussian volatility, and a product of two rows."""

from libc.math cimport exp, log, sqrt

from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.vmath cimport const_vec, vdecay, vec, vexpm1, vlog_positive, vmax, vmin
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    const double MOST_LOG_MOVE "100.0"  # of a Libor in one step, so that its exponential is finite
    # of 1 + tau L, a divisor, which a displaced rate could take through 0
    const double LEAST_GROWTH "0.01"
    const double MOST_GROWTH "1e5"  # an exploded rate stops here, where it discounts all to nothing

cdef enum:
    TILE = 64  # lanes that go through all the Libors together, and stay in the first cache

cdef struct Libor:
    # With g = 1 + tau L, the level that scales its volatility is tau phi = base + skew g.
    double sigma
    double skew
    double base


cdef inline void _recur(
    vec out, const_vec previous, double carry, const double* rows, Py_ssize_t stride,
    const Py_ssize_t* index, const double* weights, Py_ssize_t count,
) noexcept nogil:
    """Set a tile to a multiple of the previous one plus a sparse combination of rows."""
    cdef double[TILE] total
    cdef Py_ssize_t i, j
    for i in range(TILE):
        total[i] = carry * previous[i]
    for j in range(count):
        for i in range(TILE):
            total[i] += weights[j] * rows[index[j] * stride + i]
    for i in range(TILE):
        out[i] = total[i]


cdef inline void _move_libor(
    Libor c, vec growth, vec vol, vec slot, const_vec pull, const_vec variance, const_vec deviation
) noexcept nogil:
    """Step 1 + tau L and the volatility of its log. The slot's shock becomes their mean vol."""
    cdef Py_ssize_t i
    cdef double slope = c.sigma * c.skew
    cdef double noise, own, move
    # One long loop would wait on its own chain of results; short ones overlap.
    for i in range(TILE):
        noise = deviation[i] * slot[i]
        own = vol[i] * (1.0 + 0.5 * (slope - vol[i]) * noise)
        move = slope * (noise + (pull[i] + own - 0.5 * slope) * variance[i])
        slot[i] = vmin(move, MOST_LOG_MOVE)
    for i in range(TILE):
        slot[i] = vexpm1(slot[i])
    for i in range(TILE):
        growth[i] = vmax(growth[i] + (c.base / c.skew + growth[i]) * slot[i], LEAST_GROWTH)
    for i in range(TILE):
        growth[i] = vmin(growth[i], MOST_GROWTH)
        own = slope + c.sigma * c.base / growth[i]
        slot[i] = 0.5 * (vol[i] + own)
        vol[i] = own


cdef class Recurrence:
    """Sums, of which sum k is ``carry[k]`` times its neighbour plus some weighted rows.

    Those rows and weights are ``starts[k]:starts[k + 1]`` of ``index`` and ``weights``, which
    hold one further entry.
    """

    cdef const double[::1] carry, weights
    cdef const Py_ssize_t[::1] starts, index

    def __init__(self, carry, starts, index, weights):
        self.carry = carry
        self.starts = starts
        self.index = index
        self.weights = weights


cdef class LiborStep(Update):
    """Step displaced-diffusion Libors under the spot measure.

    A Libor's drift depends on earlier Libors only, so stepping them in order gives it the
    trapezoid rule at the cost of one evaluation. A step lies in period ``periods[step]``, of
    which the share ``left[step]`` remains after it. Libor k has the ``terms`` (sigma, skew,
    base). ``shocks`` gives its shock from that of Libor k + 1 and rows of the block; ``pulls``
    gives its drift from that of Libor k - 1 and the volatilities of earlier Libors. From row
    ``first`` on are:

    - the log of the discount factor;
    - the log of the product of the 1 + tau L that have fixed;
    - each 1 + tau L;
    - the volatility of the log of each, per unit of the root of the variance;
    - as many rows of scratch, which start at 0.

    Row ``variance`` holds the integral of the variance over the step, or is -1.
    """

    cdef const double[::1] steps, left
    cdef const Py_ssize_t[::1] periods
    cdef const double[:, ::1] terms
    cdef Recurrence shocks, pulls
    cdef Py_ssize_t first, variance

    def __init__(
        self, steps, periods, left, terms, Recurrence shocks, Recurrence pulls, Py_ssize_t first,
        Py_ssize_t variance,
    ):
        self.steps = steps
        self.periods = periods
        self.left = left
        self.terms = terms
        self.shocks = shocks
        self.pulls = pulls
        self.first = first
        self.variance = variance

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[TILE] variance, deviation
        cdef double[2][TILE] pull
        cdef Py_ssize_t count = self.terms.shape[0], period = self.periods[step], tile, k, i, at
        cdef double dt = self.steps[step]
        cdef double* slots = rows + (self.first + 2 + 2 * count) * LANES  # a tile for each Libor
        cdef double* block
        cdef double* growth
        cdef Libor c
        _discount(rows + self.first * LANES, rows + (self.first + 2 + period) * LANES,
                  self.left[step], step == 0 or self.periods[step - 1] != period)
        for tile in range(LANES // TILE):
            block = rows + tile * TILE
            growth = block + (self.first + 2) * LANES
            for i in range(TILE):
                variance[i] = dt if self.variance < 0 else block[self.variance * LANES + i]
                deviation[i] = sqrt(variance[i])
                pull[period & 1][i] = 0.0
            for k in range(count - 1, period, -1):
                at = self.shocks.starts[k]
                _recur(slots + k * TILE, slots + (k + 1) * TILE, self.shocks.carry[k], block, LANES,
                       &self.shocks.index[at], &self.shocks.weights[at],
                       self.shocks.starts[k + 1] - at)
            for k in range(period + 1, count):
                at = self.pulls.starts[k]
                while at < self.pulls.starts[k + 1] and self.pulls.index[at] <= period:
                    at += 1
                _recur(pull[k & 1], pull[~k & 1], self.pulls.carry[k], slots, TILE,
                       &self.pulls.index[at], &self.pulls.weights[at],
                       self.pulls.starts[k + 1] - at)
                c.sigma = self.terms[k, 0]
                c.skew = vmax(self.terms[k, 1], SMALL)
                c.base = self.terms[k, 2]
                _move_libor(c, growth + k * LANES, growth + (count + k) * LANES, slots + k * TILE,
                            pull[k & 1], variance, deviation)


cdef void _discount(vec own, const_vec growth, double left, bint fixing) noexcept nogil:
    cdef Py_ssize_t i
    if fixing:
        for i in range(LANES):
            own[LANES + i] += vlog_positive(growth[i])
    for i in range(LANES):
        own[i] = vlog_positive(1.0 - left + left * growth[i]) - own[LANES + i]


cdef class NormalVolStep(Update):
    """Step dvol = kappa (theta - vol) dt + sigma dZ exactly, and an asset with that volatility.

    ``parameters`` are (kappa, theta, sigma, rho). The normals in the three rows ``shocks`` drive
    Z, the part of the asset's driver that is orthogonal to Z, and what the two ends of the step
    leave unexplained. From row ``first`` on are the log of the asset, which is the log of an
    exact martingale, the volatility, its mean over the step, and the integral of its square.
    """

    cdef const double[::1] steps
    cdef double kappa, theta, sigma, rho
    cdef Py_ssize_t first, own, apart, spare

    def __init__(self, parameters, steps, Py_ssize_t first, shocks):
        self.kappa, self.theta, self.sigma, self.rho = parameters
        self.own, self.apart, self.spare = shocks
        self.steps = steps
        self.first = first

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        _normal_vol(self.kappa, self.theta, self.sigma, self.rho, self.steps[step],
                    rows + self.first * LANES, rows + self.own * LANES, rows + self.apart * LANES,
                    rows + self.spare * LANES)


cdef void _normal_vol(
    double kappa, double theta, double sigma, double rho, double dt, vec own, const_vec z,
    const_vec apart, const_vec spare,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double decay = exp(-kappa * dt)
    cdef double half = 0.5 * sigma * sqrt(vdecay(2.0 * kappa, dt))
    cdef double along = rho * sqrt(dt)
    cdef double across = sqrt((1.0 - rho * rho) * dt)
    # The move along Z is linear z + square z^2, whose exponential has a known mean.
    cdef double square = along * half * (1.0 - 0.5 * along * half)
    cdef double shrink = 0.5 / (1.0 - 2.0 * square)
    cdef double rest = across * half
    cdef double shift = 0.5 * (log(1.0 - 2.0 * square) - rest * rest)
    cdef double target, middle, mean, linear, load
    for i in range(LANES):
        target = theta + decay * (own[LANES + i] - theta)
        middle = 0.5 * (own[LANES + i] + target)
        mean = middle + half * z[i]
        linear = along * middle * (1.0 - along * half)
        load = across * mean
        own[i] += (z[i] * (linear + square * z[i]) - shrink * linear * linear + shift
                   + load * (apart[i] - 0.5 * load) + rest * spare[i])
        own[LANES + i] = target + 2.0 * half * z[i]
        own[2 * LANES + i] = mean
        own[3 * LANES + i] = dt * (mean * mean + half * half)


cdef class Multiply(Update):
    """Set a row to the product of two others."""

    cdef Py_ssize_t out, a, b

    def __init__(self, Py_ssize_t out, Py_ssize_t a, Py_ssize_t b):
        self.out = out * LANES
        self.a = a * LANES
        self.b = b * LANES

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(LANES):
            rows[self.out + i] = rows[self.a + i] * rows[self.b + i]
