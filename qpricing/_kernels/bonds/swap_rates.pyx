"""The local variance of a swap rate in a market of displaced Libors, as a Taylor series.

Each Libor is a function of a coordinate y of unit volatility, and these have the correlations C.
The swap rate S(y) is a martingale under the annuity's measure, where y has a drift mu(y). With
S's gradient g and Hessian H, its variance is v = g C g, and m = C g is its likeliest direction.
Projecting v on x = S - S(0), in units in which v is 1 today, gives

    E[v | x at time t] = 1 + 2 skew x + square x^2 + cube x^3 + (growth + tilt x) t + ...

The terms in x alone are those of v on the shortest way to x. The other two match the second and
the third moment of x, by Ito's formula; S's own drift of 0 removes the traces of its derivatives.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.sums cimport add_scaled, dot_in_lanes
from qpricing._kernels.maths.vmath cimport const_vec, vec, vmax

cdef extern from *:
    const double STEP "1e-2"  # of the differences along m, in y; less if a vol is above 1

cdef enum:
    VECTORS = 11  # of a Swap

cdef struct Figures:
    double early, late, skew, square, cube, growth, tilt, lognormal, basket

cdef struct Swap:
    # Libor j of the n lies between bonds j and j + 1.
    Py_ssize_t n
    double unit  # of the rate
    const double* holdings
    const double* annuity
    const double* growths
    const double* terms
    double* correlation  # C
    double* product  # C H
    double* vol  # of the log of each 1 + tau L
    double* vol_slope  # its derivative in y
    double* swap_tail
    double* annuity_tail
    double* gradient  # g
    double* annuity_gradient  # of its log
    double* direction  # today's m
    double* bent  # today's H m
    double* swerve  # today's C H m
    double* own_direction  # m where the swap has moved to
    double* spare

cdef struct Probe:
    # What is differenced along today's m, at one point.
    double along  # m H m
    double across  # m H C H m, where the second H is today's
    double trace  # of (C H)^2
    double drift  # of v


cdef double _dot(const_vec left, const_vec right, Py_ssize_t n) noexcept nogil:
    return dot_in_lanes(left, right, n, 1)


cdef void _times(const_vec left, const_vec matrix, vec out, Py_ssize_t n) noexcept nogil:
    """A row vector times a matrix."""
    cdef Py_ssize_t j, k
    for k in range(n):
        out[k] = 0.0
    for j in range(n):
        add_scaled(out, matrix + j * n, left[j], n)


cdef void _move(Swap* s, double distance) noexcept nogil:
    """Set the gradients of S and of the log annuity, and their parts, at y = distance m."""
    cdef double bond = 1.0, swap = s.holdings[0], annuity = s.annuity[0]
    cdef double slope, level, y, change, growth, swap_tail = 0.0, annuity_tail = 0.0
    cdef Py_ssize_t j
    for j in range(s.n):
        slope = s.terms[3 * j] * s.terms[3 * j + 1]
        level = s.terms[3 * j] * s.terms[3 * j + 2] + slope * s.growths[j]
        y = distance * s.direction[j]
        change = level * y * (1.0 + 0.5 * slope * y)
        growth = s.growths[j] + change
        s.vol[j] = (level + slope * change) / growth
        s.vol_slope[j] = s.vol[j] * (slope - s.vol[j])
        bond *= s.growths[j] / growth
        s.swap_tail[j] = bond * s.holdings[j + 1]
        s.annuity_tail[j] = bond * s.annuity[j + 1]
        swap += s.swap_tail[j]
        annuity += s.annuity_tail[j]
    # A tail is the value, in annuities, of the bonds that a Libor discounts; the swap is at par.
    for j in range(s.n - 1, -1, -1):
        swap_tail += s.swap_tail[j] / annuity
        annuity_tail += s.annuity_tail[j] / annuity
        s.swap_tail[j] = (swap_tail - swap / annuity * annuity_tail) / s.unit
        s.annuity_tail[j] = annuity_tail
        s.gradient[j] = -s.vol[j] * s.swap_tail[j]
        s.annuity_gradient[j] = -s.vol[j] * annuity_tail


cdef void _bonds_hessian(Swap* s, const_vec tails, const_vec u, vec out) noexcept nogil:
    """The Hessian of the bonds that have these tails, times u."""
    cdef double earlier = 0.0, later = 0.0
    cdef Py_ssize_t j
    for j in range(s.n):
        earlier += s.vol[j] * u[j]
        out[j] = tails[j] * (s.vol[j] * earlier - s.vol_slope[j] * u[j])
    for j in range(s.n - 1, -1, -1):
        out[j] += s.vol[j] * later
        later += s.vol[j] * tails[j] * u[j]


cdef void _hessian(Swap* s, const_vec u, vec out) noexcept nogil:
    """H u."""
    cdef const double* of_annuity = s.annuity_gradient
    cdef double rate_move = _dot(s.gradient, u, s.n), annuity_move = _dot(of_annuity, u, s.n)
    cdef Py_ssize_t j
    _bonds_hessian(s, s.swap_tail, u, out)
    for j in range(s.n):
        out[j] -= s.gradient[j] * annuity_move + of_annuity[j] * rate_move


cdef double _drift_slope(Swap* s, const_vec u, const_vec c_u, const_vec w) noexcept nogil:
    """The derivative of u . mu along w, given C u as well.

    A Libor's driver has the drift C grad log(annuity / the bond at the Libor's end).
    """
    cdef const double* of_annuity = s.annuity_gradient
    cdef double total, from_later
    cdef Py_ssize_t j, n = s.n
    _bonds_hessian(s, s.annuity_tail, w, s.spare)
    total = _dot(c_u, s.spare, n) - _dot(of_annuity, c_u, n) * _dot(of_annuity, w, n)
    for j in range(n):
        from_later = _dot(u + j, s.correlation + j * n + j, n - j)
        total += s.vol_slope[j] * w[j] * from_later
    return total


cdef Probe _probe(Swap* s, double distance) noexcept nogil:
    """Move to y = distance m, and leave C H there in ``product``."""
    cdef double* own = s.own_direction
    cdef Py_ssize_t j, k, n = s.n
    cdef Probe p
    _move(s, distance)
    _hessian(s, s.direction, s.spare)
    p.along = _dot(s.spare, s.direction, n)
    p.across = _dot(s.spare, s.swerve, n)
    for j in range(n):
        _hessian(s, s.correlation + j * n, s.product + j * n)
    p.trace = 0.0
    for j in range(n):
        for k in range(n):
            p.trace += s.product[j * n + k] * s.product[k * n + j]
    _times(s.gradient, s.correlation, own, n)
    p.drift = p.trace - 2.0 * _drift_slope(s, s.gradient, own, own)
    return p


cdef double _cubed_trace(Swap* s) noexcept nogil:
    """The trace of (C H)^3."""
    cdef double* row = s.spare
    cdef double total = 0.0
    cdef Py_ssize_t j, k, n = s.n
    for j in range(n):
        _times(s.product + j * n, s.product, row, n)
        for k in range(n):
            total += row[k] * s.product[k * n + j]
    return total


cdef void _expand(Swap* s, double step, Figures* out) noexcept nogil:
    """Fill in the series, given today's m in units in which v is 1."""
    cdef const double* m = s.direction
    cdef Py_ssize_t n = s.n
    _move(s, 0.0)
    _hessian(s, m, s.bent)
    _times(s.bent, s.correlation, s.swerve, n)
    cdef Probe up = _probe(s, step), down = _probe(s, -step), here = _probe(s, 0.0)
    cdef double per_step = 0.5 / step
    _hessian(s, s.swerve, s.spare)

    # The coefficients of z^3 to z^5 in the greatest z x - (distance to x)^2 / 2.
    cdef double third = 0.5 * here.along
    cdef double fourth = (up.along - down.along) * per_step / 6.0 + 0.5 * here.across
    cdef double fifth = (
        (up.along - 2.0 * here.along + down.along) / (24.0 * step * step)
        + 0.5 * (up.across - down.across) * per_step + 0.5 * _dot(s.swerve, s.spare, n))
    out.skew = here.along
    out.basket = here.trace - here.along * here.along
    out.square = 6.0 * fourth - 12.0 * third * third
    out.cube = 8.0 * fifth - 52.0 * third * fourth + 72.0 * third * third * third
    out.growth = here.drift - out.square

    # Half the second derivative in time of E[x v].
    cdef double moment = (
        (up.drift - down.drift + 0.5 * (up.trace - down.trace)) * per_step + _cubed_trace(s)
        - _drift_slope(s, s.bent, s.swerve, m) - _drift_slope(s, s.gradient, m, s.swerve))
    out.tilt = (
        moment - out.skew * (out.growth + 4.0 * out.square)
        - 3.0 * out.cube)


