"""Heston's transform, alone and with Gaussian rates.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives".
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from qpricing._kernels.maths.cmath cimport cscale, cshift
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport const_vec, make_complex, select, vdecay, vec, vmax
from qpricing._kernels.transforms.complexes cimport Complexes, clear, get, put
from qpricing._kernels.transforms.riccati cimport (
    Riccati, Solution, blow_up_margin, exponent, heston_riccati, log_heston, solve,
)
from qpricing._kernels.transforms.sqrt_mean cimport Law
from qpricing._kernels.transforms.tilted cimport (
    Chain, Factor, Relaxed, Spread, coefficient, relax, store, tilted_law, tilted_spread,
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


cdef void _anywhere(
    SquareRoot p, double t, const_vec z_re, const_vec z_im, vec re, vec im
) noexcept nogil:
    """A batch of logarithms at any z."""
    cdef Py_ssize_t i
    cdef double complex value
    for i in range(BATCH):
        value = log_heston(p, z_re[i], z_im[i], t)
        re[i], im[i] = value.real, value.imag


cdef void _moments(SquareRoot p, double t, const_vec z, vec out, vec margin) noexcept nogil:
    """log E[exp(z x)] at real z, which is finite where ``margin`` is positive."""
    cdef Py_ssize_t i
    cdef Riccati r
    cdef Solution s
    for i in range(BATCH):
        r = heston_riccati(p, make_complex(z[i], 0.0))
        s = solve(r, t)
        margin[i] = blow_up_margin(r.d.imag, p.kappa - p.rho * p.sigma * z[i], s.lift.real, t)
        out[i] = exponent(p, s).real


cdef class HestonTransform(Transform):
    """Heston's log-forward plus a Gaussian one with the given variance at each expiry.

    ``process`` is the five parameters, or the pieces and the breaks that a Chain takes. With
    pieces, ``starts`` makes it the return from each start on, with the asset as numeraire before.

    The variance may be negative, as in H1-HW with negative correlation. With ``correlated``
    the bounds on the tails hold however the two parts depend on each other.
    """

    def __init__(
        self, process, const double[::1] expiries, gaussian=None, bint correlated=False, starts=None
    ):
        self.has_starts = starts is not None
        if self.has_starts:
            self.starts = starts
        if type(process[0]) is tuple:
            if process[1] or self.has_starts:
                self.chain = Chain(process)
            process = process[0][0]
        self.p = square_root(process[0], process[1], process[2], process[3], process[4])
        self.expiries = expiries
        self.has_gaussian = gaussian is not None
        self.correlated = correlated
        if self.has_gaussian:
            self.gaussian = gaussian

    cdef double _gaussian(self, Py_ssize_t e) noexcept nogil:
        return self.gaussian[e] if self.has_gaussian else 0.0

    cdef bint is_chained(self, Py_ssize_t e) noexcept nogil:
        """Whether an expiry needs more than the first parameters."""
        return self.chain is not None and (
            self.has_starts or self.expiries[e] > self.chain.periods[1].start)

    cdef double _start(self, Py_ssize_t e) noexcept nogil:
        return self.starts[e] if self.has_starts else 0.0

    cdef void heston_logs(self, Py_ssize_t e, const Complexes* z, Complexes* out) noexcept nogil:
        """The logarithms without the Gaussian part, at any z."""
        if self.is_chained(e):
            self.chain.go_back(z, self._start(e), self.expiries[e], out, NULL)
        else:
            _anywhere(self.p, self.expiries[e], z.re, z.im, out.re, out.im)

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Complexes z, logs
        cdef Py_ssize_t i
        cdef double gaussian = self._gaussian(e)
        if not self.is_chained(e):
            _values(self.p, self.expiries[e], gaussian, u, re, im)
            return
        for i in range(BATCH):
            z.re[i], z.im[i] = 0.5, u[i]
        self.heston_logs(e, &z, &logs)
        for i in range(BATCH):
            re[i], im[i] = logs.re[i] - 0.5 * gaussian * (u[i] * u[i] + 0.25), logs.im[i]

    cdef const Factor* weight_at(
        self, Py_ssize_t e, double t, const Factor* first, Complexes* out
    ) noexcept nogil:
        """The weight of v(t) in the last ``batch``, whose first equations are given.

        It returns the equations at that time.
        """
        if self.is_chained(e):
            return self.chain.coefficient(t, out)
        coefficient(first, self.expiries[e] - t, out)
        return first

    cdef void law_at(
        self, Py_ssize_t e, double t, const Factor* f, const Complexes* weight, Law* law
    ) noexcept nogil:
        """The law of v(t) under the transform's weight, given what ``weight_at`` found."""
        if self.is_chained(e):
            self.chain.law(t, weight, law)
        else:
            tilted_law(f, t, weight, law)

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        # Hoelder's inequality parts Heston's log-forward from a correlated Gaussian one.
        cdef double hoelder = HOELDER_P if self.correlated else 1.0
        cdef double conjugate = HOELDER_Q if self.correlated else 1.0
        cdef double gaussian = conjugate * vmax(self._gaussian(e), 0.0)
        cdef Complexes z, logs
        cdef double[BATCH] margin
        cdef Py_ssize_t i
        for i in range(BATCH):
            z.re[i], z.im[i] = hoelder * p[i], 0.0
        if self.is_chained(e):
            self.chain.go_back(&z, self._start(e), self.expiries[e], &logs, margin)
        else:
            _moments(self.p, self.expiries[e], z.re, logs.re, margin)
        for i in range(BATCH):
            out[i] = select(
                margin[i] > BLOW_UP_MARGIN,
                logs.re[i] / hoelder + 0.5 * gaussian * p[i] * (p[i] - 1.0), INFINITY)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        cdef double t = self.expiries[e]
        if self.is_chained(e):
            return self.chain.variance(self._start(e), t) + fabs(self._gaussian(e))
        cdef double span = vdecay(self.p.kappa, t)
        return self.p.v0 * span + self.p.theta * vmax(t - span, 0.0) + fabs(self._gaussian(e))


