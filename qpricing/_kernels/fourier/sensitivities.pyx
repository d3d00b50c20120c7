"""Derivatives of option prices, by differentiating the series of ``series`` term by term."""

import numpy as np

from libc.math cimport M_PI, exp, expm1, fabs, log, sqrt
from libc.string cimport memcpy

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport cexpm1, cinv, clog1p, cnorm, cscale, cselect, cshift
from qpricing._kernels.transforms.riccati cimport Riccati, SquareRoot, heston_riccati, square_root
from qpricing._kernels.fourier.series cimport (
    DIVERGED, MAX_TERMS, TOO_LONG, WIDTH, StrikeTable, Series, expand, rotate_sum,
)
from qpricing._kernels.transforms.transform cimport BATCH, Transform
from qpricing._kernels.maths.vmath cimport (
    const_vec, make_complex, select, vcis, vec, vexp, vmax, vmin,
)

cdef enum:
    FIXED = 4  # rows of the result before those of the parameters
    HESTON = 5

cdef struct Parts:
    double re[BATCH]
    double im[BATCH]


cdef inline double complex _get(const Parts* x, Py_ssize_t i) noexcept nogil:
    return make_complex(x.re[i], x.im[i])


cdef inline void _put(Parts* x, Py_ssize_t i, double complex value) noexcept nogil:
    x.re[i] = value.real
    x.im[i] = value.imag


cdef void _heston_gradient(SquareRoot p, double t, const_vec u, Parts* out) noexcept nogil:
    """The derivatives of the log of Heston's transform in v0, kappa, theta, sigma and rho.

    With the names of riccati.pxd, D = alpha span / (1 + y) and its integral is
    root (t - span L), where L = log(1 + y) / y. Both depend on beta and sigma^2 alone.
    """
    cdef Parts roots, inverses, spans, rates, lifts, means, bends
    cdef Parts[2] partials  # of v0 D + kappa theta (integral of D), in beta and in sigma^2
    cdef Py_ssize_t i, which
    cdef double alpha, pick, sigma2 = p.sigma * p.sigma
    cdef double complex fall, y, over, mean, near, root, span, d_d, d_root, d_span, d_y
    cdef Riccati r
    for i in range(BATCH):
        r = heston_riccati(p, make_complex(0.5, u[i]))
        fall = cexpm1(cscale(r.d, -t))
        over = cinv(r.d)
        _put(&roots, i, r.root)
        _put(&inverses, i, over)
        _put(&spans, i, -fall * over)
        _put(&rates, i, (cscale(cshift(fall, 1.0), t) + fall * over) * over)  # d span / d d
        _put(&lifts, i, cscale(r.root * fall * over, -0.5 * sigma2))
    for i in range(BATCH):
        y = _get(&lifts, i)
        over = cinv(y)
        mean = clog1p(y) * over
        near = cshift(y * cshift(y * cshift(cscale(y, 0.8), -0.75), 2.0 / 3.0), -0.5)
        _put(&means, i, cselect(cnorm(y) < 1e-200, make_complex(1.0, 0.0), mean))
        _put(&bends, i, cselect(cnorm(y) < 1e-6, near, (cinv(cshift(y, 1.0)) - mean) * over))
    for which in range(2):
        pick = which
        for i in range(BATCH):
            alpha = -0.5 * (u[i] * u[i] + 0.25)
            root, span, mean = _get(&roots, i), _get(&spans, i), _get(&means, i)
            over = _get(&inverses, i)
            d_d = over * make_complex(
                (1.0 - pick) * (p.kappa - 0.5 * p.rho * p.sigma) - pick * alpha,
                (pick - 1.0) * p.rho * p.sigma * u[i])
            d_root = root * over * cshift(cscale(root, 0.5 * pick), pick - 1.0)
            d_span = _get(&rates, i) * d_d
            d_y = cscale(d_root * span + root * d_span, 0.5 * sigma2)
            d_y = d_y + cscale(root * span, 0.5 * pick)
            over = cinv(cshift(_get(&lifts, i), 1.0))
            near = d_root * cshift(-span * mean, t) - root * (
                d_span * mean + span * _get(&bends, i) * d_y)
            _put(&partials[which], i, cscale(near, p.kappa * p.theta)
                 + cscale((d_span - span * over * d_y) * over, p.v0 * alpha))
    for i in range(BATCH):
        span = _get(&spans, i)
        near = _get(&roots, i) * cshift(-span * _get(&means, i), t)
        y = _get(&partials[0], i) * make_complex(0.5, u[i])
        alpha = -0.5 * (u[i] * u[i] + 0.25)
        _put(&out[0], i, cscale(span * cinv(cshift(_get(&lifts, i), 1.0)), alpha))
        _put(&out[1], i, _get(&partials[0], i) + cscale(near, p.theta))
        _put(&out[2], i, cscale(near, p.kappa))
        _put(&out[3], i, cscale(_get(&partials[1], i), 2.0 * p.sigma) - cscale(y, p.rho))
        _put(&out[4], i, cscale(y, -p.sigma))


