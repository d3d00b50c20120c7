"""Derivatives of option prices, by differentiating the series of ``series`` term by term."""

import numpy as np

from libc.math cimport M_PI, exp, expm1, fabs, sqrt
from libc.string cimport memcpy

from qpricing._kernels.fourier.series cimport (
    DIVERGED, MAX_TERMS, SUM_ROUNDING, TOO_LONG, WIDTH, Forward, Series, StrikeTable, expand,
    fill_moneyness, forward_of, rotate_sum, rotations,
)
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport cexpm1, cinv, clog1p, cnorm, cscale, cselect, cshift
from qpricing._kernels.maths.floors cimport SMALL_SQUARED
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport const_vec, make_complex, select, vec, vexp, vmax, vmin
from qpricing._kernels.transforms.complexes cimport Complexes, get, put
from qpricing._kernels.transforms.riccati cimport Riccati, heston_riccati
from qpricing._kernels.transforms.transform cimport BATCH, Transform

cdef extern from *:
    # of |y|^2: within it the slope of L cancels, and its series is used
    const double SERIES_REACH "1e-6"
    # of the tolerance, per unit of deviation; trades terms for digits
    const double PRECISE_SHARE "0.03"
    const double TIGHTEST_TOL "1e-16"  # any less is lost in rounding

cdef enum:
    FIXED = 4  # rows of the result before those of the parameters
    HESTON = 5  # parameters
    IN_K = 2  # rows of the work array, the derivatives in k, before those of the parameters

cdef enum:  # the planes of the result
    VALUE, ERROR

cdef enum:  # and its FIXED rows
    DISCOUNT, PRICE, DELTA, GAMMA


cdef void _heston_gradient(SquareRoot p, double t, const_vec u, Complexes* out) noexcept nogil:
    """The derivatives of the log of Heston's transform in v0, kappa, theta, sigma and rho.

    With the names of riccati.pxd, D = alpha span / (1 + y) and its integral is
    root (t - span L), where L = log(1 + y) / y. Both depend on beta and sigma^2 alone.
    """
    cdef Complexes roots, inverses, spans, span_slopes, lifts, means, mean_slopes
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
        put(&out[0], i, cscale(span * cinv(cshift(get(&lifts, i), 1.0)), alpha))
        put(&out[1], i, get(&partials[0], i) + cscale(term, p.theta))
        put(&out[2], i, cscale(term, p.kappa))
        put(&out[3], i, cscale(get(&partials[1], i), 2.0 * p.sigma) - cscale(y, p.rho))
        put(&out[4], i, cscale(y, -p.sigma))


