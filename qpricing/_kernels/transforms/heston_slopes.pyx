"""Derivatives of the logs of the transforms in ``heston``, for constant parameters."""

from libc.string cimport memset

from qpricing._kernels.maths.cmath cimport cexpm1, cinv, clog1p, cnorm, cscale, cselect, cshift
from qpricing._kernels.maths.floors cimport SMALL_SQUARED
from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport const_vec, make_complex, vec, vmax
from qpricing._kernels.transforms.complexes cimport Complexes, get, put
from qpricing._kernels.transforms.heston cimport CrossTransform, HestonTransform, Node
from qpricing._kernels.transforms.riccati cimport Riccati, heston_riccati
from qpricing._kernels.transforms.sqrt_mean cimport FULL_ACCURACY, gamma_root_mean, root_series
from qpricing._kernels.transforms.transform cimport BATCH, Transform

cdef extern from *:
    # of |y|^2: within it the slope of L cancels, and its series is used
    const double SERIES_REACH "1e-6"
    # Kummer's function is differenced in its two arguments by this share of v0 and of kappa theta,
    const double STEP "1e-7"
    const double LEAST_VARIANCE "1e-3"  # or of these
    const double LEAST_SPEED "0.05"

cdef struct Expiry:
    # For a batch of u, with the names of CrossGradient
    double alpha[BATCH]
    Complexes d
    Complexes inverse_d
    Complexes k
    Complexes span  # s(T)
    Complexes inverse_q  # 1 / q(T)

cdef struct Adjoints:
    # The derivatives of the sum over the nodes so far, in each of these with the others held
    Complexes v0
    Complexes nu
    Complexes log_sigma
    Complexes d
    Complexes k
    Complexes expiry
    Complexes log_shrink  # of 1 / q(T)


cdef void _heston_gradient(SquareRoot p, double t, const_vec u, Complexes* out) noexcept nogil:
    """The derivatives of the log of Heston's transform.

    With the names of riccati.pxd, D = alpha span / (1 + y) and its integral is
    root (t - span L), where L = log(1 + y) / y. Both depend on beta and sigma^2 alone.
    """
    cdef Complexes roots, inverses, decays, spans, span_slopes, lifts, means, mean_slopes
    cdef Complexes[2] partials  # of v0 D + kappa theta (integral of D), in beta and in sigma^2
    cdef Py_ssize_t i, which
    cdef double sigma2 = p.sigma * p.sigma
    cdef double alpha, in_sigma2
    cdef double complex fall, y, inverse, mean, term, root, span, d_d, d_root, d_span, d_y
    cdef Riccati r
    for i in range(BATCH):
        r = heston_riccati(p, make_complex(0.5, u[i]))
        fall = cexpm1(cscale(r.d, -t))
        inverse = cinv(r.d)
        put(&roots, i, r.root)
        put(&inverses, i, inverse)
        put(&decays, i, cshift(fall, 1.0))
        put(&spans, i, -fall * inverse)
        put(&span_slopes, i, (cscale(cshift(fall, 1.0), t) + fall * inverse) * inverse)
        put(&lifts, i, cscale(r.root * fall * inverse, -0.5 * sigma2))
    for i in range(BATCH):
        y = get(&lifts, i)
        inverse = cinv(y)
        mean = clog1p(y) * inverse
        term = cshift(y * cshift(y * cshift(cscale(y, 0.8), -0.75), 2.0 / 3.0), -0.5)
        put(&means, i, cselect(cnorm(y) < SMALL_SQUARED, make_complex(1.0, 0.0), mean))
        put(&mean_slopes, i, cselect(
            cnorm(y) < SERIES_REACH, term, (cinv(cshift(y, 1.0)) - mean) * inverse))
    for which in range(2):
        in_sigma2 = which
        for i in range(BATCH):
            alpha = -0.5 * (u[i] * u[i] + 0.25)
            root = get(&roots, i)
            span = get(&spans, i)
            mean = get(&means, i)
            inverse = get(&inverses, i)
            d_d = inverse * make_complex(
                (1.0 - in_sigma2) * (p.kappa - 0.5 * p.rho * p.sigma) - in_sigma2 * alpha,
                (in_sigma2 - 1.0) * p.rho * p.sigma * u[i])
            d_root = root * inverse * cshift(cscale(root, 0.5 * in_sigma2), in_sigma2 - 1.0)
            d_span = get(&span_slopes, i) * d_d
            d_y = cscale(d_root * span + root * d_span, 0.5 * sigma2)
            d_y = d_y + cscale(root * span, 0.5 * in_sigma2)
            inverse = cinv(cshift(get(&lifts, i), 1.0))
            term = d_root * cshift(-span * mean, t) - root * (
                d_span * mean + span * get(&mean_slopes, i) * d_y)
            put(&partials[which], i, cscale(term, p.kappa * p.theta)
                + cscale((d_span - span * inverse * d_y) * inverse, p.v0 * alpha))
    for i in range(BATCH):
        span = get(&spans, i)
        term = get(&roots, i) * cshift(-span * get(&means, i), t)
        y = get(&partials[0], i) * make_complex(0.5, u[i])
        alpha = -0.5 * (u[i] * u[i] + 0.25)
        inverse = cinv(cshift(get(&lifts, i), 1.0))
        put(&out[V0], i, cscale(span * inverse, alpha))
        put(&out[TIME], i, cscale(inverse * (
            cscale(get(&decays, i) * inverse, p.v0) + cscale(span, p.kappa * p.theta)), -alpha))
        put(&out[KAPPA], i, get(&partials[0], i) + cscale(term, p.theta))
        put(&out[THETA], i, cscale(term, p.kappa))
        put(&out[SIGMA], i, cscale(get(&partials[1], i), 2.0 * p.sigma) - cscale(y, p.rho))
        put(&out[RHO], i, cscale(y, -p.sigma))


