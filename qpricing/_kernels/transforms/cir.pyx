"""Transforms of a Heston or lognormal asset with a CIR short rate.

With L the integral of the rate and X the log of the discounted asset over its mean, the transform
of the log-forward is P^(z - 1) E[exp((z - 1) L + z X)]. Lemma numbers are those of Grzelak,
"Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives".
"""

from libc.math cimport INFINITY, fabs

from qpricing._kernels.maths.cmath cimport cscale
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport (
    const_vec, make_complex, select, vatan2, vdecay, vec, vmax,
)
from qpricing._kernels.transforms.complexes cimport Complexes, clear, get, put
from qpricing._kernels.transforms.heston cimport HestonTransform
from qpricing._kernels.transforms.riccati cimport Riccati, exponent, riccati, solve
from qpricing._kernels.transforms.sqrt_mean cimport (
    FULL_ACCURACY, Law, RootSeries, root_series, shape_of,
)
from qpricing._kernels.transforms.tilted cimport (
    Factor, Relaxed, Spread, at_once, coefficient, relax, store, tilted_law, tilted_spread,
)
from qpricing._kernels.transforms.transform cimport BATCH, BLOW_UP_MARGIN, HOELDER_P, HOELDER_Q

cdef struct Root:
    # One of the two roots at a node
    Complexes weight  # C or D of Lemma 2.A.2
    Law law
    Spread spread

cdef struct Shifts:
    # What the first order has done to the means of v and r and to their covariance, and in turn
    # to the logarithm
    Complexes variance
    Complexes rate
    Complexes both
    Complexes total


cdef void _add_rate(
    Factor* f, SquareRoot p, double t, double log_bond, const_vec u, vec re, vec im
) noexcept nogil:
    """Add the rate's part of the logarithms, and keep its Riccati equations in ``f``."""
    cdef Py_ssize_t i
    cdef Riccati r
    cdef double complex value
    f.p = p
    for i in range(BATCH):
        r = riccati(make_complex(-0.5, u[i]), make_complex(p.kappa, 0.0), p.sigma * p.sigma)
        store(f, i, r)
        value = exponent(p, solve(r, t))
        re[i] += value.real - 0.5 * log_bond
        im[i] += value.imag + u[i] * log_bond


cdef void _add_rate_moments(
    SquareRoot p, double t, double log_bond, double hoelder, double slack, const_vec power, vec out
) noexcept nogil:
    """Add the rate's part of the bounds, and ``slack`` times the squared power."""
    cdef Py_ssize_t i
    cdef Riccati r
    cdef double value, angle_left
    for i in range(BATCH):
        r = riccati(
            make_complex(hoelder * (power[i] - 1.0), 0.0), make_complex(p.kappa, 0.0),
            p.sigma * p.sigma)
        angle_left = vatan2(fabs(r.d.imag), -p.kappa) - 0.5 * t * fabs(r.d.imag)
        value = exponent(p, solve(r, t)).real / hoelder + (power[i] - 1.0) * log_bond
        out[i] += select(angle_left > BLOW_UP_MARGIN, value + slack * power[i] * power[i], INFINITY)


cdef void _second_order(
    Shifts* shifts, const Root* v, const Root* r, const Complexes* load, double cross, double width
) noexcept nogil:
    """Carry the shifts over a node whose term is sqrt(v r) (load + cross d/dv) (C + d/dr)."""
    cdef Shifts s = shifts[0]
    cdef Py_ssize_t i
    cdef double complex c, root_v, root_r, on_v, on_r, slope_v, slope_r, total
    cdef Relaxed variance, rate, both
    for i in range(BATCH):
        c = get(&r.weight, i)
        root_v = get(&v.law.root_mean, i)
        root_r = get(&r.law.root_mean, i)
        on_v = get(load, i) * get(&v.spread.covariance, i) + cscale(root_v, cross)
        on_r = c * get(&r.spread.covariance, i) + root_r
        variance = relax(
            get(&s.variance, i), on_v * c * root_r, cscale(get(&v.spread.speed, i), width))
        rate = relax(
            get(&s.rate, i), on_r * get(load, i) * root_v, cscale(get(&r.spread.speed, i), width))
        both = relax(
            get(&s.both, i), on_v * on_r,
            cscale(get(&v.spread.speed, i) + get(&r.spread.speed, i), width))
        put(&s.variance, i, variance.end)
        put(&s.rate, i, rate.end)
        put(&s.both, i, both.end)
        slope_v = get(&v.spread.slope, i)
        slope_r = get(&r.spread.slope, i)
        total = slope_v * (root_r * variance.mean + slope_r * both.mean)
        total = total + slope_r * root_v * rate.mean
        put(&s.total, i, get(&s.total, i) + get(load, i) * c * total)
    shifts[0] = s


