"""Updates for crossings between steps, and for the exact step of a defaultable stock."""

import numpy as np

from libc.math cimport sqrt

from qpricing._kernels.maths.floors cimport BELOW_ONE, SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport (
    const_vec, select, vdecay, vec, vexp, vlog, vlog1p, vmax, vmin, vncdf,
)
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    const double DEAD "(-1e4)"  # the log of a stock that has defaulted; its exponential is 0
    # a level whose volatility is e^100 times that at 1 is as good as 0,
    const double REMOTE_LOG_VOL "100.0"
    const double REMOTE_LOG_LEVEL "(-600.0)"  # as is one near the end of the floats
    # the variance towards a level is extrapolated linearly, so it is kept
    const double LEAST_RATIO "0.25"
    const double MOST_RATIO "4.0"  # within a factor of 4 of the step's own
    # from a level; a product of two over SMALL_SQUARED is still finite
    const double FARTHEST "1e50"
    # deviations that ``quantiles`` spans either side; no draw goes so far
    const double TABLE_REACH "9.0"
    const double TABLE_END "8.999"  # just inside its last piece
    const double MOST_EXPONENT "300.0"  # keeps the clock finite near a price of 0

DEFAULTED = DEAD
QUANTILE_REACH = TABLE_REACH


cdef class Bridge(Update):
    """Multiply a row for each level by the chance that the step did not cross it.

    ``current`` holds the log-price, ``previous`` its value a step ago and ``variance`` the
    step's variance; ``sides`` are 1 for upper levels. A path that crosses meets the variance
    that prevails towards the level, which rises with the log-price at the rate ``skew[step]``
    plus ``relative_skew`` times itself. With an ``elasticity`` the bridge is instead in the
    power of the price that has a constant volatility, and the variance is that at price 1.
    """

    cdef Py_ssize_t current, previous, variance, first
    cdef const double[::1] levels, sides, skew
    cdef double relative_skew, elasticity

    def __init__(
        self, current, previous, variance, first, levels, sides, skew, double relative_skew,
        double elasticity,
    ):
        self.current = current
        self.previous = previous
        self.variance = variance
        self.first = first
        self.levels = levels
        self.sides = sides
        self.skew = skew
        self.relative_skew, self.elasticity = relative_skew, elasticity

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double* new = rows + self.current * LANES
        cdef double* old = rows + self.previous * LANES
        cdef Py_ssize_t i
        for i in range(self.levels.shape[0]):
            _cross(
                old, new, rows + self.variance * LANES, rows + (self.first + i) * LANES,
                self.levels[i], self.sides[i], self.skew[step], self.relative_skew, self.elasticity)
        for i in range(LANES):
            old[i] = new[i]


cdef void _cross(
    const_vec old, const_vec new, const_vec variance, vec alive, double level, double side,
    double skew, double relative_skew, double elasticity,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double local = vexp(2.0 * elasticity * level)
    cdef double a, b, rate, hit, zero
    cdef bint remote = elasticity * level > REMOTE_LOG_VOL or level < REMOTE_LOG_LEVEL
    if side < 0.0 and remote:  # only default gets there
        for i in range(LANES):
            alive[i] = select(new[i] > level, alive[i], 0.0)
        return
    if not elasticity:
        for i in range(LANES):
            a = vmax(side * (level - old[i]), 0.0)
            b = vmax(side * (level - new[i]), 0.0)
            local = variance[i] + 0.25 * side * (a + b) * (skew + relative_skew * variance[i])
            local = vmin(vmax(local, LEAST_RATIO * variance[i]), MOST_RATIO * variance[i])
            alive[i] *= 1.0 - vexp(-2.0 * a * b / vmax(local, SMALL_SQUARED))
        return
    cdef double cap = BELOW_ONE if elasticity < 0.0 and side < 0.0 else 0.0
    for i in range(LANES):
        a = vmin(vmax(-side * vdecay(elasticity, old[i] - level), 0.0), FARTHEST)
        b = vmin(vmax(-side * vdecay(elasticity, new[i] - level), 0.0), FARTHEST)
        rate = -2.0 / vmax(local * variance[i], SMALL_SQUARED)
        hit = vexp(rate * a * b)
        # A stock that survived the step is known not to have reached 0, far below the level.
        zero = vexp(rate * (a - 1.0 / elasticity) * (b - 1.0 / elasticity))
        zero = vmin(zero, cap)
        alive[i] *= vmin((1.0 - hit) / (1.0 - zero), 1.0)


cdef class Defaultable(Update):
    """An exact step of the jump-to-default CEV stock.

    With the Bessel process's square at 1 and its clock advancing by c, draw a gamma variate G of
    shape 1 / (2 power). The stock survives with probability exp(-hazard) (1 - 2 c G)^slope, and
    the square is then c times a non-central chi-square with non-centrality 1 / c - 2 G.

    Parameters
    ----------
    row, normals
        The log-price, and four rows of normals.
    power, slope
        Minus the elasticity, and the hazard's slope over it.
    steps
        For each step: the clock at price 1, the integral of the drift and that of the hazard.
    quantiles
        Of G and of the central part of the chi-square: the cubic pieces of their logs, in a
        normal from -9 to 9.
    """

    cdef Py_ssize_t row
    cdef const Py_ssize_t[::1] normals
    cdef const double[:, ::1] steps
    cdef const double[:, :, ::1] quantiles
    cdef double power, slope

    def __init__(self, row, normals, double power, double slope, steps, quantiles):
        self.row, self.normals = row, np.array(normals, dtype=np.intp)
        self.power = power
        self.slope = slope
        self.steps = steps
        self.quantiles = quantiles

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[2][LANES] gamma
        cdef double[LANES] result
        cdef Py_ssize_t i, k, piece, pieces = self.quantiles.shape[1]
        cdef const double* cubic
        cdef bint alive
        cdef double* x = rows + self.row * LANES
        cdef double* z
        cdef double t, clock, used, shock, growth, power = self.power, slope = self.slope
        cdef double unit = self.steps[step, 0], drift = self.steps[step, 1]
        cdef double hazard = self.steps[step, 2]
        for k in range(2):
            z = rows + self.normals[2 + k] * LANES
            for i in range(LANES):
                t = vmin(vmax(z[i], -TABLE_REACH), TABLE_END) + TABLE_REACH
                t *= pieces / (2.0 * TABLE_REACH)
                piece = <Py_ssize_t>t
                cubic, t = &self.quantiles[k, piece, 0], t - piece
                gamma[k][i] = cubic[3] + t * (cubic[2] + t * (cubic[1] + t * cubic[0]))
        z = rows + self.normals[0] * LANES
        cdef double* survival = rows + self.normals[1] * LANES
        for i in range(LANES):
            clock = unit * vexp(vmin(-2.0 * power * x[i], MOST_EXPONENT))
            used = 2.0 * clock * vexp(gamma[0][i])
            t = vlog1p(-vmin(used, BELOW_ONE))
            shock = z[i] * sqrt(clock)
            growth = shock * (shock + 2.0 * vexp(0.5 * t)) + 2.0 * clock * vexp(gamma[1][i]) - used
            growth = 0.5 * vlog1p(vmax(growth, -BELOW_ONE)) / power
            alive = (used < 1.0) & (x[i] > DEAD) & (vlog(vncdf(survival[i])) <= slope * t - hazard)
            result[i] = select(alive, x[i] + drift + growth, DEAD)
        for i in range(LANES):
            x[i] = result[i]
