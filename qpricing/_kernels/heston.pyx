"""Heston's transform, alone and with Gaussian rates.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives".
"""

from libc.math cimport INFINITY, fabs

from qpricing._kernels.cmath cimport cexpm1, cinv, cscale, cshift
from qpricing._kernels.riccati cimport (
    Riccati, Solution, SquareRoot, exponent, heston_riccati, log_heston, solve, square_root,
)
from qpricing._kernels.sqrt_mean cimport gamma_root_mean
from qpricing._kernels.transform cimport BATCH, Transform
from qpricing._kernels.vmath cimport (
    const_vec, make_complex, select, vatan2, vdecay, vec, vmax,
)

cdef struct Equations:
    double alpha[BATCH]  # real on the line Re z = 1/2
    double d_re[BATCH]
    double d_im[BATCH]
    double root_re[BATCH]
    double root_im[BATCH]


cdef void _values(
    SquareRoot p, double t, double gaussian, const_vec u, vec re, vec im
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double complex value
    for i in range(BATCH):
        value = log_heston(p, 0.5, u[i], t)
        re[i] = value.real - 0.5 * gaussian * (u[i] * u[i] + 0.25)
        im[i] = value.imag


cdef void _moments(
    SquareRoot p, double t, double stretch, double gaussian, const_vec power, vec out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double z, turn, room, value
    cdef Riccati r
    cdef Solution s
    for i in range(BATCH):
        z = stretch * power[i]
        r = heston_riccati(p, make_complex(z, 0.0))
        s = solve(r, t)
        # The moment is finite until 1 + y first vanishes; for an imaginary d that takes a turn.
        turn = vatan2(fabs(r.d.imag), p.rho * p.sigma * z - p.kappa) - 0.5 * t * fabs(r.d.imag)
        room = select(fabs(r.d.imag) > 0.0, turn, 1.0 + s.lift.real)
        value = exponent(p, s).real / stretch + 0.5 * gaussian * power[i] * (power[i] - 1.0)
        out[i] = select(room > 1e-9, value, INFINITY)


cdef class HestonTransform(Transform):
    """Heston's log-forward plus a Gaussian one with the given variance at each expiry.

    The variance may be negative, as in H1-HW with negative correlation. With ``correlated``
    the bounds on the tails hold however the two parts depend on each other.
    """

    def __init__(
        self, parameters, const double[::1] expiries, gaussian=None, bint correlated=False
    ):
        self.p = square_root(
            parameters[0], parameters[1], parameters[2], parameters[3], parameters[4])
        self.expiries = expiries
        self.has_gaussian = gaussian is not None
        self.correlated = correlated
        if self.has_gaussian:
            self.gaussian = gaussian

    cdef double _gaussian(self, Py_ssize_t e) noexcept nogil:
        return self.gaussian[e] if self.has_gaussian else 0.0

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        _values(self.p, self.expiries[e], self._gaussian(e), u, re, im)

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        cdef double gaussian = vmax(self._gaussian(e), 0.0)
        if self.correlated:  # Hoelder's inequality with exponents 5/4 and 5
            _moments(self.p, self.expiries[e], 1.25, 5.0 * gaussian, p, out)
        else:
            _moments(self.p, self.expiries[e], 1.0, gaussian, p, out)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        cdef double t = self.expiries[e]
        cdef double span = vdecay(self.p.kappa, t)
        return self.p.v0 * span + self.p.theta * vmax(t - span, 0.0) + fabs(self._gaussian(e))


cdef void _prepare(SquareRoot p, const_vec u, Equations* q) noexcept nogil:
    cdef Py_ssize_t i
    cdef Riccati r
    for i in range(BATCH):
        r = heston_riccati(p, make_complex(0.5, u[i]))
        q.alpha[i] = r.alpha.real
        q.d_re[i] = r.d.real
        q.d_im[i] = r.d.imag
        q.root_re[i] = r.root.real
        q.root_im[i] = r.root.imag


cdef void _coefficient(
    const Equations* q, double sigma2, double remaining, vec re, vec im
) noexcept nogil:
    """D(z, remaining) of Lemma 2.3.6."""
    cdef Py_ssize_t i
    cdef Riccati r
    cdef double complex value
    r.sigma2 = sigma2
    for i in range(BATCH):
        r.alpha = make_complex(q.alpha[i], 0.0)
        r.d = make_complex(q.d_re[i], q.d_im[i])
        r.root = make_complex(q.root_re[i], q.root_im[i])
        value = solve(r, remaining).value
        re[i] = value.real
        im[i] = value.imag


cdef void _weighted_mean(
    SquareRoot p, const Equations* q, double t, const_vec d_re, const_vec d_im, vec re, vec im
) noexcept nogil:
    """E[sqrt v(t)] under the weight exp(z x(T)) of Heston's model, given D(z, T - t)."""
    cdef double[BATCH] scale_re, scale_im, shift_re, shift_im
    cdef double sigma2 = p.sigma * p.sigma
    cdef Py_ssize_t i
    cdef double complex d, fall, h, shrink, value
    for i in range(BATCH):
        d = make_complex(q.d_re[i], q.d_im[i])
        fall = cexpm1(cscale(d, -t))
        h = cscale(fall * cinv(d), -0.5 * sigma2)
        shrink = cinv(cshift(h * make_complex(q.root_re[i] - d_re[i], q.root_im[i] - d_im[i]), 1.0))
        value = cshift(h * shrink, 1e-70)
        scale_re[i] = value.real
        scale_im[i] = value.imag
        value = cscale(cshift(fall, 1.0) * shrink * shrink, p.v0)
        shift_re[i] = value.real
        shift_im[i] = value.imag
    gamma_root_mean(
        2.0 * p.kappa * p.theta / sigma2, scale_re, scale_im, shift_re, shift_im, re, im, BATCH)


cdef class CrossTransform(HestonTransform):
    """Heston with Gaussian rates, to first order in the terms that are not affine.

    To the log of the transform it adds the sum over quadrature nodes t of

        E[sqrt v(t)] (z (z - 1) a + sigma D(z, T - t) (z b - c)),

    where ``loads[e, j]`` holds a, b and c times the node's weight: the covariance of the asset's
    driver with the bonds in the forward, that of the variance's driver with the same, and that
    of the variance's driver with the numeraire. With ``means`` this is H1 (Lemma 2.3.7).
    Without, the expectation is taken under the weight exp(z x(T)), which makes the logarithm
    exact to first order in the correlations.
    """

    def __init__(
        self, parameters, expiries, gaussian, const double[:, ::1] times,
        const double[:, :, ::1] loads, means=None,
    ):
        HestonTransform.__init__(self, parameters, expiries, gaussian, True)
        self.times = times
        self.loads = loads
        self.weighted = means is None
        if not self.weighted:
            self.means = means

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        HestonTransform.batch(self, e, u, re, im)
        self._add_cross(e, u, re, im)

    cdef void _add_cross(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Equations q
        cdef double[BATCH] d_re, d_im, mean_re, mean_im
        cdef SquareRoot p = self.p
        cdef Py_ssize_t i, j
        cdef double t, a, b, c
        cdef double complex term
        _prepare(p, u, &q)
        for j in range(self.times.shape[1]):
            t = self.times[e, j]
            a = 2.0 * self.loads[e, j, 0]
            b = p.sigma * self.loads[e, j, 1]
            c = p.sigma * self.loads[e, j, 2]
            if a == 0.0 and b == 0.0 and c == 0.0:
                continue
            _coefficient(&q, p.sigma * p.sigma, self.expiries[e] - t, d_re, d_im)
            if self.weighted:
                _weighted_mean(p, &q, t, d_re, d_im, mean_re, mean_im)
            else:
                for i in range(BATCH):
                    mean_re[i] = self.means[e, j]
                    mean_im[i] = 0.0
            for i in range(BATCH):
                term = make_complex(d_re[i], d_im[i]) * make_complex(0.5 * b - c, u[i] * b)
                term = cshift(term, a * q.alpha[i]) * make_complex(mean_re[i], mean_im[i])
                re[i] += term.real
                im[i] += term.imag
