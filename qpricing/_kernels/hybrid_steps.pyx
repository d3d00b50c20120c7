"""Stages for hybrids: a market of Libors, a Gaussian volatility, and a product of two rows."""

from libc.math cimport exp, log, sqrt

from qpricing._kernels.paths cimport LANES, Stage
from qpricing._kernels.vmath cimport const_vec, vdecay, vec, vexpm1, vlog_positive, vmax, vmin

cdef enum:
    TILE = 64

cdef struct Libor:
    # With g = 1 + tau L, the level that scales its volatility is tau phi = base + skew g.
    double sigma
    double skew
    double base


cdef inline void _accumulate(vec total, const_vec row, double weight) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(TILE):
        total[i] += weight * row[i]


cdef inline void _move_libor(
    Libor c, vec growth, vec mean_vol, const_vec shock, const_vec pull, const_vec variance,
    const_vec deviation,
) noexcept nogil:
    """Step 1 + tau L, and record the mean over the step of the volatility of its logarithm."""
    cdef Py_ssize_t i
    cdef double level, vol, noise, own, x
    for i in range(TILE):
        level = vmax(c.base + c.skew * growth[i], 0.0)
        vol = c.sigma * level / growth[i]
        noise = deviation[i] * shock[i]
        own = vol * (1.0 + 0.5 * (c.sigma * c.skew - vol) * noise)
        x = c.sigma * (noise + (pull[i] + own - 0.5 * c.sigma * c.skew) * variance[i])
        # The bounds matter only where the rate nears -1 / tau or has exploded.
        x = level * vexpm1(vmin(c.skew * x, 100.0)) * (1.0 / c.skew)
        growth[i] = vmin(vmax(growth[i] + x, 0.01), 1e100)
        mean_vol[i] = 0.5 * (vol + c.sigma * (c.base + c.skew * growth[i]) / growth[i])


cdef class LiborStep(Stage):
    """Step displaced-diffusion Libors under the spot measure.

    A Libor's drift depends on earlier Libors only, so stepping them in order gives it the
    trapezoid rule at the cost of one evaluation. A step lies in period ``periods[step]``, of
    which the share ``left[step]`` remains after it. Libor k has the ``terms`` (sigma, skew,
    base) and the shock ``loads[k] . rows[inputs]``. From row ``first`` on are:

    - the log of the discount factor;
    - the log of the product of the 1 + tau L that have fixed;
    - each 1 + tau L;
    - as many rows of scratch.

    Row ``variance`` holds the integral of the variance over the step, and the rows from
    ``drift`` on are added to the shocks; either is -1 if there is none.
    """

    cdef const double[::1] steps, left
    cdef const Py_ssize_t[::1] periods, inputs
    cdef const double[:, ::1] terms, correlation, loads
    cdef Py_ssize_t first, variance, drift

    def __init__(
        self, steps, periods, left, terms, correlation, loads, inputs, Py_ssize_t first,
        Py_ssize_t variance, Py_ssize_t drift,
    ):
        self.steps, self.periods, self.left, self.terms = steps, periods, left, terms
        self.correlation, self.loads, self.inputs = correlation, loads, inputs
        self.first, self.variance, self.drift = first, variance, drift

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[TILE] shock, pull, variance, deviation
        cdef Py_ssize_t count = self.terms.shape[0], period = self.periods[step], tile, k, j, i
        cdef double dt = self.steps[step]
        cdef double* block
        cdef double* growth
        cdef double* mean_vol
        cdef Libor c
        _discount(rows + self.first * LANES, rows + (self.first + 2 + period) * LANES,
                  self.left[step], step == 0 or self.periods[step - 1] != period)
        for tile in range(LANES // TILE):
            block = rows + tile * TILE
            growth = block + (self.first + 2) * LANES
            mean_vol = rows + (self.first + 2 + count) * LANES
            for i in range(TILE):
                variance[i] = dt if self.variance < 0 else block[self.variance * LANES + i]
                deviation[i] = sqrt(variance[i])
            for k in range(period + 1, count):
                for i in range(TILE):
                    shock[i] = pull[i] = 0.0
                for j in range(self.inputs.shape[0]):
                    if self.loads[k, j] != 0.0:
                        _accumulate(shock, block + self.inputs[j] * LANES, self.loads[k, j])
                if self.drift >= 0:
                    _accumulate(shock, block + (self.drift + k) * LANES, 1.0)
                for j in range(period + 1, k):
                    _accumulate(pull, mean_vol + j * TILE, self.correlation[k, j])
                c.sigma = self.terms[k, 0]
                c.skew = vmax(self.terms[k, 1], 1e-100)
                c.base = self.terms[k, 2]
                _move_libor(c, growth + k * LANES, mean_vol + k * TILE, shock, pull, variance,
                            deviation)


cdef void _discount(vec own, const_vec growth, double left, bint fixing) noexcept nogil:
    cdef Py_ssize_t i
    if fixing:
        for i in range(LANES):
            own[LANES + i] += vlog_positive(growth[i])
    for i in range(LANES):
        own[i] = vlog_positive(1.0 - left + left * growth[i]) - own[LANES + i]


cdef class NormalVolStep(Stage):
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
    cdef double kept = exp(-kappa * dt)
    cdef double half = 0.5 * sigma * sqrt(vdecay(2.0 * kappa, dt))
    cdef double along = rho * sqrt(dt), across = sqrt((1.0 - rho * rho) * dt)
    # The move along Z is linear z + square z^2, whose exponential has a known mean.
    cdef double square = along * half * (1.0 - 0.5 * along * half)
    cdef double shrink = 0.5 / (1.0 - 2.0 * square)
    cdef double rest = across * half
    cdef double shift = 0.5 * (log(1.0 - 2.0 * square) - rest * rest)
    cdef double target, middle, mean, linear, load
    for i in range(LANES):
        target = theta + kept * (own[LANES + i] - theta)
        middle = 0.5 * (own[LANES + i] + target)
        mean = middle + half * z[i]
        linear = along * middle * (1.0 - along * half)
        load = across * mean
        own[i] += (z[i] * (linear + square * z[i]) - shrink * linear * linear + shift
                   + load * (apart[i] - 0.5 * load) + rest * spare[i])
        own[LANES + i] = target + 2.0 * half * z[i]
        own[2 * LANES + i] = mean
        own[3 * LANES + i] = dt * (mean * mean + half * half)


cdef class Multiply(Stage):
    """Set a row to the product of two others."""

    cdef Py_ssize_t out, a, b

    def __init__(self, Py_ssize_t out, Py_ssize_t a, Py_ssize_t b):
        self.out, self.a, self.b = out * LANES, a * LANES, b * LANES

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(LANES):
            rows[self.out + i] = rows[self.a + i] * rows[self.b + i]
