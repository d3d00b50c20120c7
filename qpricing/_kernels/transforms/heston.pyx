"""Heston's transform, alone and with Gaussian rates.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives".
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, copysign, fabs, sqrt
from libc.string cimport memcmp

from qpricing._kernels.maths.cmath cimport cscale, cshift
from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport (
    const_vec, make_complex, select, vcis, vdecay, vec, vexpm1, vlog1p, vmax, vmin,
)
from qpricing._kernels.transforms.complexes cimport HALF, Complexes, Into, get, put
from qpricing._kernels.transforms.riccati cimport DISCRIMINANT_FLOOR
from qpricing._kernels.transforms.sqrt_mean cimport FULL_ACCURACY, Law, root_series, shape_of
from qpricing._kernels.transforms.tilted cimport (
    Chain, Factor, Relaxed, Spread, Times, at_once, coefficient, exponents, heston_equations, relax,
    tilted_law, tilted_spread,
)
from qpricing._kernels.transforms.transform cimport (
    BATCH, BLOW_UP_MARGIN, HOELDER_P, HOELDER_Q, Transform,
)


cdef void _moments(SquareRoot p, double t, const_vec z, vec out, vec margin) noexcept nogil:
    """log E[exp(z x)] at real z, which is finite where ``margin`` is positive.

    It is Riccati's solution in real numbers. Where d is imaginary, exp(-d t / 2) is taken out of
    1 + y, which leaves a cosine and a sine.
    """
    cdef double[BATCH] sizes, falls, sines, cosines
    cdef double sigma2 = p.sigma * p.sigma, shape = shape_of(p)
    cdef double uncorrelated = sigma2 * (1.0 - p.rho) * (1.0 + p.rho)
    cdef double alpha, beta, square, size, gap, span, lift
    cdef double complex quarter
    cdef Py_ssize_t i
    for i in range(BATCH):
        square = sigma2 - 2.0 * p.kappa * p.rho * p.sigma - z[i] * uncorrelated
        square = DISCRIMINANT_FLOOR + p.kappa * p.kappa + z[i] * square  # of d
        sizes[i] = copysign(vmax(sqrt(fabs(square)), SMALL), square)
    for i in range(BATCH):
        falls[i] = vexpm1(-t * fabs(sizes[i]))
    for i in range(BATCH):
        quarter = vcis(0.25 * t * fabs(sizes[i]))
        sines[i] = 2.0 * quarter.real * quarter.imag
        cosines[i] = -2.0 * quarter.imag * quarter.imag  # less 1
    for i in range(BATCH):
        alpha, beta = 0.5 * z[i] * (z[i] - 1.0), p.kappa - p.rho * p.sigma * z[i]
        size = fabs(sizes[i])
        gap = select(beta > 0.0, 2.0 * sigma2 * alpha / (fabs(beta) + size), beta - size)
        gap = select(sizes[i] > 0.0, gap, beta)  # beta - Re d
        span = select(sizes[i] > 0.0, -falls[i], 2.0 * sines[i]) / size
        lift = 0.5 * gap * span + select(sizes[i] > 0.0, 0.0, cosines[i])
        margin[i] = vmin(1.0 + lift, M_PI + 0.5 * t * sizes[i])
        out[i] = p.v0 * alpha * span / (1.0 + lift) + shape * (0.5 * gap * t - vlog1p(lift))


cdef inline const double* start_of(const double[::1] values) noexcept nogil:
    return &values[0] if values.shape[0] else NULL


cdef class HestonTransform(Transform):
    """Heston's log-forward plus a Gaussian one with the given variance at each expiry.

    ``process`` is the five parameters, or the pieces and the breaks that a Chain takes. With
    pieces, ``starts`` makes it the return from each start on, with the asset as numeraire before.

    The variance may be negative, as in H1-HW with negative correlation. With ``correlated``
    the bounds on the tails hold however the two parts depend on each other.
    """

    def __init__(self, process, expiries, gaussian=None, bint correlated=False, starts=None):
        self.has_starts = starts is not None
        if self.has_starts:
            self.starts = starts
        self.set_process(process)
        self.correlated = correlated
        self.all_expiries = expiries
        self.count, self.expiries = self.all_expiries.shape[0], start_of(self.all_expiries)
        self.has_gaussian = gaussian is not None
        if self.has_gaussian:
            self.gaussian = gaussian

    cdef int set_process(self, process) except -1:
        if not isinstance(process, tuple):
            raise TypeError("process must be a tuple")
        cdef tuple first = <tuple> process  # a named one, whose items are slow to get otherwise
        if type(first[0]) is tuple:
            if first[1] or self.has_starts:
                self.chain = Chain(process)
            first = <tuple> (<tuple> first[0])[0]
        self.p = square_root(first[0], first[1], first[2], first[3], first[4])
        self.is_smooth = type(self) is HestonTransform
        return 0

    cdef void set_lone(self, double expiry) noexcept:
        """Give a new transform one expiry, without the cost of an array."""
        self.lone, self.count, self.expiries = expiry, 1, &self.lone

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
        cdef Factor first
        self._solve(e, z, out, &first)

    cdef void _solve(
        self, Py_ssize_t e, const Complexes* z, Complexes* out, Factor* first
    ) noexcept nogil:
        first.p = self.p
        if self.is_chained(e):
            self.chain.go_back(z, self._start(e), self.expiries[e], out, NULL)
            return
        heston_equations(first, z)
        exponents(first, self.expiries[e], out)

    cdef void affine(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Factor* first
    ) noexcept nogil:
        """Fill a ``batch``, and the equations that ``weight_at`` then needs."""
        cdef Complexes z, logs
        cdef Py_ssize_t i
        cdef double gaussian = self._gaussian(e)
        for i in range(BATCH):
            z.re[i], z.im[i] = 0.5, u[i]
        self._solve(e, &z, &logs, first)
        for i in range(BATCH):
            re[i], im[i] = logs.re[i] - 0.5 * gaussian * (u[i] * u[i] + 0.25), logs.im[i]

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Factor first
        cdef double gaussian = self._gaussian(e)
        cdef Py_ssize_t i
        if self.chain is not None or self.p.v0 or self.p.theta:
            self.affine(e, u, re, im, &first)
            return
        for i in range(BATCH):  # the variance stays at 0
            re[i], im[i] = -0.5 * gaussian * (u[i] * u[i] + 0.25), 0.0

    cdef const Factor* weight_at(
        self, Py_ssize_t e, double t, const Factor* first, Complexes* out
    ) noexcept nogil:
        """The weight of v(t) in the last ``batch``, whose first equations are given.

        It returns the equations at that time.
        """
        if self.is_chained(e):
            return self.chain.coefficient(t, out)
        coefficient(first, at_once(self.expiries[e] - t), out)
        return first

    cdef void law_at(
        self, Py_ssize_t e, double t, const Factor* f, const Complexes* weight, Law* law
    ) noexcept nogil:
        """The law of v(t) under the transform's weight, given what ``weight_at`` found."""
        if self.is_chained(e):
            self.chain.law(self.series, t, weight, law)
        else:
            tilted_law(f, self.series, at_once(t), weight, law)

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        # Hoelder's inequality parts Heston's log-forward from a correlated Gaussian one.
        cdef double hoelder = HOELDER_P if self.correlated else 1.0
        cdef double conjugate = HOELDER_Q if self.correlated else 1.0
        cdef double gaussian = conjugate * vmax(self._gaussian(e), 0.0)
        cdef Complexes z, logs
        cdef double[BATCH] margin
        cdef double t = self.expiries[e]
        cdef Py_ssize_t i
        for i in range(BATCH):
            z.re[i], z.im[i] = hoelder * p[i], 0.0
        if self.is_chained(e):
            self.chain.go_back(&z, self._start(e), t, &logs, margin)
        else:
            _moments(self.p, t, z.re, logs.re, margin)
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
    result = np.empty(transform.count)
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


