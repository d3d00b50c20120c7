"""Derivatives of option prices, by differentiating the series of ``series`` term by term."""

import numpy as np

from libc.math cimport INFINITY, M_PI, exp, fabs, sqrt
from libc.string cimport memcpy

from qpricing._kernels.fourier.knots cimport CHUNK, interpolate, roughness
from qpricing._kernels.fourier.remainder cimport Remainder, find_effects
from qpricing._kernels.fourier.series cimport (
    DIVERGED, MAX_TERMS, SUM_ROUNDING, TOO_LONG, WIDTH, Forward, Series, StrikeTable, add_up,
    expand, fill_moneyness, forward_of, rotations,
)
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.sums cimport add_scaled
from qpricing._kernels.maths.vmath cimport select, vec, vexp, vexpm1, vmax, vmin
from qpricing._kernels.transforms.complexes cimport Complexes, clear
from qpricing._kernels.transforms.heston_slopes cimport SLOPES, Gradient
from qpricing._kernels.transforms.transform cimport BATCH, Transform

cdef extern from *:
    # of the tolerance, per unit of deviation; trades terms for digits
    const double PRECISE_SHARE "0.03"
    const double TIGHTEST_TOL "1e-16"  # any less is lost in rounding

cdef enum:
    FIXED = 4  # rows of the result before those of the parameters
    IN_K = 2  # rows of factors, the derivatives in k, before those of the parameters

cdef enum:  # the planes of the result
    VALUE, ERROR

cdef enum:  # and its FIXED rows
    DISCOUNT, PRICE, DELTA, GAMMA

cdef struct Row:
    # The factors that take a series' terms to those of one of its derivatives, and then the latter
    double re[MAX_TERMS]
    double im[MAX_TERMS]
    double at_cut  # the size of the last factor, which scales the series' error
    double roughness  # of the factors' interpolation
    bint is_zero


cdef int _add_logs(
    terms, Transform centre, const Complexes* known, Py_ssize_t e, const double* u, Py_ssize_t n,
    double* re, double* im,
) except -1:
    """Add the logs of some transforms, each times its weight; equal ones cancel exactly.

    ``known`` is NULL, or holds those of ``centre``.
    """
    cdef double[MAX_TERMS] part_re, part_im, sum_re, sum_im
    cdef Transform transform
    cdef double weight, unit = terms[0][0]
    cdef Py_ssize_t i
    for i in range(n):
        sum_re[i] = sum_im[i] = 0.0
    for weight, transform in terms:
        weight /= unit
        with nogil:
            if transform is centre and known != NULL:
                memcpy(part_re, known.re, sizeof(known.re))
                memcpy(part_im, known.im, sizeof(known.im))
            else:
                transform.log_values(e, u, part_re, part_im, n)
            add_scaled(sum_re, part_re, weight, n)
            add_scaled(sum_im, part_im, weight, n)
    add_scaled(re, sum_re, unit, n)
    add_scaled(im, sum_im, unit, n)
    return 0


