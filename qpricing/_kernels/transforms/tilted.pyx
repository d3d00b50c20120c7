"""A square-root process v under the weight exp(z x(T)) of an affine transform.

The weight leaves v a square-root process, with a complex speed of mean reversion. A hybrid's
terms in sqrt(v) are expanded around it. Their first order needs the mean of sqrt(v). For their
second, sqrt(v) is replaced by its regression on v, which keeps at least pi / 4 of its variance.
"""

import numpy as np

from libc.math cimport INFINITY

from qpricing._kernels.maths.cmath cimport cexpm1, cinv, cnorm, cscale, cshift
from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport make_complex, select, vatan2, vdecay, vlog1p, vmax, vmin
from qpricing._kernels.transforms.complexes cimport HALF, Complexes, Into, clear, get, put
from qpricing._kernels.transforms.riccati cimport (
    Opening, Riccati, Solution, advance, blow_up_margin, heston_discriminant_root,
    heston_riccati_from, opening,
)
from qpricing._kernels.transforms.sqrt_mean cimport (
    LEAST_SCALE, gamma_root_mean, layered_law, shape_of,
)
from qpricing._kernels.transforms.transform cimport BATCH


cdef inline void _equations(
    SquareRoot p, const Complexes* z, Into alpha, Into d, Into inverse, Into root
) noexcept nogil:
    cdef Riccati r
    cdef Py_ssize_t i
    for i in range(BATCH):
        put(d, i, heston_discriminant_root(p, get(z, i)))
    for i in range(BATCH):
        r = heston_riccati_from(p, get(z, i), get(d, i))
        put(alpha, i, r.alpha)
        put(inverse, i, cinv(r.d))
        put(root, i, r.root)


cdef void heston_equations(Factor* f, const Complexes* z) noexcept nogil:
    """Fill in Heston's at each z, for the process ``f.p``."""
    _equations(f.p, z, &f.alpha, &f.d, &f.inverse, &f.root)


cdef void _falls(const Factor* f, Times t, Into out) noexcept nogil:
    """exp(-d t) - 1."""
    cdef Complexes logs
    cdef Py_ssize_t i
    for i in range(HALF):
        put(&logs, i, cscale(get(&f.d, i), -t.first))
        put(&logs, HALF + i, cscale(get(&f.d, HALF + i), -t.second))
    for i in range(BATCH):
        put(out, i, cexpm1(get(&logs, i)))


cdef inline Opening _opening(const Factor* f, const Complexes* falls, Py_ssize_t i) noexcept nogil:
    return opening(stored(f, i), -get(falls, i) * get(&f.inverse, i))


cdef void exponents(const Factor* f, double t, Into out) noexcept nogil:
    """The logs of the transform over a time t."""
    cdef Complexes falls, lifts
    cdef double v0 = f.p.v0, inflow = f.p.kappa * f.p.theta, shape = shape_of(f.p)
    cdef Py_ssize_t i
    cdef Opening s
    _falls(f, at_once(t), &falls)
    for i in range(BATCH):
        s = _opening(f, &falls, i)
        put(&lifts, i, s.lift)
        put(out, i, cscale(s.value, v0) + cscale(get(&f.root, i), inflow * t))
    for i in range(BATCH):  # clog1p, in two short loops whose turns can overlap
        out.re[i] -= 0.5 * shape * vlog1p(2.0 * lifts.re[i] + cnorm(get(&lifts, i)))
    for i in range(BATCH):
        out.im[i] -= shape * vatan2(lifts.im[i], 1.0 + lifts.re[i])


cdef void coefficient(const Factor* f, Times remaining, Into out) noexcept nogil:
    """The weight of v in the log of the transform, with so many years to go."""
    cdef Complexes falls
    cdef Py_ssize_t i
    _falls(f, remaining, &falls)
    for i in range(BATCH):
        put(out, i, _opening(f, &falls, i).value)


cdef void _scale_and_gain(
    const Factor* f, Times t, const Complexes* weight, Into scale, Into gain
) noexcept nogil:
    """What a time t does to v, as in a Layer, given its ``coefficient`` at the end."""
    cdef Complexes falls
    cdef double sigma2 = f.p.sigma * f.p.sigma
    cdef Py_ssize_t i
    cdef double complex h, shrink
    _falls(f, t, &falls)
    for i in range(BATCH):
        h = cscale(get(&falls, i) * get(&f.inverse, i), -0.5 * sigma2)
        shrink = cinv(cshift(h * (get(&f.root, i) - get(weight, i)), 1.0))
        put(scale, i, cshift(h * shrink, LEAST_SCALE))
        put(gain, i, cshift(get(&falls, i), 1.0) * (shrink * shrink))