cdef void _second_order(
    const Factor* f, const Complexes* weight, const Law* law, const Complexes* drift,
    const Complexes* rate, const double* widths, bint half, Into mean_shift, Into total,
) noexcept nogil:
    """Carry the shift of the mean of v across a node, or with ``half`` two, and add its effect."""
    cdef Spread spread
    cdef Complexes inflow
    cdef Relaxed shift
    cdef Py_ssize_t i, side, lane, state
    tilted_spread(f, weight, law, &spread)
    for i in range(BATCH):
        put(&inflow, i, get(rate, i) * get(&spread.covariance, i)
            + get(drift, i) * get(&law.root_mean, i))
        put(&spread.slope, i, get(rate, i) * get(&spread.slope, i))
    for side in range(2):
        for i in range(HALF):
            lane, state = side * HALF + i, (0 if half else side * HALF) + i
            shift = relax(get(mean_shift, state), get(&inflow, lane),
                          cscale(get(&spread.speed, lane), widths[side]))
            put(mean_shift, state, shift.end)
            put(total, lane, get(total, lane) + get(&spread.slope, lane) * shift.mean)


cdef class CrossTransform(HestonTransform):
    """Heston with Gaussian rates, to first order in the terms that are not affine.

    To the log of the transform it adds the sum over quadrature nodes t of

        E[sqrt v(t)] (z (z - 1) a + sigma D(z, T - t) (z b - c)),

    where ``loads[e, j]`` holds a, b and c times the node's weight: the covariance of the asset's
    driver with the bonds in the forward, that of the variance's driver with the same, and that
    of the variance's driver with the numeraire. With ``means`` this is H1 (Lemma 2.3.7).
    Without, the expectation is taken under the weight exp(z x(T)), which makes the logarithm
    exact to first order in the correlations. That expectation has the given relative ``accuracy``.

    Given the nodes' ``widths``, the second order is the remainder: the first order moves the
    mean of v, and with it that of sqrt(v) at every later node.
    """

    def __init__(
        self, process, expiries, gaussian, const double[:, ::1] times,
        const double[:, :, ::1] loads, means=None, widths=None, double accuracy=0.0,
    ):
        HestonTransform.__init__(self, process, expiries, gaussian, True)
        self.times = times
        self.loads = loads
        self.weighted = means is None
        self.is_smooth, self.has_halves = True, self.weighted and self.chain is None
        if self.weighted:
            self.series = &self.own_series
            root_series(self.series, shape_of(self.p), vmax(accuracy, FULL_ACCURACY))
        else:
            self.means = means
        self.has_remainder = self.weighted and widths is not None
        if self.has_remainder:
            self.widths = widths

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        self._with_cross(e, u, re, im, NULL, NULL, False)

    cdef void with_remainder(
        self, Py_ssize_t e, const_vec u, vec re, vec im, vec rest_re, vec rest_im, bint half
    ) noexcept nogil:
        self._with_cross(e, u, re, im, rest_re, rest_im, half)

    cdef int keep_nodes(self) except -1:
        """From now on, keep what the last batch found at each node, for its derivatives."""
        if not self.has_remainder:
            raise ValueError("the transform must be weighted, and have its nodes' widths")
        if self.kept == NULL:
            self.room = np.empty(self.times.shape[1] * sizeof(Node), dtype=np.uint8)
            self.kept, self.kept_expiry = <Node*> &self.room[0], -1
            self.has_halves = False
        return 0

    cdef void find_nodes(self, Py_ssize_t e, const_vec u) noexcept nogil:
        """Have ``kept`` hold a batch's, as it does if that was the last."""
        cdef Complexes logs
        if self.kept_expiry != e or memcmp(self.kept_u, u, sizeof(self.kept_u)):
            self.batch(e, u, logs.re, logs.im)

    cdef Py_ssize_t _next_node(self, Py_ssize_t e, Py_ssize_t j) noexcept nogil:
        """The first from j on that has any load, or is kept; or else the number of nodes."""
        while j < self.times.shape[1] and not (
                self.loads[e, j, 0] or self.loads[e, j, 1] or self.loads[e, j, 2]
                or self.kept != NULL and self.widths[e, j]):
            j += 1
        return j

    cdef void _with_cross(
        self, Py_ssize_t e, const_vec given, vec re, vec im, vec rest_re, vec rest_im, bint half
    ) noexcept nogil:
        """With ``half``, the two halves of the batch hold the same u at two successive nodes."""
        cdef Factor variance
        cdef const Factor* now = &variance
        cdef Node own
        cdef Node* node = &own
        cdef Complexes drift, rate, first, second, mean_shift
        cdef double[BATCH] u
        cdef double[2] widths
        cdef Py_ssize_t i, side, j, k, nodes = self.times.shape[1]
        cdef double a, b, c, share, expiry = self.expiries[e]
        cdef Times t
        for i in range(BATCH):
            u[i] = given[i % HALF if half else i]
            first.re[i] = first.im[i] = second.re[i] = second.im[i] = 0.0
            mean_shift.re[i] = mean_shift.im[i] = 0.0
        self.kept_expiry, self.kept_u = e, u
        self.affine(e, u, re, im, &variance)
        j = self._next_node(e, 0)
        while j < nodes:
            k = self._next_node(e, j + 1) if half else j
            t = Times(self.times[e, j], self.times[e, k if k < nodes else j])
            if self.kept != NULL:
                node = self.kept + j
            if half:
                coefficient(now, Times(expiry - t.first, expiry - t.second), &node.weight)
                tilted_law(now, self.series, t, &node.weight, &node.law)
            else:
                now = self.weight_at(e, t.first, &variance, &node.weight)
                if self.weighted:
                    self.law_at(e, t.first, now, &node.weight, &node.law)
                else:
                    for i in range(BATCH):
                        put(&node.law.root_mean, i, make_complex(self.means[e, j], 0.0))
            node.sigma = now.p.sigma
            # The node adds drift sqrt(v) to that of v, and rate sqrt(v) to the logarithm.
            for side in range(2):
                share = 0.0 if side and k == nodes else 1.0  # an odd one out has no partner
                j = k if side and k < nodes else j
                a = share * self.loads[e, j, 0]
                b = share * now.p.sigma * self.loads[e, j, 1]
                c = share * now.p.sigma * self.loads[e, j, 2]
                widths[side] = self.widths[e, j] if self.has_remainder else 0.0
                for i in range(side * HALF, (side + 1) * HALF):
                    put(&drift, i, make_complex(0.5 * b - c, u[i] * b))
                    put(&rate, i, cshift(
                        get(&node.weight, i) * get(&drift, i), -a * (u[i] * u[i] + 0.25)))
                    put(&first, i, get(&first, i) + get(&rate, i) * get(&node.law.root_mean, i))
            if rest_re != NULL and self.has_remainder:
                _second_order(
                    now, &node.weight, &node.law, &drift, &rate, widths, half, &mean_shift, &second)
            j = self._next_node(e, k + 1)
        for i in range(HALF if half else 0):
            put(&first, i, get(&first, i) + get(&first, HALF + i))
            put(&second, i, get(&second, i) + get(&second, HALF + i))
        for i in range(HALF if half else BATCH):
            re[i] += first.re[i]
            im[i] += first.im[i]
            if rest_re != NULL:
                rest_re[i], rest_im[i] = second.re[i], second.im[i]
