"""Option prices under a CIR rate by matching moments, and by Kim and Kunimoto's expansion.

Both take a table with a row per expiry, and price options whose row is given by ``group``.
"""

import numpy as np

from libc.math cimport copysign, fabs, hypot, sqrt

from qpricing._kernels.maths.floors cimport ROUNDING, SMALL, SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport (
    const_vec, select, vdecay, vexp, vlog, vmax, vmin, vncdf, vnpdf,
)

cdef extern from *:
    const double COVARIANCE_ERROR "3e-6"  # the share of it that the quadrature may leave out
    const double MOST_PER_SD "1e50"  # a larger 1 / sd is the stand-in for an sd of 0

cdef enum:
    TILE = 64  # options, or nodes, side by side

cdef enum:  # the rows of a tile's ``given``; first those of ``cir_moments``
    MEAN, VARIANCE, COVARIANCE, BOND_COVARIANCE, TENOR, VOL, INPUTS

cdef enum:  # and of its ``out``
    PRICE, SENSITIVITY, EXCESS, OUTPUTS

cdef struct Tile:
    double asset[TILE]  # today's value of the underlying
    double cash[TILE]   # and of the strike
    double sign[TILE]
    double given[INPUTS][TILE]
    double out[OUTPUTS][TILE]


def cir_moments(
    parameters, const double[::1] ends, const double[:, ::1] times, const double[:, ::1] weights,
    const double[:, ::1] roots,
):
    """Return per end the mean and the variance of the integral of a CIR rate, and two more sums.

    Those are the integrals of sigma ``roots`` times the rate's mean reversion factor, and times
    minus the bond's loading.
    """
    cdef double r0 = parameters[0], kappa = parameters[1], theta = parameters[2]
    cdef double sigma = parameters[3]
    cdef double speed = hypot(kappa, sqrt(2.0) * sigma)
    result = np.zeros((ends.shape[0], 4))
    cdef double[:, ::1] out = result
    cdef double[3][TILE] terms
    cdef Py_ssize_t e, i, k, tile, first, n
    cdef double convexity = sigma * sigma / (speed + kappa + SMALL)
    cdef double end, h, span
    cdef const_vec t, w, root
    with nogil:
        for e in range(ends.shape[0]):
            end = ends[e]
            out[e, 0] = theta * end + (r0 - theta) * vdecay(kappa, end)
            for tile in range((times.shape[1] + TILE - 1) // TILE):
                first = tile * TILE
                n = min(<Py_ssize_t> TILE, times.shape[1] - first)
                t, w, root = &times[e, first], &weights[e, first], &roots[e, first]
                for i in range(n):
                    h = sigma * vdecay(kappa, end - t[i])
                    span = vdecay(speed, end - t[i])
                    terms[0][i] = w[i] * h * h * (theta + (r0 - theta) * vexp(-kappa * t[i]))
                    terms[1][i] = w[i] * h * root[i]
                    terms[2][i] = -w[i] * sigma * root[i] * span / (1.0 - convexity * span)
                for k in range(3):
                    for i in range(n):
                        out[e, k + 1] += terms[k][i]
    return result


cdef void _matched(Tile* b, double rho, double expand) noexcept nogil:
    """Antonelli's (21) or, with ``expand``, (28): the price, asset times delta, and any excess."""
    cdef Py_ssize_t i
    cdef double moneyness, variance, cov, root_t, sd, rho_sd, w, per_sd, d1, d2
    cdef double side, intrinsic, raw, clipped, sensitivity, strike, density
    for i in range(TILE):
        root_t = vmax(sqrt(b.given[TENOR][i]), SMALL)
        sd = b.given[VOL][i] * root_t
        cov = b.given[COVARIANCE][i] / root_t
        rho_sd = (1.0 - expand) * rho * sd
        variance = (1.0 - expand) * b.given[VARIANCE][i] + 2.0 * rho_sd * cov
        w = (1.0 - expand) * copysign(sqrt(vmax(rho_sd * rho_sd + variance, 0.0)), rho_sd + cov)
        per_sd = 1.0 / sqrt(vmax(sd * sd + variance, SMALL_SQUARED))
        moneyness = vlog(b.asset[i] / vmax(b.cash[i], SMALL_SQUARED)) + b.given[MEAN][i]
        d1 = (moneyness + 0.5 * sd * sd + rho_sd * (w - rho_sd)) * per_sd
        d2 = (moneyness - 0.5 * sd * sd + b.given[BOND_COVARIANCE][i] / root_t * w) * per_sd
        strike = b.cash[i] * vexp(-expand * b.given[MEAN][i])
        # The time value is that of the option out of the money; the expansion is for calls only.
        side = select(b.asset[i] > b.cash[i], 2.0 * expand - 1.0, 1.0)
        intrinsic = vmax(side * (b.asset[i] - b.cash[i]), 0.0)
        sensitivity = side * b.asset[i] * vncdf(side * d1)
        density = b.asset[i] * vnpdf(d1)
        raw = sensitivity - side * strike * vncdf(side * d2)
        raw = raw + expand * rho * cov * density - intrinsic
        clipped = vmin(vmax(raw, 0.0), vmin(b.asset[i], b.cash[i]))
        sensitivity += (density - strike * vnpdf(d2)) * select(per_sd < MOST_PER_SD, per_sd, 0.0)
        sensitivity = select(raw > 0.0, sensitivity, 0.0) + select(side < 0.0, b.asset[i], 0.0)
        b.out[PRICE][i] = clipped + vmax(b.sign[i] * (b.asset[i] - b.cash[i]), 0.0)
        b.out[SENSITIVITY][i] = sensitivity - select(b.sign[i] < 0.0, b.asset[i], 0.0)
        b.out[EXCESS][i] = fabs(raw - clipped) / b.asset[i]


def matched_prices(
    const double[::1] asset, const double[::1] bond, const double[:, ::1] moments,
    const double[::1] tenors, const Py_ssize_t[::1] group, const double[::1] strikes,
    const double[::1] signs, const double[::1] vols, double rho, bint expand,
):
    """Return prices, their derivatives in the log of the asset, errors and the largest excess.

    The columns of ``moments`` are those of ``cir_moments``, with the log of the bond added to
    the first. The excess is how far a price lay outside its bounds, per unit of asset. With
    ``expand`` the formula is Kim and Kunimoto's, and the derivatives are of no use.
    """
    cdef Py_ssize_t size = group.shape[0], tile, i, j, k, e
    result = np.empty((3, size))
    cdef double[:, ::1] out = result
    cdef Tile b
    cdef double root_t, quadrature, worst = 0.0
    with nogil:
        for tile in range((size + TILE - 1) // TILE):
            for i in range(TILE):
                j = min(tile * TILE + i, size - 1)
                e = group[j]
                b.asset[i] = asset[e]
                b.cash[i] = bond[e] * strikes[j]
                b.sign[i] = signs[j]
                for k in range(4):
                    b.given[k][i] = moments[e, k]
                b.given[TENOR][i], b.given[VOL][i] = tenors[e], vols[j]
            _matched(&b, rho, expand)
            for i in range(min(<Py_ssize_t> TILE, size - tile * TILE)):
                j = tile * TILE + i
                out[0, j], out[1, j] = b.out[PRICE][i], b.out[SENSITIVITY][i]
                root_t = sqrt(b.given[TENOR][i] + SMALL)
                quadrature = COVARIANCE_ERROR * fabs(b.given[COVARIANCE][i]) / root_t
                out[2, j] = ROUNDING * b.cash[i] + b.asset[i] * (ROUNDING + quadrature)
                worst = vmax(b.out[EXCESS][i], worst)
    return result[0], result[1], result[2], worst