cdef class Gradient:
    """The derivatives of a HestonTransform's log in its five parameters, and as time passes.

    Its Gaussian variances are held.
    """

    def __init__(self, HestonTransform source):
        if source.chain is not None:
            raise ValueError("source must have constant parameters")
        self.source = source

    cdef void fill(self, Py_ssize_t e, const_vec u, Complexes* out) noexcept nogil:
        """Write a batch of each."""
        _heston_gradient(self.source.p, self.source.expiries[e], u, out)


cdef void _expiry(SquareRoot p, double t, const_vec u, Expiry* out) noexcept nogil:
    cdef Expiry x
    cdef Riccati r
    cdef Py_ssize_t i
    cdef double complex span, k
    for i in range(BATCH):
        r = heston_riccati(p, make_complex(0.5, u[i]))
        span, k = -cexpm1(cscale(r.d, -t)) * cinv(r.d), cscale(r.root, 0.5 * r.sigma2)
        x.alpha[i] = r.alpha.real
        put(&x.d, i, r.d)
        put(&x.inverse_d, i, cinv(r.d))
        put(&x.k, i, k)
        put(&x.span, i, span)
        put(&x.inverse_q, i, cinv(cshift(k * span, 1.0)))
    out[0] = x


cdef inline double complex _span_slope(
    double complex span, double complex inverse_d, double t
) noexcept nogil:
    """The derivative of s(t) in d."""
    return cshift(-span, t) * inverse_d - cscale(span, t)


cdef inline void _add(Complexes* total, Py_ssize_t i, double complex term) noexcept nogil:
    put(total, i, get(total, i) + term)


