"""Heston's transform, alone and with Gaussian rates.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives".
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from qpricing._kernels.maths.cmath cimport cscale, cshift
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport (
    const_vec, make_complex, select, vatan2, vdecay, vec, vmax,
)
from qpricing._kernels.transforms.complexes cimport Complexes, clear, get, put
from qpricing._kernels.transforms.riccati cimport (
    Riccati, Solution, exponent, heston_riccati, log_heston, solve,
)
from qpricing._kernels.transforms.tilted cimport (
    Factor, Law, Relaxed, Spread, coefficient, relax, store, tilted_law, tilted_spread,
)
from qpricing._kernels.transforms.transform cimport (
    BATCH, BLOW_UP_MARGIN, HOELDER_P, HOELDER_Q, Transform,
)


cdef void _values(
    SquareRoot p, double t, double gaussian, const_vec u, vec re, vec im
) noexcept nogil:
    """A batch of logarithms at z = 1/2 + iu, with a Gaussian part of that variance."""
    cdef Py_ssize_t i
    cdef double complex value
    for i in range(BATCH):
        value = log_heston(p, 0.5, u[i], t)
        re[i] = value.real - 0.5 * gaussian * (u[i] * u[i] + 0.25)
        im[i] = value.imag


cdef void _moments(
    SquareRoot p, double t, double hoelder, double gaussian, const_vec power, vec out
) noexcept nogil:
    """log E[exp(hoelder power x)] / hoelder, plus the Gaussian part's log moment."""
    cdef Py_ssize_t i
    cdef double z, angle_left, room, value
    cdef Riccati r
    cdef Solution s
    for i in range(BATCH):
        z = hoelder * power[i]
        r = heston_riccati(p, make_complex(z, 0.0))
        s = solve(r, t)
        # The moment is finite until 1 + y first vanishes; for an imaginary d, at some angle.
        angle_left = vatan2(fabs(r.d.imag), p.rho * p.sigma * z - p.kappa)
        angle_left -= 0.5 * t * fabs(r.d.imag)
        room = select(fabs(r.d.imag) > 0.0, angle_left, 1.0 + s.lift.real)
        value = exponent(p, s).real / hoelder + 0.5 * gaussian * power[i] * (power[i] - 1.0)
        out[i] = select(room > BLOW_UP_MARGIN, value, INFINITY)


def log_moment(parameters, double t, const double[::1] re, const double[::1] im):
    """Return log E[exp(z x(t))] at each z = re + i im, where re lies in [0, 1]."""
    cdef SquareRoot p = square_root(
        parameters[0], parameters[1], parameters[2], parameters[3], parameters[4])
    result = np.empty(re.shape[0], dtype=complex)
    cdef double[::1] parts = result.view(float)
    cdef double complex value
    cdef Py_ssize_t i
    with nogil:
        for i in range(re.shape[0]):
            value = log_heston(p, re[i], im[i], t)
            parts[2 * i] = value.real
            parts[2 * i + 1] = value.imag
    return result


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
        if self.correlated:  # Hoelder's inequality parts the two
            _moments(self.p, self.expiries[e], HOELDER_P, HOELDER_Q * gaussian, p, out)
        else:
            _moments(self.p, self.expiries[e], 1.0, gaussian, p, out)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        cdef double t = self.expiries[e]
        cdef double span = vdecay(self.p.kappa, t)
        return self.p.v0 * span + self.p.theta * vmax(t - span, 0.0) + fabs(self._gaussian(e))


cdef class CrossTransform(HestonTransform):
    """Heston with Gaussian rates, to first order in the terms that are not affine.

    To the log of the transform it adds the sum over quadrature nodes t of

        E[sqrt v(t)] (z (z - 1) a + sigma D(z, T - t) (z b - c)),

    where ``loads[e, j]`` holds a, b and c times the node's weight: the covariance of the asset's
    driver with the bonds in the forward, that of the variance's driver with the same, and that
    of the variance's driver with the numeraire. With ``means`` this is H1 (Lemma 2.3.7).
    Without, the expectation is taken under the weight exp(z x(T)), which makes the logarithm
    exact to first order in the correlations.

    Given the nodes' ``widths``, the second order is the remainder: the first order moves the
    mean of v, and with it that of sqrt(v) at every later node.
    """

    def __init__(
        self, parameters, expiries, gaussian, const double[:, ::1] times,
        const double[:, :, ::1] loads, means=None, widths=None,
    ):
        HestonTransform.__init__(self, parameters, expiries, gaussian, True)
        self.times = times
        self.loads = loads
        self.weighted = means is None
        if not self.weighted:
            self.means = means
        self.has_remainder = self.weighted and widths is not None
        if self.has_remainder:
            self.widths = widths

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        HestonTransform.batch(self, e, u, re, im)
        self._add_cross(e, u, re, im, NULL)

    cdef void with_remainder(
        self, Py_ssize_t e, const_vec u, vec re, vec im, vec rest_re, vec rest_im
    ) noexcept nogil:
        cdef Complexes remainder
        cdef Py_ssize_t i
        clear(&remainder)
        HestonTransform.batch(self, e, u, re, im)
        self._add_cross(e, u, re, im, &remainder if self.has_remainder else NULL)
        for i in range(BATCH):
            rest_re[i], rest_im[i] = remainder.re[i], remainder.im[i]

    cdef void _add_cross(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Complexes* remainder
    ) noexcept nogil:
        cdef Factor variance
        cdef Law law
        cdef Spread spread
        cdef Complexes d, drift, rate, mean_shift, second
        cdef SquareRoot p = self.p
        cdef Py_ssize_t i, j
        cdef double t, a, b, c, width
        cdef double complex term, inflow
        cdef Relaxed shift
        variance.p = p
        for i in range(BATCH):
            store(&variance, i, heston_riccati(p, make_complex(0.5, u[i])))
        clear(&mean_shift)
        clear(&second)
        for j in range(self.times.shape[1]):
            t = self.times[e, j]
            a = 2.0 * self.loads[e, j, 0]
            b = p.sigma * self.loads[e, j, 1]
            c = p.sigma * self.loads[e, j, 2]
            if a == 0.0 and b == 0.0 and c == 0.0:
                continue
            coefficient(&variance, self.expiries[e] - t, &d)
            if self.weighted:
                tilted_law(&variance, t, &d, &law)
            else:
                for i in range(BATCH):
                    put(&law.root_mean, i, make_complex(self.means[e, j], 0.0))
            # The node adds drift sqrt(v) to that of v, and rate sqrt(v) to the logarithm.
            for i in range(BATCH):
                put(&drift, i, make_complex(0.5 * b - c, u[i] * b))
                put(&rate, i, cshift(get(&d, i) * get(&drift, i), a * variance.alpha.re[i]))
                term = get(&rate, i) * get(&law.root_mean, i)
                re[i] += term.real
                im[i] += term.imag
            if remainder == NULL:
                continue
            width = self.widths[e, j]
            tilted_spread(&variance, &d, &law, &spread)
            for i in range(BATCH):
                inflow = get(&rate, i) * get(&spread.covariance, i)
                inflow = inflow + get(&drift, i) * get(&law.root_mean, i)
                shift = relax(get(&mean_shift, i), inflow, cscale(get(&spread.speed, i), width))
                put(&mean_shift, i, shift.end)
                term = get(&rate, i) * get(&spread.slope, i) * shift.mean
                put(&second, i, get(&second, i) + term)
        if remainder != NULL:
            remainder[0] = second