cdef class _Factors:
    """The derivatives of the log of a transform along some directions, at the terms of a series."""

    cdef Transform transform
    cdef list directions
    cdef Gradient gradient
    cdef Row* rows  # the two derivatives in k, and then the directions
    cdef Py_ssize_t count
    cdef unsigned char[::1] room

    def __init__(self, Transform transform, list directions, Gradient gradient):
        cdef Py_ssize_t j
        self.transform, self.directions, self.gradient = transform, directions, gradient
        self.count = IN_K + len(directions)
        self.room = np.empty(self.count * sizeof(Row), dtype=np.uint8)
        self.rows = <Row*> &self.room[0]
        for j, direction in enumerate(directions, IN_K):
            self.rows[j].is_zero = direction[0] is None and not direction[1]

    cdef int _evaluate(
        self, Py_ssize_t e, const double* u, Py_ssize_t first, Py_ssize_t n, const Complexes* known
    ) except -1:
        """Fill n entries of each direction's row from ``first`` on; n is a multiple of BATCH."""
        cdef Complexes[SLOPES + 1] gradient  # the last is 0
        cdef Py_ssize_t batch, j, parameter
        cdef Row* row
        clear(&gradient[SLOPES])
        for batch in range(n // BATCH):
            if self.gradient is not None:
                self.gradient.fill(e, u + batch * BATCH, gradient)
            for j in range(IN_K, self.count):
                given = self.directions[j - IN_K][0]
                parameter, row = SLOPES if given is None else given, self.rows + j
                memcpy(&row.re[first + batch * BATCH], gradient[parameter].re, sizeof(known.re))
                memcpy(&row.im[first + batch * BATCH], gradient[parameter].im, sizeof(known.im))
        for j in range(IN_K, self.count):
            terms, row = self.directions[j - IN_K][1], self.rows + j
            if terms:
                _add_logs(terms, self.transform, known, e, u, n, &row.re[first], &row.im[first])
        return 0

    cdef int fill(self, const Series* s, Py_ssize_t e) except -1:
        """Find every row, by the series' own knots as far as they go."""
        cdef double[MAX_TERMS] u
        cdef Complexes at_knots
        cdef double step = 2.0 * M_PI / s.period
        cdef Py_ssize_t i, j, covered = 0, n = max((s.terms + BATCH - 1) // BATCH, 1) * BATCH
        cdef Row* row
        for j in range(self.count):
            self.rows[j].roughness = 0.0
        if s.knots != NULL:
            covered = min(s.knots.covered, n)
            for i in range(BATCH):
                u[i] = step * s.knots.places[i]
            self._evaluate(e, u, 0, BATCH, &s.logs)
            for j in range(IN_K, self.count):
                row = self.rows + j
                memcpy(at_knots.re, row.re, sizeof(at_knots.re))
                memcpy(at_knots.im, row.im, sizeof(at_knots.im))
                row.roughness = roughness(s.knots, at_knots.re, at_knots.im)
                for i in range((min(covered, s.terms) + CHUNK - 1) // CHUNK):
                    interpolate(s.knots, at_knots.re, at_knots.im, i * CHUNK, &row.re[i * CHUNK],
                                &row.im[i * CHUNK])
        for i in range(n):
            u[i] = step * <int> i
            self.rows[0].re[i] = self.rows[1].im[i] = 0.0
            self.rows[0].im[i] = -u[i]
            self.rows[1].re[i] = -u[i] * u[i]
        if covered < n:
            self._evaluate(e, &u[covered], covered, n - covered, NULL)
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
    const Series* s, StrikeTable table, Py_ssize_t first, Py_ssize_t count, Forward f, double per,
    bint digital, bint in_curves, _Factors factors, double[:, :, ::1] out,
) noexcept nogil:
    """Fill in the results of ``count`` options, at most WIDTH, from position ``first``."""
    cdef double[WIDTH] k, inside, w_re, w_im, gain, level, slope, curvature, errors
    cdef const Row* rows = factors.rows
    cdef Py_ssize_t i, j, at
    cdef double half = 0.5 * s.period
    cdef double top_frequency = s.terms * M_PI / half + 1.0
    cdef double origin = (1.0 if digital else 2.0) * vexp(s.log_origin) / half
    cdef double copies = 1.0 / vexpm1(half)
    cdef double g, sign, m, m1, m2, ratio, unit = f.unit
    fill_moneyness(table, first, first + count, f.shift, k)
    rotations(s, k, inside, w_re, w_im)
    for i in range(WIDTH):
        g = vexp((-0.5 if digital else 0.5) * inside[i])
        gain[i] = select(k[i] == inside[i], g, 0.0) if s.terms else 0.0
        slope[i] = curvature[i] = 0.0
    add_up(s, s.re, s.im, w_re, w_im, level, count)
    if in_curves:
        add_up(s, rows[0].re, rows[0].im, w_re, w_im, slope, count)
        add_up(s, rows[1].re, rows[1].im, w_re, w_im, curvature, count)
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
        errors[i] = m = unit * (s.error + g * (s.tail + SUM_ROUNDING))
        out[ERROR, PRICE, at] = m
        out[ERROR, DISCOUNT, at] = m * top_frequency
        out[ERROR, DELTA, at] = m * top_frequency * per
        out[ERROR, GAMMA, at] = m * (top_frequency * per) ** 2
        out[VALUE, DELTA, at] *= per
        out[VALUE, GAMMA, at] *= per * per
        gain[i] *= unit * (sign if digital else -1.0)
    for j in range(IN_K, factors.count):
        add_up(s, rows[j].re, rows[j].im, w_re, w_im, level, 0 if rows[j].is_zero else count)
        m, m1, m2 = origin * rows[j].re[0], rows[j].at_cut, rows[j].roughness * s.interpolated
        for i in range(count):
            at = table.order[first + i]
            out[VALUE, FIXED + j - IN_K, at] = gain[i] * (level[i] + m)
            out[ERROR, FIXED + j - IN_K, at] = errors[i] * m1 + fabs(gain[i]) * m2


def differentiate(
    Transform transform, StrikeTable table, double scale, const double[::1] log_asset,
    const double[::1] log_discount, double tol, bint precise, bint digital, double negligible,
    list directions, Gradient gradient, const double[::1] expiries, bint in_curves, double missed,
    double[::1] effects,
):
    """Return an array (2, 4 + len(directions), option) of derivatives and of their errors.

    Its rows are the derivative in the log of the discount factor, the price, its two derivatives
    in ``scale``, and the derivative through the transform along each direction. Without
    ``in_curves`` the first, third and fourth mean nothing.

    A direction starts with two parts, which add up to the derivative of the transform's log: None
    or a row of ``gradient``, and a list of (weight, Transform).

    Derivatives converge more slowly than prices, the more so the smaller the variance,
    and ``precise`` tightens ``tol`` to make up for it. ``missed`` is the share of ``tol`` by which
    the transform itself may be off. ``effects`` is None, or as in ``series_prices.invert``.

    Returns None if a series is too long, or diverges at a modulus that is not ``negligible``; if
    any figure is not finite; and, if ``precise``, where an expiry ahead has no variance, so that
    prices have kinks.
    """
    result = np.empty((2, FIXED + len(directions), table.order.shape[0]))
    cdef double[:, :, ::1] out = result
    cdef _Factors factors = _Factors(transform, directions, gradient)
    cdef unsigned char[::1] room = np.empty(
        1 if effects is None else sizeof(Remainder), dtype=np.uint8)
    cdef Remainder* rest = <Remainder*> &room[0]
    cdef double* rest_re = NULL if effects is None else &rest.re[0][0]
    cdef Series s
    cdef Forward f
    cdef Row* row
    cdef Py_ssize_t e, j, n, first, last
    cdef bint unfinished = False
    cdef double low, high, allowed, variance = 1.0
    for e in range(table.starts.shape[0] - 1):
        checkpoint()
        if precise:
            variance = transform.variance(e)
            if expiries[e] > 0.0 and not variance > 0.0:
                return None
        first, last = table.starts[e], table.starts[e + 1]
        f = forward_of(scale, log_asset[e], log_discount[e], tol, digital)
        low, high = table.extremes[e, 0] + f.shift, table.extremes[e, 1] + f.shift
        allowed = f.allowed * (PRECISE_SHARE * vmin(sqrt(variance), 1.0) if precise else 1.0)
        with nogil:
            expand(&s, transform, e, low, high, vmax(allowed, TIGHTEST_TOL), digital, rest_re,
                   NULL if rest_re == NULL else &rest.im[0][0])
            if rest_re != NULL:
                find_effects(rest, &s, transform, table, e, f, digital, &effects[0])
        if s.outcome == TOO_LONG or (s.outcome == DIVERGED and not exp(s.floor) < negligible):
            return None
        s.error += missed * f.allowed
        factors.fill(&s, e)
        with nogil:
            for j in range(factors.count):
                row, n = factors.rows + j, max(s.terms - 1, 0)
                row.at_cut = fabs(row.re[n]) + fabs(row.im[n])
                _multiply(&s, row.re, row.im)
            while first < last:
                n = min(<Py_ssize_t> WIDTH, last - first)
                _strikes(&s, table, first, n, f, 1.0 / scale, digital, in_curves, factors, out)
                first += n
    cdef const double* figures = &out[0, 0, 0]
    for j in range(2 * out.shape[1] * out.shape[2]):
        unfinished |= not fabs(figures[j]) < INFINITY
    return None if unfinished else result