cdef inline void _layer(
    const Factor* f, double t, const Complexes* weight, Layer* out
) noexcept nogil:
    out.shape = shape_of(f.p)
    _scale_and_gain(f, at_once(t), weight, &out.scale, &out.gain)


cdef void tilted_law(
    const Factor* f, const RootSeries* series, Times t, const Complexes* weight, Law* law
) noexcept nogil:
    """The law of v(t), given its ``coefficient`` at that time and the series of its process."""
    cdef Complexes shift
    cdef double v0 = f.p.v0, shape = series.shape
    cdef Py_ssize_t i
    cdef double complex mean
    _scale_and_gain(f, t, weight, &law.scale, &law.gain)
    for i in range(BATCH):
        put(&shift, i, cscale(get(&law.gain, i), v0))
        mean = cscale(get(&law.scale, i), shape) + get(&shift, i)
        put(&law.mean, i, mean)
        put(&law.variance, i, get(&law.scale, i) * (mean + get(&shift, i)))
    gamma_root_mean(series, &law.scale, &shift, &law.root_mean)


cdef inline void _spread(
    const Factor* f, const Complexes* weight, const Law* law, Into slopes, Into covariance,
    Into speed,
) noexcept nogil:
    cdef double sigma2 = f.p.sigma * f.p.sigma
    cdef Py_ssize_t i
    cdef double complex slope
    for i in range(BATCH):
        slope = cscale(get(&law.root_mean, i) * cinv(get(&law.mean, i)), 0.5)
        put(slopes, i, slope)
        put(covariance, i, slope * get(&law.variance, i))
        put(speed, i, get(&f.d, i) + cscale(get(&f.root, i) - get(weight, i), sigma2))


cdef void tilted_spread(
    const Factor* f, const Complexes* weight, const Law* law, Spread* out
) noexcept nogil:
    """The slope is taken as E[sqrt v] / (2 E[v]), which is exact for a gamma law."""
    _spread(f, weight, law, &out.slope, &out.covariance, &out.speed)


cdef void _numeraire_equations(Factor* f) noexcept nogil:
    """Those at z = 1, about their fixed point at 0 even if it repels, so that nothing cancels."""
    cdef double speed = f.p.kappa - f.p.rho * f.p.sigma
    cdef Py_ssize_t i
    clear(&f.alpha)
    f.root = f.alpha
    for i in range(BATCH):
        put(&f.d, i, make_complex(speed or SMALL, 0.0))
        put(&f.inverse, i, cinv(get(&f.d, i)))


cdef void _carry(
    const Factor* f, double t, Complexes* weight, Complexes* total, double* lift
) noexcept nogil:
    """Take the weight of v and the rest of the logarithm back over a time t."""
    cdef Complexes d = weight[0], a = total[0]
    cdef double[BATCH] lifts
    cdef double inflow = f.p.kappa * f.p.theta
    cdef Py_ssize_t i
    cdef Solution s
    for i in range(BATCH):
        s = advance(stored(f, i), get(&d, i), t)
        put(&d, i, s.value)
        put(&a, i, get(&a, i) + cscale(s.integral, inflow))
        lifts[i] = s.lift.real
    weight[0], total[0] = d, a
    for i in range(BATCH):
        lift[i] = lifts[i]


cdef void _narrow(
    double* margin, const Factor* f, double t, const double* power, const double* before,
    const double* lift,
) noexcept nogil:
    """Lower the margins of some real powers by a step from the weights ``before``."""
    cdef SquareRoot p = f.p
    cdef Py_ssize_t i
    cdef double speed, own
    for i in range(BATCH):
        speed = p.kappa - p.sigma * (p.rho * power[i] + p.sigma * before[i])
        own = blow_up_margin(f.d.im[i], speed, lift[i], t)
        margin[i] = vmin(margin[i], select(own > 0.0, own, 0.0))