cdef void _heston_rows(
    SquareRoot p, double t, const double* u, Py_ssize_t n, const Py_ssize_t[::1] targets,
    double[:, :, ::1] work,
) noexcept nogil:
    cdef Parts[HESTON] gradient
    cdef Py_ssize_t batch, j
    for batch in range(n // BATCH):
        _heston_gradient(p, t, u + batch * BATCH, gradient)
        for j in range(targets.shape[0]):
            if targets[j] >= 0:
                memcpy(&work[2 + j, 0, batch * BATCH], gradient[targets[j]].re, 8 * BATCH)
                memcpy(&work[2 + j, 1, batch * BATCH], gradient[targets[j]].im, 8 * BATCH)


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
    double unit,
    double per, bint digital, double[:, :, ::1] work, double[:, :, ::1] out,
) noexcept nogil:
    """Fill in the results of ``count`` options, at most WIDTH, from position ``first``."""
    cdef double[WIDTH] k, inside, w_re, w_im, gain, level, slope, curve
    cdef Py_ssize_t i, j, at
    cdef double half = 0.5 * s.period, top = s.terms * M_PI / half + 1.0
    cdef double origin = (1.0 if digital else 2.0) * exp(s.log_origin) / half
    cdef double copies = 1.0 / expm1(half)
    cdef double g, sign, m, m1, m2, ratio
    cdef double complex w
    for i in range(WIDTH):
        k[i] = table.log_strikes[first + min(i, count - 1)] + shift
    for i in range(WIDTH):
        inside[i] = vmin(vmax(k[i], s.low), s.high)
        w = vcis(-M_PI / half * inside[i])
        w_re[i] = w.real
        w_im[i] = w.imag
        g = vexp((-0.5 if digital else 0.5) * inside[i])
        gain[i] = select(k[i] == inside[i], g, 0.0) if s.terms else 0.0
    rotate_sum(s.re, s.im, s.terms, w_re, w_im, level)
    rotate_sum(&work[0, 0, 0], &work[0, 1, 0], s.terms, w_re, w_im, slope)
    rotate_sum(&work[1, 0, 0], &work[1, 1, 0], s.terms, w_re, w_im, curve)
    for i in range(count):
        at, sign, g = table.order[first + i], table.signs[first + i], gain[i]
        m = level[i] + origin
        if digital:  # m is P(x > k), and m1 and m2 are its derivatives
            m1, m2 = g * (slope[i] - 0.5 * m), g * (curve[i] - slope[i] + 0.25 * m)
            m = g * m - copies if g > 0.0 else <double> (k[i] < 0.0)
            out[0, 1, at] = unit * (0.5 - 0.5 * sign + sign * m)
            out[0, 2, at] = -unit * sign * m1
            out[0, 3, at] = unit * sign * (m1 + m2)
            out[0, 0, at] = out[0, 1, at] + unit * sign * m1
        else:  # m is E[min(e^x, e^k)], and m2 the density of x
            ratio = g * g if g > 0.0 else exp(k[i])
            m1 = g * (0.5 * m + slope[i]) - ratio * copies if g > 0.0 else ratio * (k[i] < 0.0)
            m2 = g * (0.25 * m - curve[i])
            m = g * m - (1.0 + ratio) * copies if g > 0.0 else vmin(ratio, 1.0)
            out[0, 1, at] = unit * ((1.0 if sign > 0.0 else ratio) - m)
            out[0, 2, at] = unit * ((sign > 0.0) - m + m1)
            out[0, 3, at] = unit * m2
            out[0, 0, at] = unit * ((sign < 0.0) * ratio - m1)
        m = unit * (s.error + g * (s.tail + 2e-15))
        out[1, 1, at] = m
        out[1, 0, at] = m * top
        out[1, 2, at] = m * top * per
        out[1, 3, at] = m * (top * per) ** 2
        out[0, 2, at] *= per
        out[0, 3, at] *= per * per
    for j in range(2, work.shape[0]):
        rotate_sum(&work[j, 0, 0], &work[j, 1, 0], s.terms, w_re, w_im, level)
        for i in range(count):
            at = table.order[first + i]
            sign = table.signs[first + i] if digital else -1.0
            out[0, j + 2, at] = unit * sign * gain[i] * (level[i] + origin * work[j, 0, 0])
            out[1, j + 2, at] = out[1, 1, at] * work[j, 1, 0]