cdef class CrossGradient(Gradient):
    """The same for a weighted CrossTransform, by adjoints; its loads are held too.

    With s(t) = (1 - exp(-d t)) / d, k = (beta - d) / 2 and q(t) = 1 + k s(t), a node at time t has

        D = alpha s(T - t) / q(T - t),
        c = sigma^2 s(t) q(T - t) / (2 q(T)),
        lambda = 2 v0 exp(-d t) q(T - t) / (sigma^2 s(t) q(T)),

    and its mean of sqrt(v) is sqrt(c) times a function of nu and lambda; see sqrt_mean.pyx.
    """

    def __init__(self, CrossTransform source):
        Gradient.__init__(self, source)
        cdef SquareRoot p = source.p
        cdef double inflow = vmax(p.kappa, LEAST_SPEED) * vmax(p.theta, LEAST_VARIANCE)
        cdef double step = 2.0 * STEP * inflow / (p.sigma * p.sigma)
        source.keep_nodes()
        self.cross = source
        root_series(&self.stepped, source.series.shape + step, FULL_ACCURACY)

    cdef void fill(self, Py_ssize_t e, const_vec u, Complexes* out) noexcept nogil:
        cdef SquareRoot p = self.cross.p
        cdef Expiry x
        cdef Adjoints by
        cdef Complexes shift, with_v0, with_nu
        cdef const Node* node
        cdef double expiry = self.cross.expiries[e], sigma2 = p.sigma * p.sigma
        cdef double v0_step = STEP * vmax(p.v0, LEAST_VARIANCE), shape = self.cross.series.shape
        cdef double per_v0 = 1.0 / v0_step, per_nu = 1.0 / (self.stepped.shape - shape)
        cdef double t, a, b, c
        cdef Py_ssize_t i, j
        cdef double complex d, k, root, weight, drift, rate, by_v0, by_log_c, by_log_lambda, ratio
        cdef double complex by_weight, by_log_q, by_span, inverse_q, q, inverse_span
        cdef double complex by_beta, z_by_beta, by_log_sigma
        Gradient.fill(self, e, u, out)
        self.cross.find_nodes(e, u)
        _expiry(p, expiry, u, &x)
        memset(&by, 0, sizeof(by))
        for j in range(self.cross.times.shape[1]):
            if self.cross.widths[e, j] == 0.0:
                continue
            node, t = self.cross.kept + j, self.cross.times[e, j]
            a = self.cross.loads[e, j, 0]
            b, c = self.cross.loads[e, j, 1], self.cross.loads[e, j, 2]
            for i in range(BATCH):
                put(&shift, i, cscale(get(&node.law.gain, i), p.v0 + v0_step))
            gamma_root_mean(self.cross.series, &node.law.scale, &shift, &with_v0)
            for i in range(BATCH):
                put(&shift, i, cscale(get(&node.law.gain, i), p.v0))
            gamma_root_mean(&self.stepped, &node.law.scale, &shift, &with_nu)
            for i in range(BATCH):
                d, k = get(&x.d, i), get(&x.k, i)
                root, weight = get(&node.law.root_mean, i), get(&node.weight, i)
                drift = cscale(make_complex(0.5 * b - c, u[i] * b), p.sigma)
                rate = cshift(weight * drift, 2.0 * a * x.alpha[i])
                by_v0 = cscale(rate * (get(&with_v0, i) - root), per_v0)
                by_log_c, by_log_lambda = cscale(rate * root, 0.5), cscale(by_v0, p.v0)
                by_weight = drift * root
                ratio = cscale(weight, 1.0 / x.alpha[i])  # s / q at T - t
                inverse_q = cshift(-k * ratio, 1.0)
                q = cinv(inverse_q)
                inverse_span = cscale(
                    q * get(&x.inverse_q, i) * cinv(get(&node.law.scale, i)), 0.5 * sigma2)
                by_log_q = by_log_c + by_log_lambda - by_weight * weight
                by_span = (cscale(by_weight, x.alpha[i]) + by_log_q * k) * inverse_q
                _add(&by.v0, i, by_v0)
                _add(&by.nu, i, cscale(rate * (get(&with_nu, i) - root), per_nu))
                _add(&by.log_sigma, i, cscale(by_log_c - by_log_lambda, 2.0) + by_weight * weight)
                _add(&by.log_shrink, i, by_log_c + by_log_lambda)
                _add(&by.k, i, by_log_q * ratio)
                _add(&by.expiry, i, by_span * cshift(-d * ratio * q, 1.0))
                _add(&by.d, i, by_span * _span_slope(ratio * q, get(&x.inverse_d, i), expiry - t)
                     + (by_log_c - by_log_lambda) * cshift(cscale(inverse_span, t), -1.0)
                     * get(&x.inverse_d, i) - cscale(by_log_c, t))
        for i in range(BATCH):  # through q(T), and then from d and k to beta and sigma
            by_log_q = -get(&by.log_shrink, i) * get(&x.inverse_q, i)
            by_span = by_log_q * get(&x.k, i)
            k = get(&by.k, i) + by_log_q * get(&x.span, i)
            d = get(&by.d, i) + by_span * _span_slope(get(&x.span, i), get(&x.inverse_d, i), expiry)
            d = (d - cscale(k, 0.5)) * get(&x.inverse_d, i)  # now with k following d, and over d
            by_beta = cscale(k, 0.5) + d * make_complex(
                p.kappa - 0.5 * p.rho * p.sigma, -p.rho * p.sigma * u[i])
            z_by_beta = by_beta * make_complex(0.5, u[i])
            by_log_sigma = get(&by.log_sigma, i) - cscale(get(&by.nu, i), 2.0 * shape)
            _add(&out[V0], i, get(&by.v0, i))
            _add(&out[KAPPA], i, by_beta + cscale(get(&by.nu, i), 2.0 * p.theta / sigma2))
            _add(&out[THETA], i, cscale(get(&by.nu, i), 2.0 * p.kappa / sigma2))
            _add(&out[SIGMA], i, cscale(d, -2.0 * p.sigma * x.alpha[i]) - cscale(z_by_beta, p.rho)
                 + cscale(by_log_sigma, 1.0 / p.sigma))
            _add(&out[RHO], i, cscale(z_by_beta, -p.sigma))
            _add(&out[TIME], i,
                 by_span * cshift(get(&x.d, i) * get(&x.span, i), -1.0) - get(&by.expiry, i))


cdef class CrossTerm(Transform):
    """The sum over the nodes of a weighted CrossTransform alone, under other loads.

    It is linear in them, so that their derivatives give its own.
    """

    cdef CrossTransform source
    cdef const double[:, :, ::1] loads

    def __init__(self, CrossTransform source, loads):
        source.keep_nodes()
        self.source = source
        self.loads = loads

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef const Node* node
        cdef Py_ssize_t i, j
        cdef double a, b, c
        cdef double complex term
        self.source.find_nodes(e, u)
        for i in range(BATCH):
            re[i] = im[i] = 0.0
        for j in range(self.loads.shape[1]):
            if self.source.widths[e, j] == 0.0:
                continue
            node = self.source.kept + j
            a = self.loads[e, j, 0]
            b, c = node.sigma * self.loads[e, j, 1], node.sigma * self.loads[e, j, 2]
            for i in range(BATCH):
                term = get(&node.weight, i) * make_complex(0.5 * b - c, u[i] * b)
                term = cshift(term, -a * (u[i] * u[i] + 0.25)) * get(&node.law.root_mean, i)
                re[i] += term.real
                im[i] += term.imag
