"""The expansion of a local volatility's prices around those of a lognormal proxy.

It takes a table with a row per expiry, and prices options whose row is given by ``group``.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.floors cimport SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport select, vlog, vmax, vmin, vncdf, vnpdf
from qpricing._kernels.options.black cimport black_time_value

cdef extern from *:
    const double LEAST_SD "1e-30"  # the corrections divide by its sixth power
    const double FARTHEST "50.0"  # deviations; the density is 0 there, and the polynomials finite
    const double LEAST_VARIANCE "1e-20"  # the mean square divides by its sixth power
    const double LEAST_VARIANCE_SQUARED "1e-40"  # and starts from its square
    # a digital is a slope in the strike, and errs more than a price
    const double DIGITAL_SCALE "10.0"
    const double PROXY_ROUNDING "1e-12"  # what the sums over nodes and Hermite terms may lose

cdef enum:
    TILE = 64  # options side by side
    MOST_NODES = 32  # in a panel
    MEAN_SQUARE = 7  # the column of the proxy's table that follows its deviation and six terms

cdef enum:  # the weighted integrands of the iterated integrals
    B0, B1, SIGMA2, P, U, E0, E1, INTEGRANDS

cdef enum:
    INNER = 4  # the first of those, which are also integrated up to each node

cdef enum:  # the rows of a tile's ``out``
    TIME_VALUE, CORRECTION, ABOVE, OUTPUTS

cdef struct Tile:
    double asset[TILE]  # today's value of the underlying
    double cash[TILE]   # and of the strike
    double given[MEAN_SQUARE][TILE]  # the deviation, and the six terms
    double out[OUTPUTS][TILE]


def proxy_terms(
    const double[:, ::1] weights, const double[:, ::1] primitive, const double[:, :, ::1] vol,
    const double[:, :] variance, const double[:, :] load, const double[:, :] home,
):
    """Return per expiry the proxy's variance, and the corrections as polynomials in z.

    The columns are that variance, C1 / D (2 powers) and C2 / D (5 powers). At each node, ``vol``
    holds the local volatility and two derivatives in its log-argument (one node may serve all);
    ``variance`` is that of the bond terms in dF / F, ``load`` their covariance with the asset's
    driver and ``home`` the domestic share of it. ``primitive`` integrates the weighted values on
    a panel from its start to each node.
    """
    cdef Py_ssize_t count = primitive.shape[0], e, panel, i, j, k, node
    if count > MOST_NODES:
        raise ValueError("a panel has too many nodes")
    result = np.zeros((weights.shape[0], 8))
    cdef double[:, ::1] out = result
    cdef double[INTEGRANDS][MOST_NODES] f
    cdef double[INNER] start, upto
    cdef double[8] s
    cdef double w, sigma, slope, a, whole, rest
    cdef bint varies = vol.shape[1] > 1
    with nogil:
        for e in range(weights.shape[0]):
            whole = 0.0
            for node in range(weights.shape[1]):
                j = e * varies
                k = node * varies
                whole += weights[e, node] * (vol[j, k, 0] + load[e, node]) * vol[j, k, 1]
            for k in range(8):
                s[k] = start[k % INNER] = 0.0
            for panel in range(weights.shape[1] // count):
                for i in range(count):
                    node = panel * count + i
                    j = e * varies
                    k = node * varies
                    w = weights[e, node]
                    sigma, slope = vol[j, k, 0], vol[j, k, 1]
                    a = sigma + load[e, node]
                    f[B0][i] = -w * sigma * (home[e, node] + 0.5 * sigma)
                    f[B1][i] = w * sigma * a
                    f[SIGMA2][i] = w * sigma * sigma
                    f[P][i] = w * a * slope
                    f[U][i] = w * (slope * slope + a * vol[j, k, 2])
                    f[E0][i] = -w * slope * (home[e, node] + sigma)
                    f[E1][i] = w * slope * (sigma + a)
                    s[0] += w * (variance[e, node] + sigma * (a + load[e, node]))
                for i in range(count):
                    for k in range(INNER):
                        upto[k] = start[k]
                    for j in range(count):
                        for k in range(INNER):
                            upto[k] += primitive[i, j] * f[k][j]
                    rest = whole - upto[P]
                    s[1] += upto[B0] * f[P][i]
                    s[2] += upto[B1] * f[P][i]
                    a = 0.5 * f[SIGMA2][i] * rest * rest
                    s[3] += (0.5 * f[U][i] * (upto[B0] * upto[B0] + upto[SIGMA2])
                             + rest * upto[B0] * f[E0][i])
                    s[4] += f[U][i] * upto[B0] * upto[B1] - a + rest * (
                        upto[B0] * f[E1][i] + upto[B1] * f[E0][i])
                    s[5] += 0.5 * f[U][i] * upto[B1] * upto[B1] + a + rest * upto[B1] * f[E1][i]
                for i in range(count):
                    for k in range(INNER):
                        start[k] += f[k][i]
            # C1^2 / (2 D) = z (z - 1) (s1 + s2 z)^2 / 2
            s[4] -= 0.5 * s[1] * s[1]
            s[5] += 0.5 * s[1] * s[1] - s[1] * s[2]
            s[6] = s[1] * s[2] - 0.5 * s[2] * s[2]
            s[7] = 0.5 * s[2] * s[2]
            for k in range(8):
                out[e, k] = s[k]
    return result


cdef inline double _hermite_sum(double d, double step, const Tile* b, Py_ssize_t i) noexcept nogil:
    """Sum the Hermite polynomials at d, times the powers of ``step`` and of the tile's terms."""
    cdef double q = d * d
    cdef double total = b.given[6][i] * d * (15.0 + q * (q - 10.0))
    total = b.given[5][i] * (3.0 + q * (q - 6.0)) + step * total
    total = b.given[4][i] * d * (q - 3.0) + step * total
    total = b.given[3][i] * (q - 1.0) + step * total
    return b.given[1][i] + step * (b.given[2][i] * d + step * total)