cdef void _heston_rows(
    SquareRoot p, double t, const double* u, Py_ssize_t n, const Py_ssize_t[::1] targets,
    double[:, :, ::1] work,
) noexcept nogil:
    cdef Complexes[HESTON] gradient
    cdef Py_ssize_t batch, j
    cdef size_t size = BATCH * sizeof(double)
    for batch in range(n // BATCH):
        _heston_gradient(p, t, u + batch * BATCH, gradient)
        for j in range(targets.shape[0]):
            if targets[j] >= 0:
                memcpy(&work[IN_K + j, 0, batch * BATCH], gradient[targets[j]].re, size)
                memcpy(&work[IN_K + j, 1, batch * BATCH], gradient[targets[j]].im, size)


cdef int _combine(
    terms, Py_ssize_t e, const double* u, Py_ssize_t n, double* re, double* im
) except -1:
    """Add up the logs of some transforms, each times its weight; equal ones cancel exactly."""
    cdef double[MAX_TERMS] part_re, part_im
    cdef Transform transform
    cdef double weight, unit = terms[0][0] if terms else 0.0
    cdef Py_ssize_t i
    for i in range(n):
        re[i] = im[i] = 0.0
    for weight, transform in terms:
        weight /= unit
        with nogil:
            transform.log_values(e, u, part_re, part_im, n)
            for i in range(n):
                re[i] += weight * part_re[i]
                im[i] += weight * part_im[i]
    for i in range(n):
        re[i] *= unit
        im[i] *= unit
    return 0


cdef void _multiply(const Series* s, vec re, vec im) noexcept nogil:
    """Turn factors into the terms of a derivative's series; the factor at u = 0 stays."""
    cdef Py_ssize_t n
    cdef double real
    for n in range(1, s.terms):
        real = re[n] * s.re[n] - im[n] * s.im[n]
        im[n] = re[n] * s.im[n] + im[n] * s.re[n]
        re[n] = real


cdef void _strikes(
    const Series* s, StrikeTable table, Py_ssize_t first, Py_ssize_t count, double shift,
    double unit, double per, bint digital, double[:, :, ::1] work, double[:, :, ::1] out,
) noexcept nogil:
    """Fill in the results of ``count`` options, at most WIDTH, from position ``first``."""
    cdef double[WIDTH] k, inside, w_re, w_im, gain, level, slope, curvature
    cdef Py_ssize_t i, j, at, row
    cdef double half = 0.5 * s.period
    cdef double top_frequency = s.terms * M_PI / half + 1.0
    cdef double origin = (1.0 if digital else 2.0) * exp(s.log_origin) / half
    cdef double copies = 1.0 / expm1(half)
    cdef double g, sign, m, m1, m2, ratio
    fill_moneyness(table, first, first + count, shift, k)
    rotations(s, k, inside, w_re, w_im)
    for i in range(WIDTH):
        g = vexp((-0.5 if digital else 0.5) * inside[i])
        gain[i] = select(k[i] == inside[i], g, 0.0) if s.terms else 0.0
    rotate_sum(s.re, s.im, s.terms, w_re, w_im, level)
    rotate_sum(&work[0, 0, 0], &work[0, 1, 0], s.terms, w_re, w_im, slope)
    rotate_sum(&work[1, 0, 0], &work[1, 1, 0], s.terms, w_re, w_im, curvature)
    for i in range(count):
        at = table.order[first + i]
        sign = table.signs[first + i]
        g = gain[i]
        m = level[i] + origin
        if digital:  # m is P(x > k), and m1 and m2 are its derivatives
            m1 = g * (slope[i] - 0.5 * m)
            m2 = g * (curvature[i] - slope[i] + 0.25 * m)
            m = g * m - copies if g > 0.0 else <double> (k[i] < 0.0)
            out[VALUE, PRICE, at] = unit * (0.5 - 0.5 * sign + sign * m)
            out[VALUE, DELTA, at] = -unit * sign * m1
            out[VALUE, GAMMA, at] = unit * sign * (m1 + m2)
            out[VALUE, DISCOUNT, at] = out[VALUE, PRICE, at] + unit * sign * m1
        else:  # m is E[min(e^x, e^k)], and m2 the density of x
            ratio = g * g if g > 0.0 else exp(k[i])
            m1 = g * (0.5 * m + slope[i]) - ratio * copies if g > 0.0 else ratio * (k[i] < 0.0)
            m2 = g * (0.25 * m - curvature[i])
            m = g * m - (1.0 + ratio) * copies if g > 0.0 else vmin(ratio, 1.0)
            out[VALUE, PRICE, at] = unit * ((1.0 if sign > 0.0 else ratio) - m)
            out[VALUE, DELTA, at] = unit * ((sign > 0.0) - m + m1)
            out[VALUE, GAMMA, at] = unit * m2
            out[VALUE, DISCOUNT, at] = unit * ((sign < 0.0) * ratio - m1)
        m = unit * (s.error + g * (s.tail + SUM_ROUNDING))
        out[ERROR, PRICE, at] = m
        out[ERROR, DISCOUNT, at] = m * top_frequency
        out[ERROR, DELTA, at] = m * top_frequency * per
        out[ERROR, GAMMA, at] = m * (top_frequency * per) ** 2
        out[VALUE, DELTA, at] *= per
        out[VALUE, GAMMA, at] *= per * per
    for j in range(IN_K, work.shape[0]):
        row = FIXED + j - IN_K
        rotate_sum(&work[j, 0, 0], &work[j, 1, 0], s.terms, w_re, w_im, level)
        for i in range(count):
            at = table.order[first + i]
            sign = table.signs[first + i] if digital else -1.0
            out[VALUE, row, at] = unit * sign * gain[i] * (level[i] + origin * work[j, 0, 0])
            out[ERROR, row, at] = out[ERROR, PRICE, at] * work[j, 1, 0]


def differentiate(
    Transform transform, StrikeTable table, double scale, const double[::1] log_asset,
    const double[::1] log_discount, double tol, bint precise, bint digital, double negligible,
    list directions, heston, const double[::1] expiries,
):
    """Return an array (2, 4 + len(directions), option) of derivatives and of their errors.

    Its rows are the derivative in the log of the discount factor, the price, its two derivatives
    in ``scale``, and the derivative through the transform along each direction. A
    direction is a list of (weight, Transform) whose logs add up to the derivative of the
    transform's log, or the position of a parameter in ``heston`` (v0, kappa, theta, sigma, rho).
    Derivatives converge more slowly than prices, the more so the smaller the variance, and
    ``precise`` tightens ``tol`` to make up for it.

    Returns None if a series is too long, or diverges at a modulus that is not ``negligible``;
    and, if ``precise``, where an expiry ahead has no variance, so that prices have kinks.
    """
    result = np.empty((2, FIXED + len(directions), table.order.shape[0]))
    cdef double[:, :, ::1] out = result
    # The factors of the series: the two derivatives in k, then the directions.
    cdef double[:, :, ::1] work = np.empty((IN_K + len(directions), 2, MAX_TERMS))
    cdef const Py_ssize_t[::1] targets = np.array(
        [d if type(d) is int else -1 for d in directions], dtype=np.intp)
    cdef bint analytic = heston is not None
    cdef SquareRoot p = square_root(0.0, 0.0, 0.0, 0.0, 0.0)
    cdef Series s
    cdef double[MAX_TERMS] u
    cdef Py_ssize_t e, i, j, n, first, last
    cdef Forward f
    cdef double low, high, allowed, step, size, variance = 1.0
    if analytic:
        p = square_root(heston[0], heston[1], heston[2], heston[3], heston[4])
    for e in range(table.starts.shape[0] - 1):
        checkpoint()
        if precise:
            variance = transform.variance(e)
            if expiries[e] > 0.0 and not variance > 0.0:
                return None
        first, last = table.starts[e], table.starts[e + 1]
        f = forward_of(scale, log_asset[e], log_discount[e], tol, digital)
        low, high = table.extremes[e, 0] + f.shift, table.extremes[e, 1] + f.shift
        with nogil:
            allowed = f.allowed
            if precise:
                allowed *= PRECISE_SHARE * vmin(sqrt(variance), 1.0)
            allowed = vmax(allowed, TIGHTEST_TOL)
            expand(&s, transform, e, low, high, allowed, digital, NULL, NULL)
            n = max((s.terms + BATCH - 1) // BATCH, 1) * BATCH
            step = 2.0 * M_PI / s.period
            for i in range(n):
                u[i] = step * <int> i
                work[0, 0, i] = work[1, 1, i] = 0.0
                work[0, 1, i] = -u[i]
                work[1, 0, i] = -u[i] * u[i]
            if analytic:
                _heston_rows(p, expiries[e], u, n, targets, work)
        if s.outcome == TOO_LONG or (s.outcome == DIVERGED and not exp(s.floor) < negligible):
            return None
        for j in range(targets.shape[0]):
            if targets[j] < 0:
                _combine(directions[j], e, u, n, &work[IN_K + j, 0, 0], &work[IN_K + j, 1, 0])
        with nogil:
            for j in range(work.shape[0]):
                i = max(s.terms - 1, 0)
                size = fabs(work[j, 0, i]) + fabs(work[j, 1, i])
                _multiply(&s, &work[j, 0, 0], &work[j, 1, 0])
                work[j, 1, 0] = size  # the factor at the cut scales the error
            while first < last:
                n = min(<Py_ssize_t> WIDTH, last - first)
                _strikes(&s, table, first, n, f.shift, f.unit, 1.0 / scale, digital, work, out)
                first += n
    return result
