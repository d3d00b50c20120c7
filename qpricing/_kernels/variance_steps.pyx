"""Stages that step a square-root variance, and an asset that is driven by one.

The asset's stage advances x, the log of a martingale that starts at 1; rates enter elsewhere.
"""

from libc.math cimport fabs, sqrt, tanh

from qpricing._kernels.paths cimport LANES, Stage
from qpricing._kernels.riccati cimport SquareRoot, square_root
from qpricing._kernels.vmath cimport (
    const_vec, select, vdecay, vec, vexp, vlog_positive, vmax, vmills,
)

cdef struct Moments:
    # Given v, the next value has mean m0 + m1 v and variance sigma^2 (s0 + s1 v).
    double m0
    double m1
    double s0
    double s1
    double sigma
    double tilt  # the asset's log moves by tilt (v' - mean) / sigma

cdef struct Lanes:
    double mean[LANES]
    double spread[LANES]   # the variance over sigma^2
    double shock[LANES]
    double value[LANES]
    double move[LANES]     # the asset's log-move is move + log(factor) / 2
    double factor[LANES]


cdef inline void _quadratic(Moments c, const_vec v, const_vec z, Lanes* b) noexcept nogil:
    """v' = (sqrt(w) + sqrt(a) z)^2, written so that nothing is divided by sigma."""
    cdef Py_ssize_t i
    cdef double mean, spread, w, a, gap, room, lead
    for i in range(LANES):
        mean = c.m0 + c.m1 * v[i]
        spread = c.s0 + c.s1 * v[i]
        w = sqrt(vmax(mean * mean - 0.5 * c.sigma * c.sigma * spread, 0.0))
        # One division serves a = spread / (2 (mean + w)) and 1 / (1 - 2 tilt sigma a).
        gap = mean + w + 1e-100
        room = vmax(gap - c.tilt * c.sigma * spread, 0.01 * gap)
        lead = 1.0 / (gap * room)
        a = 0.5 * spread * room * lead
        b.factor[i] = room * room * lead
        gap = gap * gap * lead
        lead = 2.0 * sqrt(a * w)
        b.mean[i] = mean
        b.spread[i] = spread
        b.value[i] = vmax(w + c.sigma * z[i] * (lead + c.sigma * a * z[i]), 0.0)
        b.move[i] = c.tilt * (z[i] * (lead + c.sigma * a * z[i]) - 0.5 * c.tilt * lead * lead * gap)


cdef inline void _exponential(Moments c, Lanes* b, Py_ssize_t n) noexcept nogil:
    """v' is 0 or exponential, for the n lanes that were packed into ``b``."""
    cdef Py_ssize_t i
    cdef double tilt = c.tilt / c.sigma
    cdef double mean, scale, z, tail, room
    for i in range(n):
        z = b.shock[i]
        tail = 0.3989422804014327 * vexp(-0.5 * z * z) * vmills(fabs(z))
        b.shock[i] = select(z > 0.0, tail, 1.0 - tail)
    for i in range(n):
        mean = vmax(b.mean[i], 1e-150)
        scale = 0.5 * (mean + c.sigma * c.sigma * b.spread[i] / mean)
        b.value[i] = scale * vmax(-vlog_positive(b.shock[i] * scale / mean), 0.0)
        b.move[i] = tilt * b.value[i]
        room = vmax(1.0 - tilt * scale, 0.01)
        room = room / (room + tilt * mean)
        b.factor[i] = room * room


cdef void _andersen(Moments c, const_vec v, const_vec z, Lanes* b) noexcept nogil:
    cdef Lanes packed
    cdef int[LANES] lane
    cdef char[LANES] low
    cdef Py_ssize_t i, n = 0
    _quadratic(c, v, z, b)
    for i in range(LANES):
        low[i] = c.sigma * c.sigma * b.spread[i] > 1.5 * b.mean[i] * b.mean[i]
    for i in range(LANES):
        lane[n] = <int> i
        n += low[i]
    for i in range(n):
        packed.mean[i] = b.mean[lane[i]]
        packed.spread[i] = b.spread[lane[i]]
        packed.shock[i] = z[lane[i]]
    for i in range(n, (n + 7) & ~7):  # pad to whole vectors
        packed.mean[i] = packed.spread[i] = packed.shock[i] = 1.0
    _exponential(c, &packed, (n + 7) & ~7)
    for i in range(n):
        b.value[lane[i]] = packed.value[i]
        b.move[lane[i]] = packed.move[i]
        b.factor[lane[i]] = packed.factor[i]