cdef void _project(Swap* s, double life, Figures* out) noexcept nogil:
    """The first Libor moves for the share ``life`` of the time, which scales its row of C."""
    cdef double* m = s.direction
    cdef Py_ssize_t j, n = s.n
    cdef double variance, slope, weight = SMALL, fastest = 1.0
    for j in range(n):
        m[j] = 0.0
    s.unit = 1.0
    _move(s, 0.0)
    _times(s.gradient, s.correlation, m, n)
    out.early = vmax(_dot(s.gradient, m, n), 0.0)
    out.late = vmax(out.early - s.gradient[0] * (2.0 * m[0] - s.gradient[0]), 0.0)
    variance = life * out.early + (1.0 - life) * out.late
    if variance < SMALL:
        return
    for j in range(n):
        s.correlation[j] = s.correlation[j * n] = life * s.correlation[j]
    _times(s.gradient, s.correlation, m, n)
    s.unit = sqrt(variance)
    for j in range(n):
        m[j] /= s.unit
        slope = s.terms[3 * j] * s.terms[3 * j + 1]
        fastest = vmax(fastest, vmax(slope, fabs(s.vol[j])))
        weight += fabs(s.gradient[j])
        out.lognormal += fabs(s.gradient[j]) * slope * slope * s.correlation[j * n + j]
    out.lognormal /= weight
    _expand(s, STEP / fastest, out)


