"""Updates for crossings between steps, and for the exact step of a defaultable stock."""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.floors cimport BELOW_ONE, SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport (
    const_vec, select, vdecay, vec, vexp, vlog, vlog1p, vmax, vmills, vmin, vncdf,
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
            self.cross(rows, step, i)
        for i in range(LANES):
            old[i] = new[i]

    cdef void cross(self, double* rows, Py_ssize_t step, Py_ssize_t level) noexcept nogil:
        _cross(
            rows + self.previous * LANES, rows + self.current * LANES, rows + self.variance * LANES,
            rows + (self.first + level) * LANES, self.levels[level], self.sides[level],
            self.skew[step], self.relative_skew, self.elasticity)


cdef class PayingBridge(Bridge):
    """A ``Bridge`` that also adds up, in a row for each level, the value of 1 paid at the hit.

    ``payment`` holds three rows: the log of the discount factor, its value a step ago, and the
    first level's sum. The other arguments are those of ``Bridge``.
    """

    cdef Py_ssize_t discount, earlier_discount, first_paid

    def __init__(self, payment, *bridge):
        Bridge.__init__(self, *bridge)
        self.discount, self.earlier_discount, self.first_paid = payment

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t i
        Bridge.advance(self, rows, step)
        for i in range(LANES):
            rows[self.earlier_discount * LANES + i] = rows[self.discount * LANES + i]

    cdef void cross(self, double* rows, Py_ssize_t step, Py_ssize_t level) noexcept nogil:
        cdef double* alive = rows + (self.first + level) * LANES
        cdef double[LANES] hit
        cdef Py_ssize_t i
        for i in range(LANES):
            hit[i] = alive[i]
        Bridge.cross(self, rows, step, level)
        for i in range(LANES):
            hit[i] -= alive[i]
        _pay(
            rows + self.previous * LANES, rows + self.current * LANES, rows + self.variance * LANES,
            rows + self.earlier_discount * LANES, rows + self.discount * LANES, hit,
            rows + (self.first_paid + level) * LANES, self.levels[level], self.elasticity)


cdef void _pay(
    const_vec old, const_vec new, const_vec variance, const_vec old_discount,
    const_vec new_discount, const_vec hit, vec paid, double level, double elasticity,
) noexcept nogil:
    """Add the chance of a first hit in the step, discounted to the mean time of such a hit.

    A bridge whose ends are a and b deviations from the level, on either side, first hits it after
    a share a M(a + b) of the step on average; M is Mills's ratio. A default may come at any time.
    """
    cdef Py_ssize_t i
    cdef double local = vexp(2.0 * vmin(elasticity * level, REMOTE_LOG_VOL))
    cdef double a, b, per_sd, share
    for i in range(LANES):
        per_sd = 1.0 / sqrt(vmax(local * variance[i], SMALL_SQUARED))
        a = vmin(fabs(vdecay(elasticity, old[i] - level)), FARTHEST) * per_sd
        b = vmin(fabs(vdecay(elasticity, new[i] - level)), FARTHEST) * per_sd
        share = select(new[i] > REMOTE_LOG_LEVEL, a * vmills(a + b), 0.5)
        paid[i] += hit[i] * vexp(old_discount[i] + share * (new_discount[i] - old_discount[i]))


cdef inline double _variance_rate(
    double variance, double side, double skew, double relative_skew
) noexcept nogil:
    """How fast the variance that a crossing meets grows with each end's distance from the level."""
    return 0.25 * side * (skew + relative_skew * variance)


cdef inline double _towards_level(double variance, double growth) noexcept nogil:
    cdef double local = vmin(vmax(variance + growth, LEAST_RATIO * variance), MOST_RATIO * variance)
    return vmax(local, SMALL_SQUARED)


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
            rate = _variance_rate(variance[i], side, skew, relative_skew)
            alive[i] *= 1.0 - vexp(-2.0 * a * b / _towards_level(variance[i], rate * (a + b)))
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


cdef void _crossing_slopes(
    const_vec old, const_vec new, const_vec variance, double level, double side, double skew,
    double relative_skew, vec in_old, vec in_new, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double a, b, rate, local, inverse, hit, weight, through_variance
    for i in range(n):
        a = vmax(side * (level - old[i]), 0.0)
        b = vmax(side * (level - new[i]), 0.0)
        rate = _variance_rate(variance[i], side, skew, relative_skew)
        local = _towards_level(variance[i], rate * (a + b))
        inverse = 1.0 / local
        hit = vexp(-2.0 * a * b * inverse)
        weight = select(hit < 1.0, -2.0 * side * inverse * hit / (1.0 - hit), 0.0)
        rate = select(local > LEAST_RATIO * variance[i], rate, 0.0)
        through_variance = select(local < MOST_RATIO * variance[i], rate, 0.0) * a * b * inverse
        in_old[i] = weight * (b - through_variance)
        in_new[i] = weight * (a - through_variance)


def crossing_slopes(
    const double[:, :] logs, const double[:, :] variances, double level, double side,
    const double[::1] skew, double relative_skew,
):
    """Return the derivatives of the log of each step's factor of a ``Bridge`` with no elasticity.

    They are (2, step, path): in the log-price as the step starts, and as it ends. The arguments'
    rows are as each step ends, after one for today, and their paths must lie side by side.
    """
    cdef Py_ssize_t steps = logs.shape[0] - 1, paths = logs.shape[1], step
    result = np.empty((2, steps, paths))
    cdef double[:, :, ::1] out = result
    with nogil:
        for step in range(steps):
            _crossing_slopes(
                &logs[step, 0], &logs[step + 1, 0], &variances[step + 1, 0], level, side,
                skew[step], relative_skew, &out[0, step, 0], &out[1, step, 0], paths)
    return result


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