def differentiate(
    Transform transform, StrikeTable table, double scale, const double[::1] log_asset,
    const double[::1] log_discount, double tol, bint sharp, bint digital, double negligible,
    list directions, heston, const double[::1] expiries,
):
    """Return an array (2, 4 + len(directions), option) of derivatives and of their errors.

    Its rows are the derivative in the log of the discount factor, the price, its two derivatives
    in ``scale``, and the derivative through the transform along each direction. A
    direction is a list of (weight, Transform) whose logs add up to the derivative of the
    transform's log, or the position of a parameter in ``heston`` (v0, kappa, theta, sigma, rho).
    Derivatives converge more slowly than prices, the more so the smaller the variance, and
    ``sharp`` tightens ``tol`` to make up for it.

    Returns None if a series is too long, or diverges at a modulus that is not ``negligible``;
    and, if ``sharp``, where an expiry ahead has no variance, so that prices have kinks.
    """
    result = np.empty((2, FIXED + len(directions), table.order.shape[0]))
    cdef double[:, :, ::1] out = result
    # The factors of the series: the two derivatives in k, then the directions.
    cdef double[:, :, ::1] work = np.empty((2 + len(directions), 2, MAX_TERMS))
    cdef const Py_ssize_t[::1] targets = np.array(
        [d if type(d) is int else -1 for d in directions], dtype=np.intp)
    cdef bint analytic = heston is not None
    cdef SquareRoot p = square_root(0.0, 0.0, 0.0, 0.0, 0.0)
    cdef Series s
    cdef double[MAX_TERMS] u
    cdef Py_ssize_t e, i, j, n, first, last
    cdef double shift, unit, low, high, size, variance = 1.0
    if analytic:
        p = square_root(heston[0], heston[1], heston[2], heston[3], heston[4])
    for e in range(table.starts.shape[0] - 1):
        checkpoint()
        if sharp:
            variance = transform.variance(e)
            if expiries[e] > 0.0 and not variance > 0.0:
                return None
        first, last = table.starts[e], table.starts[e + 1]
        shift = log_discount[e] - log_asset[e] - log(scale)
        unit = exp(log_discount[e]) if digital else scale * exp(log_asset[e])
        low = high = table.log_strikes[first]
        with nogil:
            for j in range(first, last):
                low = vmin(low, table.log_strikes[j])
                high = vmax(high, table.log_strikes[j])
            size = vmin(tol * (1.0 if digital else scale) / unit, 1e-3)
            if sharp:
                size *= 0.03 * vmin(sqrt(variance), 1.0)
            expand(
                &s, transform, e, low + shift, high + shift, vmax(size, 1e-16), digital, NULL, NULL)
            n = max((s.terms + BATCH - 1) // BATCH, 1) * BATCH
            size = 2.0 * M_PI / s.period
            for i in range(n):
                u[i] = size * <int> i
                work[0, 0, i] = work[1, 1, i] = 0.0
                work[0, 1, i] = -u[i]
                work[1, 0, i] = -u[i] * u[i]
            if analytic:
                _heston_rows(p, expiries[e], u, n, targets, work)
        if s.outcome == TOO_LONG or s.outcome == DIVERGED and not exp(s.floor) < negligible:
            return None
        for j in range(targets.shape[0]):
            if targets[j] < 0:
                _combine(directions[j], e, u, n, &work[2 + j, 0, 0], &work[2 + j, 1, 0])
        with nogil:
            for j in range(work.shape[0]):
                i = max(s.terms - 1, 0)
                size = fabs(work[j, 0, i]) + fabs(work[j, 1, i])
                _multiply(&s, &work[j, 0, 0], &work[j, 1, 0])
                work[j, 1, 0] = size  # the factor at the cut scales the error
            while first < last:
                n = min(<Py_ssize_t> WIDTH, last - first)
                _strikes(&s, table, first, n, shift, unit, 1.0 / scale, digital, work, out)
                first += n
    return result