def log_moment(process, double t, const double[::1] re, const double[::1] im):
    """Return log E[exp(z x(t))] at each z = re + i im, where re lies in [0, 1]."""
    cdef HestonTransform transform = HestonTransform(process, np.array([t]))
    result = np.empty(re.shape[0], dtype=complex)
    cdef double complex[::1] out = result
    cdef Complexes z, logs
    cdef Py_ssize_t block, first, i, n = re.shape[0]
    with nogil:
        for block in range((n + BATCH - 1) // BATCH):
            first = block * BATCH
            for i in range(BATCH):
                z.re[i], z.im[i] = re[min(first + i, n - 1)], im[min(first + i, n - 1)]
            transform.heston_logs(0, &z, &logs)
            for i in range(min(<Py_ssize_t> BATCH, n - first)):
                out[first + i] = get(&logs, i)
    return result


def real_log_moments(HestonTransform transform, double power):
    """Return log E[exp(power x)] at each expiry, for a power outside [0, 1]; it may be infinite."""
    result = np.empty(transform.expiries.shape[0])
    cdef double[::1] out = result
    cdef double[BATCH] powers, logs
    cdef Py_ssize_t e
    for e in range(BATCH):
        powers[e] = power
    with nogil:
        for e in range(out.shape[0]):
            transform.log_moments(e, powers, logs)
            out[e] = logs[0]
    return result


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
        self, process, expiries, gaussian, const double[:, ::1] times,
        const double[:, :, ::1] loads, means=None, widths=None,
    ):
        HestonTransform.__init__(self, process, expiries, gaussian, True)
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
        cdef const Factor* now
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
            a, b, c = 2.0 * self.loads[e, j, 0], self.loads[e, j, 1], self.loads[e, j, 2]
            if a == 0.0 and b == 0.0 and c == 0.0:
                continue
            now = self.weight_at(e, t, &variance, &d)
            b, c = now.p.sigma * b, now.p.sigma * c
            if self.weighted:
                self.law_at(e, t, now, &d, &law)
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
            tilted_spread(now, &d, &law, &spread)
            for i in range(BATCH):
                inflow = get(&rate, i) * get(&spread.covariance, i)
                inflow = inflow + get(&drift, i) * get(&law.root_mean, i)
                shift = relax(get(&mean_shift, i), inflow, cscale(get(&spread.speed, i), width))
                put(&mean_shift, i, shift.end)
                term = get(&rate, i) * get(&spread.slope, i) * shift.mean
                put(&second, i, get(&second, i) + term)
        if remainder != NULL:
            remainder[0] = second
