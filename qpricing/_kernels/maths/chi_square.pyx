"""The non-central chi-square distribution and its truncated moments.

The smaller tail is always a sum of positive terms, so it keeps its digits. Small parameters use
the Poisson mixture of gamma laws. For large ones put nu = df / 2 - 1, X = nc w^2 + 2 nu w and
R = nu + nc w. Debye's expansion of the Bessel function (DLMF 10.41.3) gives w the density

    sqrt(R / 2 pi) exp(-nc (w - 1)^2 / 2 - nu (w - 1 - log w)) sum_k U_k(nu / R) / nu^k,

in which nothing cancels. One Gauss rule integrates it, at a cost that no parameter changes.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, lgamma, log, log1p, sqrt

from qpricing._kernels.maths.floors cimport BELOW_ONE
from qpricing._kernels.maths.vmath cimport ROOT_2PI, select, vexp, vlog1p, vmax, vmin

cdef extern from *:
    const double LARGE "120.0"  # the R from which Debye's expansion is exact to rounding
    const double DEPTH "38.0"  # the fall in the log density over which a tail is integrated
    const double SERIES_REACH "0.2"  # within it u - log(1 + u) cancels, and its series is exact
    const double LEAST_DIVISOR "1e-3"  # for X / w, which a negative nu can take through 0
    const double MODE_TOL "1e-2"  # on Newton's squared step in deviations; a rough mode will do
    const double LOG_UNDERFLOW "(-750.0)"  # the exponential of any less is 0
    const double EDGE_GAP "1e-9"  # the share of w that a rule keeps from the singularity at 0
    const double LEAST_W "1e-12"  # below it, u = w - 1 has too few digits to start a tail from
    const double LEAST_DROP "4.0"  # so that a range that fell short grows at most DEPTH / 4 times
    const double LEAST_RADIUS "4.0"  # keeps Debye's series in 1 / R tame where the density is nil
    const double FRACTION_FROM "2.0"  # below it, the continued fraction converges slowly
    const double FRACTION_TOL "3e-16"  # a factor within a rounding of 1 changes nothing more
    const double NEGLIGIBLE "1e-17"  # a term of this share no longer changes a sum
    # only ends a continued fraction that cannot settle, as on a NaN
    const double MOST_RATIOS "1000.0"
    const double MOST_TERMS "5000.0"  # far beyond the Poisson weights of any nc below MOST_NC
    const double MOST_NC "1400.0"  # beyond it, the first Poisson weight exp(-nc / 2) underflows
    const double MOST_HALF_X "1e6"  # a mixture's upper tail has underflowed long before
    const double MOST_X "1e150"  # stands for an infinite x; its product with nc is finite

cdef enum:
    NODES = 32  # of the Gauss rule: enough for a density that falls by DEPTH
    ORDERS = 8  # of Debye's expansion: enough from R = LARGE on
    MOST_NEWTON_STEPS = 40  # to the mode; each may halve w, so these reach 1e-12

cdef double[NODES] _nodes, _weights
cdef double[ORDERS][ORDERS] _debye  # U_k(t) / t^k in powers of t^2


cdef void _prepare():
    cdef int k, i
    cdef double n
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    for i in range(NODES):
        _nodes[i] = 0.5 * (nodes[i] + 1.0)
        _weights[i] = 0.5 * weights[i]
    _debye[0][0] = 1.0
    for k in range(ORDERS - 1):  # DLMF 10.41.9
        for i in range(k + 1):
            n = k + 2 * i
            _debye[k + 1][i] += _debye[k][i] * (0.5 * n + 0.125 / (n + 1.0))
            _debye[k + 1][i + 1] -= _debye[k][i] * (0.5 * n + 0.625 / (n + 3.0))


_prepare()


cdef struct Law:
    double nu, nc, power
    double centre  # X at w = 1


cdef inline double _exponent(Law law, double u) noexcept nogil:
    """The log density at w = 1 + u without its slow factors, times (X / centre)^power."""
    cdef double s = u / (2.0 + u)
    cdef double q = s * s
    cdef double series = u * s - 2.0 * s * q * (1.0 / 3.0 + q * (0.2 + q * (1.0 / 7.0 + q * (
        1.0 / 9.0 + q * (1.0 / 11.0 + q * (1.0 / 13.0 + q / 15.0))))))
    cdef double excess = select(fabs(u) < SERIES_REACH, series, u - vlog1p(u))
    cdef double growth = vmax(u * (law.centre + law.nc * (1.0 + u)) / law.centre, -BELOW_ONE)
    return law.power * vlog1p(growth) - 0.5 * law.nc * u * u - law.nu * excess


cdef inline double _slope(Law law, double u) noexcept nogil:
    """The derivative of ``_exponent`` in u."""
    cdef double w = 1.0 + u
    cdef double moment = 2.0 * (law.nc * w + law.nu) / vmax(
        law.nc * w + 2.0 * law.nu, LEAST_DIVISOR)
    return (law.power * moment - law.nu * u) / w - law.nc * u


cdef double _mode(Law law) noexcept nogil:
    """Roughly the u at which the integrand peaks."""
    cdef double u = 0.0, step, curvature
    cdef int _
    for _ in range(MOST_NEWTON_STEPS if law.power else 0):
        curvature = law.nc + vmax(law.nu, 0.0) / ((1.0 + u) * (1.0 + u))
        curvature += 2.0 * vmax(law.power, 0.0) / ((1.0 + u) * (1.0 + u))
        step = vmax(_slope(law, u) / curvature, -0.5 * (1.0 + u))
        u += step
        if step * step * curvature < MODE_TOL:
            break
    return u


cdef double _beyond(Law law, double start, double side, double shift) noexcept nogil:
    """Integrate from u = start away from the mode; ``shift`` is added to the exponent."""
    cdef double peak = _exponent(law, start)
    if peak + shift < LOG_UNDERFLOW:
        return 0.0
    cdef double fall = vmax(-side * _slope(law, start), 0.0)
    cdef double curvature = law.nc + vmax(law.nu, 0.0) / ((1.0 + start) * (1.0 + start))
    cdef double room = (1.0 + start) * (1.0 - EDGE_GAP) if side < 0.0 else INFINITY
    cdef double length = 2.0 * DEPTH / (fall + sqrt(fall * fall + 2.0 * DEPTH * curvature))
    length = vmin(length, room)
    cdef double drop = peak - _exponent(law, start + side * length)
    if drop < DEPTH:
        length = vmin(length * DEPTH / vmax(drop, LEAST_DROP), room)
    cdef double[NODES] values, inverse, square, series, term
    cdef double u, radius, total = 0.0
    cdef int i, k, j
    for i in range(NODES):
        u = start + side * length * _nodes[i]
        radius = vmax(law.nu + law.nc * (1.0 + u), LEAST_RADIUS)
        values[i] = _weights[i] * sqrt(radius) * vexp(_exponent(law, u) + shift)
        inverse[i] = 1.0 / radius
        square[i] = law.nu * inverse[i] * law.nu * inverse[i]
        series[i] = 0.0
    for k in range(ORDERS - 1, -1, -1):
        for i in range(NODES):
            term[i] = _debye[k][k]
        for j in range(k - 1, -1, -1):
            for i in range(NODES):
                term[i] = term[i] * square[i] + _debye[k][j]
        for i in range(NODES):
            series[i] = series[i] * inverse[i] + term[i]
    for i in range(NODES):
        total += values[i] * series[i]
    return total * length / ROOT_2PI


cdef double _gamma_upper(double b, double h, double term) noexcept nogil:
    """Q(b, h) for h of at least b, given term = h^b exp(-h) / Gamma(b + 1)."""
    cdef double total = 0.0, k = 0.0, a, c, d, ratio
    if h < FRACTION_FROM:
        while term > NEGLIGIBLE * total:
            total += term
            k += 1.0
            term *= h / (b + k)
        return vmax(1.0 - total, 0.0) if b else 0.0
    # Legendre's continued fraction, by the products of its successive ratios.
    c = INFINITY
    d = 1.0 / (h + 1.0 - b)
    total = d
    while k < MOST_RATIOS:
        k += 1.0
        a = k * (b - k)
        d = 1.0 / (h + 1.0 - b + 2.0 * k + a * d)
        c = h + 1.0 - b + 2.0 * k + a / c
        ratio = c * d
        total *= ratio
        if fabs(ratio - 1.0) < FRACTION_TOL:
            break
    return b * term * total


cdef Tails _mixture(double x, double df, double nc, double power, double scale) noexcept nogil:
    """Both tails as Poisson mixtures of gamma laws; the smaller one is summed."""
    cdef double a = 0.5 * df
    cdef double b = 0.5 * df + power
    cdef double h = vmin(0.5 * x, MOST_HALF_X)
    cdef double mean = 0.5 * nc
    cdef double weight = -mean
    if power:
        weight += power * log(2.0 / scale) + lgamma(b) - lgamma(a)
    weight = exp(weight)
    cdef double term = exp(b * log(h) - h - lgamma(b + 1.0)) if h > 0.0 else <double>(b == 0.0)
    cdef bint low = h < b + mean
    cdef double gamma = 0.0 if low else _gamma_upper(b, h, term)
    cdef double total = 0.0, tail = 0.0, j = 0.0, added
    while j < MOST_TERMS:
        total += weight
        added = term * total if low else weight * gamma
        tail += added
        gamma += term
        if added <= NEGLIGIBLE * tail and weight <= NEGLIGIBLE * total:
            break
        weight *= mean * (b + j) / ((j + 1.0) * (a + j)) if power else mean / (j + 1.0)
        j += 1.0
        term *= h / (b + j)
    return _paired(tail, total if power else 1.0, low)


cdef inline Tails _paired(double tail, double total, bint low) noexcept nogil:
    """Both tails from one of them, which is the lower one if ``low``."""
    cdef Tails out
    tail = vmin(tail, total)
    out.lower = tail if low else total - tail
    out.upper = total - tail if low else tail
    return out


cdef Tails split(double x, double df, double nc, double power, double scale) noexcept nogil:
    return split_near(x, x - nc, df, nc, power, scale)


cdef Tails split_near(
    double x, double gap, double df, double nc, double power, double scale
) noexcept nogil:
    cdef Law law
    law.nu = 0.5 * df - 1.0
    law.nc = nc
    law.power = power
    law.centre = nc + df - 2.0
    cdef bint negative = x < 0.0
    x = vmin(vmax(x, 0.0), MOST_X)
    cdef double radius = sqrt(law.nu * law.nu + nc * x)
    cdef double mode = _mode(law) if law.nu + nc >= LARGE else 0.0
    cdef Tails out
    if nc < MOST_NC and (law.nu + nc * (1.0 + mode) < LARGE or radius < 0.5 * LARGE):
        out = _mixture(x, df, nc, power, scale)
        return _paired(0.0, out.lower + out.upper, True) if negative else out
    cdef double shift = 0.0, total = 1.0, tail = 0.0
    if power:
        shift = ((nc - scale) + (df - 2.0)) / scale
        shift = power * (log1p(shift) if shift > -0.5 else log(law.centre / scale))
        total = _beyond(law, mode, -1.0, shift) + _beyond(law, mode, 1.0, shift)
    cdef double u = (vmin(gap, MOST_X) - (df - 2.0)) / (nc + law.nu + radius)
    if x > 0.0 and u > -1.0 + LEAST_W:
        tail = _beyond(law, u, -1.0 if u < mode else 1.0, shift)
    return _paired(tail, total, u < mode)


def tails(x, df, nc, power=0.0, scale=1.0, gap=None):
    """Return E[(X / scale)^power; X <= x] and the same for X > x; the arguments broadcast.

    With the default power these are the distribution function and its complement. ``df`` and
    ``nc`` may be anything from 0 to 1e150, and x may be infinite. ``gap`` is x - nc, for a
    caller that knows it to more digits than the subtraction would leave.
    """
    shape = np.broadcast(x, df, nc, power, scale).shape
    table = np.empty((6, *shape))
    table[0], table[1], table[2], table[3], table[4] = x, df, nc, power, scale
    table[5] = table[0] - table[2] if gap is None else gap
    cdef double[:, ::1] rows = table.reshape(6, table.size // 6)
    cdef Py_ssize_t i
    cdef Tails out
    with nogil:
        for i in range(rows.shape[1]):
            out = split_near(rows[0, i], rows[5, i], rows[1, i], rows[2, i], rows[3, i], rows[4, i])
            rows[0, i], rows[1, i] = out.lower, out.upper
    return table[0, ...], table[1, ...]