cdef class Chain:
    """Heston's variance with parameters that are constant in each of some periods.

    ``process`` holds each period's parameters, with the mean of v at its start as v0, and the times
    at which they change. The Riccati step is taken back through the periods, as in Mikhailov and
    Nogel, "Heston's stochastic volatility model: implementation, calibration and some extensions".

    The step's principal logarithm is right for any z. If Im z > 0, D / z stays in the upper
    half-plane under any parameters, and the repelling fixed point over z lies in the lower one. The
    logarithm is that of the ratio of D's distances from this point, which thus never turns by pi.
    """

    def __init__(self, process):
        pieces, breaks = process
        self.count = len(pieces)
        self.room = np.empty(self.count * (sizeof(Period) + sizeof(Layer)), dtype=np.uint8)
        self.periods = <Period*> &self.room[0]
        self.layers = <Layer*> (self.periods + self.count)
        cdef Py_ssize_t k
        for k, (v0, kappa, theta, sigma, rho) in enumerate(pieces):
            self.periods[k].factor.p = square_root(v0, kappa, theta, sigma, rho)
            self.periods[k].start = breaks[k - 1] if k else 0.0

    cdef Py_ssize_t period(self, double t, Py_ssize_t last) noexcept nogil:
        """That of a time, or ``last`` if it is sooner; a break belongs to the one that it ends."""
        while last and t <= self.periods[last].start:
            last -= 1
        return last

    cdef void go_back(
        self, const Complexes* z, double start, double expiry, Complexes* logs, double* margin
    ) noexcept nogil:
        """log E[exp(x(start) + z (x(expiry) - x(start)))].

        For a real z it is finite where ``margin``, which may be NULL, is positive.
        """
        cdef Complexes weight, before, total, one
        cdef double[BATCH] lift
        cdef Period* own
        cdef Py_ssize_t i, k
        cdef double t
        clear(&weight)
        total = weight
        for i in range(BATCH if margin != NULL else 0):
            margin[i], one.re[i] = INFINITY, 1.0
        self.last, self.whole = self.period(expiry, self.count - 1), 0
        for k in range(self.last, -1, -1):
            own = self.periods + k
            own.end = expiry if k == self.last else self.periods[k + 1].start
            own.weight = weight
            t = own.end - vmax(own.start, start)
            if t >= 0.0:
                heston_equations(&own.factor, z)
                _carry(&own.factor, t, &weight, &total, lift)
                if margin != NULL:
                    _narrow(margin, &own.factor, t, z.re, own.weight.re, lift)
            t = vmin(own.end, start) - own.start
            if t > 0.0:
                before = weight
                _numeraire_equations(&own.factor)
                _carry(&own.factor, t, &weight, &total, lift)
                if margin != NULL:
                    _narrow(margin, &own.factor, t, one.re, before.re, lift)
        for i in range(BATCH):
            put(logs, i, get(&total, i) + cscale(get(&weight, i), self.periods[0].factor.p.v0))

    cdef const Factor* coefficient(self, double t, Complexes* out) noexcept nogil:
        """The weight of v(t) in the last ``go_back`` to today; it returns the equations then."""
        cdef const Period* own = self.periods + self.period(t, self.last)
        cdef Complexes values
        cdef double remaining = own.end - t
        cdef Py_ssize_t i
        for i in range(BATCH):
            put(&values, i, advance(stored(&own.factor, i), get(&own.weight, i), remaining).value)
        out[0] = values
        return &own.factor

    cdef void law(
        self, const RootSeries* first, double t, const Complexes* weight, Law* law
    ) noexcept nogil:
        """The law of v(t), given its ``coefficient`` and the first period's series."""
        cdef Py_ssize_t k, now = self.period(t, self.last)
        cdef const Period* own = self.periods
        if not now:
            self.whole = 0
            tilted_law(&own.factor, first, at_once(t), weight, law)
            return
        for k in range(self.whole, now):
            _layer(&own[k].factor, own[k].end - own[k].start, &own[k].weight, self.layers + k)
        self.whole = now
        _layer(&own[now].factor, t - own[now].start, weight, self.layers + now)
        layered_law(self.layers, now + 1, own.factor.p.v0, False, law)

    cdef double variance(self, double start, double expiry) noexcept nogil:
        """The mean of the integral of v between two times."""
        cdef Py_ssize_t k
        cdef double waited, t, level, span, total = 0.0
        cdef SquareRoot p
        for k in range(self.period(expiry, self.count - 1), -1, -1):
            p = self.periods[k].factor.p
            waited = vmax(start - self.periods[k].start, 0.0)
            t = vmax(expiry - self.periods[k].start - waited, 0.0)
            level = p.v0 + (p.theta - p.v0) * p.kappa * vdecay(p.kappa, waited)
            span = vdecay(p.kappa, t)
            total += vmax(level, 0.0) * span + p.theta * vmax(t - span, 0.0)
            expiry = self.periods[k].start
        return total