cdef void _corrections(Tile* b) noexcept nogil:
    """Per unit of strike: Black's time value, a correction, and the chance to end above."""
    cdef Py_ssize_t i
    cdef double sd, step, d, correction
    for i in range(TILE):
        sd = b.given[0][i]
        step = -1.0 / vmax(sd, LEAST_SD)
        d = vmax(vmin(-vlog(b.asset[i] / b.cash[i]) * step - 0.5 * sd, FARTHEST), -FARTHEST)
        b.out[TIME_VALUE][i] = black_time_value(b.asset[i], b.cash[i], sd)
        correction = -vnpdf(d) * step * _hermite_sum(d, step, b, i)
        b.out[CORRECTION][i] = select(sd > LEAST_SD, correction, 0.0)
        b.out[ABOVE][i] = select(sd > 0.0, vncdf(d), select(b.asset[i] > b.cash[i], 1.0, 0.0))


def proxy_prices(
    const double[::1] asset, const double[::1] bond, const double[:, ::1] terms,
    const Py_ssize_t[::1] group, const double[::1] strikes, const double[::1] signs, int order,
    bint digital, double share, double floor,
):
    """Return prices, their third-order terms, errors, and how many cannot be trusted.

    Those are the options for which that term, or the distance outside the bounds, exceeds
    ``floor`` times the asset (or the payout) plus ``share`` of the time value; and those with any
    time value where the term's root mean square over strikes exceeds ``share`` squared of it.
    """
    cdef Py_ssize_t size = group.shape[0], tile, i, j, k, e, part, doubtful = 0
    result = np.empty((3, size))
    cdef double[:, ::1] out = result
    cdef double[:, :, ::1] table = np.zeros((terms.shape[0], 2, 8))
    cdef double[TILE] second
    cdef Tile b
    cdef double unit, raw, clipped, room, scale, power, doubt
    cdef bint trusted, diverging
    with nogil:
        for e in range(terms.shape[0]):
            table[e, 0, 0] = table[e, 1, 0] = sqrt(vmax(terms[e, 0], 0.0))
            power = 1.0 / vmax(terms[e, 0] * terms[e, 0], LEAST_VARIANCE_SQUARED)
            for k in range(7):
                part = k >= 2  # C1 has the first two terms, and C2 the rest
                j = k - 1 if part else k + 1
                # A digital is minus the derivative in the strike, which multiplies by z - 1.
                table[e, part, j] += -terms[e, k + 1] if digital else terms[e, k + 1]
                table[e, part, j + 1] += digital * terms[e, k + 1]
                if part:
                    table[e, 0, MEAN_SQUARE] += power * terms[e, k + 1] * terms[e, k + 1]
                    power *= j / vmax(terms[e, 0], LEAST_VARIANCE)
        for tile in range((size + TILE - 1) // TILE):
            for part in range(2):
                for i in range(TILE):
                    j = min(tile * TILE + i, size - 1)
                    e = group[j]
                    b.asset[i] = asset[e]
                    b.cash[i] = vmax(bond[e] * strikes[j], SMALL_SQUARED)
                    second[i] = b.out[CORRECTION][i] if part else 0.0
                    for k in range(7):
                        b.given[k][i] = table[e, part, k]
                _corrections(&b)
            for i in range(min(<Py_ssize_t> TILE, size - tile * TILE)):
                j = tile * TILE + i
                e = group[j]
                unit = bond[e] if digital else b.cash[i]
                raw = bond[e] * b.out[ABOVE][i] if digital else b.out[TIME_VALUE][i]
                raw += unit * (second[i] + (order > 2) * b.out[CORRECTION][i])
                clipped = vmin(vmax(raw, 0.0), bond[e] if digital else vmin(b.asset[i], b.cash[i]))
                out[1, j] = unit * b.out[CORRECTION][i] * (signs[j] if digital else 1.0)
                if digital:
                    out[0, j] = clipped if signs[j] > 0.0 else bond[e] - clipped
                    room = vmin(clipped, bond[e] - clipped)
                    scale = DIGITAL_SCALE * bond[e]
                else:
                    out[0, j] = clipped + vmax(signs[j] * (b.asset[i] - b.cash[i]), 0.0)
                    room, scale = clipped, b.asset[i]
                out[2, j] = PROXY_ROUNDING * (scale + unit)
                doubt = fabs(out[1, j]) + fabs(raw - clipped)
                trusted = doubt <= share * room + floor * scale
                diverging = table[e, 0, MEAN_SQUARE] > share * share * share * share
                doubtful += not trusted or (diverging and room > floor * scale)
    return result[0], result[1], result[2], doubtful
