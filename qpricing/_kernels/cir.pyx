"""Transforms of a Heston or lognormal asset with a CIR short rate.

With L the integral of the rate and X the log of the discounted asset over its mean, the transform
of the log-forward is P^(z - 1) E[exp((z - 1) L + z X)]. Lemma numbers are those of Grzelak,
"Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives".
"""

from libc.math cimport INFINITY, fabs

from qpricing._kernels.cmath cimport cexpm1, cinv, cscale, cshift
from qpricing._kernels.heston cimport HestonTransform
from qpricing._kernels.riccati cimport (
    Riccati, SquareRoot, exponent, heston_riccati, riccati, solve, square_root,
)
from qpricing._kernels.sqrt_mean cimport gamma_root_mean
from qpricing._kernels.transform cimport BATCH
from qpricing._kernels.vmath cimport (
    const_vec, make_complex, select, vatan2, vdecay, vec, vmax,
)


cdef inline void _store(Factor* f, Py_ssize_t i, Riccati r) noexcept nogil:
    put(&f.alpha, i, r.alpha)
    put(&f.d, i, r.d)
    put(&f.root, i, r.root)


cdef void _add_rate(
    Factor* f, SquareRoot p, double t, double log_bond, const_vec u, vec re, vec im
) noexcept nogil:
    cdef Py_ssize_t i
    cdef Riccati r
    cdef double complex value
    f.p = p
    for i in range(BATCH):
        r = riccati(make_complex(-0.5, u[i]), make_complex(p.kappa, 0.0), p.sigma * p.sigma)
        _store(f, i, r)
        value = exponent(p, solve(r, t))
        re[i] += value.real - 0.5 * log_bond
        im[i] += value.imag + u[i] * log_bond


cdef void _add_rate_moments(
    SquareRoot p, double t, double log_bond, double stretch, double slack, const_vec power, vec out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef Riccati r
    cdef double value, turn
    for i in range(BATCH):
        r = riccati(
            make_complex(stretch * (power[i] - 1.0), 0.0), make_complex(p.kappa, 0.0),
            p.sigma * p.sigma)
        turn = vatan2(fabs(r.d.imag), -p.kappa) - 0.5 * t * fabs(r.d.imag)
        value = exponent(p, solve(r, t)).real / stretch + (power[i] - 1.0) * log_bond
        out[i] += select(turn > 1e-9, value + slack * power[i] * power[i], INFINITY)


cdef void coefficient(const Factor* f, double remaining, Complexes* out) noexcept nogil:
    """The factor's weight in the log of the transform: C or D of Lemma 2.A.2."""
    cdef Complexes values
    cdef Py_ssize_t i
    cdef Riccati r
    r.sigma2 = f.p.sigma * f.p.sigma
    for i in range(BATCH):
        r.alpha, r.d, r.root = get(&f.alpha, i), get(&f.d, i), get(&f.root, i)
        put(&values, i, solve(r, remaining).value)
    out[0] = values


cdef void _weigh(
    const Factor* f, double t, const Complexes* weight, Complexes* term
) noexcept nogil:
    """Multiply by the factor's mean root at t under the weight of the transform itself."""
    cdef Complexes scale, shift, mean
    cdef double sigma2 = f.p.sigma * f.p.sigma, v0 = f.p.v0
    cdef Py_ssize_t i
    cdef double complex fall, h, shrink
    for i in range(BATCH):
        fall = cexpm1(cscale(get(&f.d, i), -t))
        h = cscale(fall * cinv(get(&f.d, i)), -0.5 * sigma2)
        shrink = cinv(cshift(h * (get(&f.root, i) - get(weight, i)), 1.0))
        put(&scale, i, cshift(h * shrink, 1e-70))
        put(&shift, i, cscale(cshift(fall, 1.0) * shrink * shrink, v0))
    gamma_root_mean(
        2.0 * f.p.kappa * f.p.theta / sigma2, scale.re, scale.im, shift.re, shift.im, mean.re,
        mean.im, BATCH)
    for i in range(BATCH):
        put(term, i, get(term, i) * get(&mean, i))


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

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Factor variance, rate
        cdef Complexes added
        cdef SquareRoot p = self.p
        cdef Py_ssize_t i
        HestonTransform.batch(self, e, u, re, im)
        _add_rate(&rate, self.rate, self.expiries[e], self.log_bonds[e], u, re, im)
        if self.rho_spot == 0.0 and self.rho_vol == 0.0:
            return
        variance.p = p
        for i in range(BATCH):
            _store(&variance, i, heston_riccati(p, make_complex(0.5, u[i])))
            added.re[i], added.im[i] = re[i], im[i]
        self._add_coupling(e, u, &variance, &rate, &added)
        for i in range(BATCH):
            re[i], im[i] = added.re[i], added.im[i]

    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil:
        """Add what the correlations change to ``out``, which holds the affine logarithms."""

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        # With correlation: Hoelder's inequality, with exponents 5/4 for X and 5 for L.
        cdef bint coupled = self.rho_spot != 0.0 or self.rho_vol != 0.0
        HestonTransform.log_moments(self, e, p, out)
        _add_rate_moments(
            self.rate, self.expiries[e], self.log_bonds[e], 5.0 if coupled else 1.0,
            0.125 * coupled * self._gaussian(e), p, out)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        cdef double t = self.expiries[e]
        cdef double span = vdecay(self.rate.kappa + self.rate.sigma, t)
        cdef double level = vmax(self.rate.v0, self.rate.theta * self.rate.kappa * span)
        return HestonTransform.variance(self, e) + (
            self.rate.sigma * self.rate.sigma * level * span * span * t / 3.0)


cdef class LinearTransform(CirTransform):
    """To first order in the correlations. It adds the sum over quadrature nodes t of

        weight E[sqrt v(t)] E[sqrt r(t)] sigma_r C (rho_spot z + rho_vol sigma_v D).

    Without ``weighted`` the weights already hold both means, and this is H1 (Lemma 2.A.2). With
    it the means are taken under the weight of the transform; a lognormal asset's volatility is
    still in the weights.
    """

    cdef const double[:, ::1] times, weights
    cdef bint weighted

    def __init__(self, affine, times, weights, bint weighted):
        CirTransform.__init__(self, *affine)
        self.times = times
        self.weights = weights
        self.weighted = weighted

    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil:
        cdef Complexes c, d, term
        cdef Py_ssize_t i, j
        cdef double t, spot, vol
        cdef bint heston = not self.has_gaussian
        for i in range(BATCH):
            d.re[i] = d.im[i] = 0.0
        for j in range(self.times.shape[1]):
            if self.weights[e, j] == 0.0:
                continue
            t = self.times[e, j]
            spot = self.weights[e, j] * rate.p.sigma * self.rho_spot
            vol = self.weights[e, j] * rate.p.sigma * self.rho_vol * variance.p.sigma
            coefficient(rate, self.expiries[e] - t, &c)
            if heston and (self.weighted or vol != 0.0):
                coefficient(variance, self.expiries[e] - t, &d)
            for i in range(BATCH):
                put(&term, i, get(&c, i) * (
                    cscale(get(&d, i), vol) + make_complex(0.5 * spot, u[i] * spot)))
            if self.weighted:
                _weigh(rate, t, &c, &term)
                if heston:
                    _weigh(variance, t, &d, &term)
            for i in range(BATCH):
                put(out, i, get(out, i) + get(&term, i))