def project(
    const double[:, ::1] holdings, const double[:, ::1] annuities, const Py_ssize_t[::1] firsts,
    const Py_ssize_t[::1] stops, const double[::1] lives, const double[::1] growths,
    const double[:, ::1] terms, const double[:, ::1] correlation,
):
    """Return a row of figures for each swap, which depends on the Libors ``firsts:stops``.

    ``holdings`` and ``annuities`` are the values, (swap, tenor date), of the bonds in the swap at
    par and in its annuity, per unit of that annuity. The figures are v before and after the first
    Libor fixes, the five coefficients in the order above, the mean of (sigma skew)^2, and the
    part of v's drift that comes from the Libors' moving apart.
    """
    cdef Py_ssize_t i, j, k, first, most = max(np.max(np.subtract(stops, firsts)), 1)
    result = np.zeros((holdings.shape[0], sizeof(Figures) // sizeof(double)))
    cdef double[:, ::1] out = result, scratch = np.empty((VECTORS + 2 * most, most))
    cdef Swap s
    s.vol, s.vol_slope, s.spare = &scratch[0, 0], &scratch[1, 0], &scratch[2, 0]
    s.swap_tail, s.annuity_tail = &scratch[3, 0], &scratch[4, 0]
    s.gradient, s.annuity_gradient = &scratch[5, 0], &scratch[6, 0]
    s.direction, s.own_direction = &scratch[7, 0], &scratch[8, 0]
    s.bent, s.swerve = &scratch[9, 0], &scratch[10, 0]
    s.correlation, s.product = &scratch[<int> VECTORS, 0], &scratch[VECTORS + most, 0]
    with nogil:
        for i in range(holdings.shape[0]):
            checkpoint()
            first, s.n = firsts[i], stops[i] - firsts[i]
            if s.n < 1:
                continue
            s.holdings, s.annuity = &holdings[i, first], &annuities[i, first]
            s.growths, s.terms = &growths[first], &terms[first, 0]
            for j in range(s.n):
                for k in range(s.n):
                    s.correlation[j * s.n + k] = correlation[first + j, first + k]
            _project(&s, lives[i], <Figures*> &out[i, 0])
    return result