cdef class CirTransform(HestonTransform):
    """The affine part, which is the whole transform if both correlations are 0.

    The asset is Heston's, or lognormal if ``gaussian`` gives its variance at each expiry.
    ``log_bonds`` are those of the rate alone, without any shift.
    """

    def __init__(
        self, variance, expiries, gaussian, rate, const double[::1] log_bonds,
        double rho_spot=0.0, double rho_vol=0.0,
    ):
        coupled = rho_spot != 0.0 or rho_vol != 0.0
        HestonTransform.__init__(self, variance, expiries, gaussian, coupled and gaussian is None)
        self.rate = square_root(rate[0], rate[1], rate[2], rate[3], 0.0)
        self.log_bonds = log_bonds
        self.rho_spot = rho_spot
        self.rho_vol = rho_vol

    cdef void _affine(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Factor* variance, Factor* rate
    ) noexcept nogil:
        """Fill the logarithms without correlation, and the equations of the two factors."""
        self.affine(e, u, re, im, variance)
        _add_rate(rate, self.rate, self.expiries[e], self.log_bonds[e], u, re, im)

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Factor variance, rate
        cdef Complexes logs
        cdef Py_ssize_t i
        self._affine(e, u, logs.re, logs.im, &variance, &rate)
        if self.rho_spot != 0.0 or self.rho_vol != 0.0:
            self._add_coupling(e, u, &variance, &rate, &logs)
        for i in range(BATCH):
            re[i], im[i] = logs.re[i], logs.im[i]

    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil:
        """Add what the correlations change to ``out``, which holds the affine logarithms."""

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        # With correlation: Hoelder's inequality, with HOELDER_P for X and HOELDER_Q for L.
        cdef bint coupled = self.rho_spot != 0.0 or self.rho_vol != 0.0
        HestonTransform.log_moments(self, e, p, out)
        _add_rate_moments(
            self.rate, self.expiries[e], self.log_bonds[e], HOELDER_Q if coupled else 1.0,
            0.5 * (HOELDER_P - 1.0) * coupled * self._gaussian(e), p, out)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        cdef double t = self.expiries[e]
        cdef double span = vdecay(self.rate.kappa + self.rate.sigma, t)
        cdef double level = vmax(self.rate.v0, self.rate.theta * self.rate.kappa * span)
        return HestonTransform.variance(self, e) + (
            self.rate.sigma * self.rate.sigma * level * span * span * t / 3.0)


cdef class LinearTransform(CirTransform):
    """To first order in the correlations. It adds the sum over quadrature nodes t of

        weight E[sqrt v(t)] E[sqrt r(t)] sigma_r C (rho_spot z + rho_vol sigma_v D).

    Without the nodes' ``widths`` the weights already hold both means, and this is H1
    (Lemma 2.A.2). With them the means are taken under the weight of the transform, and the second
    order is the remainder; a lognormal asset's volatility is still in the weights.
    """

    cdef const double[:, ::1] times, weights, widths
    cdef RootSeries own_series, rate_series

    def __init__(self, affine, times, weights, widths=None):
        CirTransform.__init__(self, *affine)
        self.is_smooth = True
        self.times = times
        self.weights = weights
        self.has_remainder = widths is not None
        if self.has_remainder:
            self.widths = widths
            self.series = &self.own_series
            root_series(self.series, shape_of(self.p), FULL_ACCURACY)
            root_series(&self.rate_series, shape_of(self.rate), FULL_ACCURACY)

    cdef void with_remainder(
        self, Py_ssize_t e, const_vec u, vec re, vec im, vec rest_re, vec rest_im, bint half
    ) noexcept nogil:
        cdef Factor variance, rate
        cdef Complexes logs
        cdef Shifts shifts
        cdef Py_ssize_t i
        clear(&shifts.total)
        shifts.variance = shifts.rate = shifts.both = shifts.total
        self._affine(e, u, logs.re, logs.im, &variance, &rate)
        if self.rho_spot != 0.0 or self.rho_vol != 0.0:
            self._expand(e, u, &variance, &rate, &logs, &shifts if self.has_remainder else NULL)
        for i in range(BATCH):
            re[i], im[i] = logs.re[i], logs.im[i]
            rest_re[i], rest_im[i] = shifts.total.re[i], shifts.total.im[i]

    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil:
        self._expand(e, u, variance, rate, out, NULL)

    cdef void _expand(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate,
        Complexes* out, Shifts* shifts,
    ) noexcept nogil:
        cdef Root v, r
        cdef const Factor* now = variance
        cdef Complexes load, first
        cdef Py_ssize_t i, j
        cdef double t, spot, vol
        cdef bint heston = not self.has_gaussian, weighted = self.has_remainder
        clear(&first)
        v.weight = v.spread.slope = v.spread.covariance = v.spread.speed = first
        for i in range(BATCH):
            put(&v.law.root_mean, i, make_complex(1.0, 0.0))
        r.law.root_mean = v.law.root_mean
        for j in range(self.times.shape[1]):
            if self.weights[e, j] == 0.0:
                continue
            t = self.times[e, j]
            spot = self.weights[e, j] * rate.p.sigma * self.rho_spot
            vol = self.weights[e, j] * rate.p.sigma * self.rho_vol
            coefficient(rate, at_once(self.expiries[e] - t), &r.weight)
            if heston and (weighted or vol != 0.0):
                now = self.weight_at(e, t, variance, &v.weight)
            vol *= now.p.sigma
            if weighted:
                tilted_law(rate, &self.rate_series, at_once(t), &r.weight, &r.law)
                if heston:
                    self.law_at(e, t, now, &v.weight, &v.law)
            for i in range(BATCH):
                put(&load, i,
                    cscale(get(&v.weight, i), vol) + make_complex(0.5 * spot, u[i] * spot))
                put(&first, i, get(&first, i) + get(&r.weight, i) * get(&load, i) * (
                    get(&v.law.root_mean, i) * get(&r.law.root_mean, i)))
            if shifts != NULL:
                tilted_spread(rate, &r.weight, &r.law, &r.spread)
                if heston:
                    tilted_spread(now, &v.weight, &v.law, &v.spread)
                _second_order(shifts, &v, &r, &load, vol, self.widths[e, j])
        for i in range(BATCH):
            put(out, i, get(out, i) + get(&first, i))