cdef class SquareRootStep(Stage):
    """Step dv = kappa (theta - v) dt + sigma sqrt(v) dW on the normals in row ``shock``.

    The scheme is full-truncation Euler, or the quadratic-exponential one of Andersen, "Efficient
    simulation of the Heston stochastic volatility model". From row ``first`` on it keeps:

    0. v;
    1. the integral of v over the last step;
    2. the mean of sqrt(v) over the last step;
    3. the log of the exponential martingale of rho sqrt(v) dW over the last step, corrected so
       that its expectation is exactly 1;
    4. the part of the integral of v that the asset has still to take up by independent noise;
    5. the scheme's own state, which must start at v0 for Euler and at sqrt(v0) otherwise.
    """

    cdef SquareRoot p
    cdef const double[::1] steps
    cdef Py_ssize_t shock, first
    cdef bint euler

    def __init__(self, parameters, steps, Py_ssize_t shock, Py_ssize_t first, bint euler):
        self.p = square_root(
            parameters[0], parameters[1], parameters[2], parameters[3], parameters[4])
        self.steps = steps
        self.shock = shock
        self.first = first
        self.euler = euler

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double* own = rows + self.first * LANES
        if self.euler:
            _euler_step(self.p, self.steps[step], rows + self.shock * LANES, own)
        else:
            _andersen_step(self.p, self.steps[step], rows + self.shock * LANES, own)


cdef void _euler_step(SquareRoot p, double dt, const_vec z, vec own) noexcept nogil:
    cdef Py_ssize_t i
    cdef double v, root, noise, root_dt = sqrt(dt)
    for i in range(LANES):
        v = own[i]
        root = sqrt(v)
        noise = root * root_dt * z[i]
        own[5 * LANES + i] += p.kappa * (p.theta - v) * dt + p.sigma * noise
        own[i] = vmax(own[5 * LANES + i], 0.0)
        own[LANES + i] = v * dt
        own[2 * LANES + i] = root
        own[3 * LANES + i] = p.rho * (noise - 0.5 * p.rho * v * dt)
        own[4 * LANES + i] = (1.0 - p.rho * p.rho) * v * dt


cdef void _andersen_step(SquareRoot p, double dt, const_vec z, vec own) noexcept nogil:
    cdef Lanes b
    cdef Moments c
    cdef Py_ssize_t i
    cdef double span = vdecay(p.kappa, dt)
    # The weights that integrate a mean-reverting path between its two ends without bias.
    cdef double weight = tanh(0.5 * p.kappa * dt) / p.kappa
    cdef double base = p.theta * vmax(dt - 2.0 * weight, 0.0)
    cdef double gain = 1.0 + p.kappa * weight
    cdef double square = p.rho * p.rho
    cdef double integral, missed, root
    c.m1 = vexp(-p.kappa * dt)
    c.m0 = p.theta * p.kappa * span
    c.s1 = c.m1 * span
    c.s0 = 0.5 * c.m0 * span
    c.sigma = p.sigma
    c.tilt = p.rho * gain - 0.5 * square * weight * p.sigma
    _andersen(c, own, z, &b)
    for i in range(LANES):
        integral = base + weight * (own[i] + b.value[i])
        # The end of the step does not explain all of the variance's own noise.
        missed = vmax(base + weight * (own[i] + b.mean[i]) - gain * gain * b.spread[i], 0.0)
        root = sqrt(b.value[i])
        own[i] = b.value[i]
        own[LANES + i] = integral
        own[2 * LANES + i] = 0.5 * (own[5 * LANES + i] + root)
        own[3 * LANES + i] = b.move[i] + 0.5 * vlog_positive(b.factor[i])
        own[4 * LANES + i] = (1.0 - square) * integral + square * missed
        own[5 * LANES + i] = root


cdef class AssetStep(Stage):
    """Add a step of a variance's stage (its rows start at ``variance``) to the row ``asset``.

    Row ``shock`` holds the normals of the asset's driver orthogonal to the variance's, of which
    the asset takes the share ``apart`` = sqrt(1 - rho^2). If rates are correlated with it, the
    driver's weight must be the mean of sqrt(v), not the root of the mean of v; the normals in
    row ``spare`` then make up the difference. Otherwise ``spare`` is -1.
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
    for i in range(LANES):
        x[i] += own[3 * LANES + i] + sqrt(own[4 * LANES + i]) * z[i] - 0.5 * own[4 * LANES + i]


cdef void _correlated_asset(
    vec x, const_vec own, const_vec z, const_vec spare, double scale
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double load, rest
    for i in range(LANES):
        load = scale * own[2 * LANES + i]
        rest = vmax(own[4 * LANES + i] - load * load, 0.0)
        x[i] += own[3 * LANES + i] + load * (z[i] - 0.5 * load) + sqrt(rest) * spare[i] - 0.5 * rest
