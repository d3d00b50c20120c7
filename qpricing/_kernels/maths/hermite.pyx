"""Edgeworth's expansion: cumulants from moments, its polynomials, and Hermite series."""

import numpy as np

from qpricing._kernels.maths.double_double cimport Wide, add, over, pair, scaled, times
from qpricing._kernels.maths.vmath cimport vmax, vmin, vnpdf

cdef extern from *:
    const double FARTHEST "40.0"  # deviations; the normal density there has underflowed to 0

cdef enum:
    LANES = 32  # points that are summed side by side
    MOST = 170  # cumulants; the factorial of any more overflows

MAX_CUMULANTS = MOST


def cumulants(const double[:, ::1] moments, const double[:, ::1] tails=None):
    """Return the cumulants, (law, order), for raw moments that are ``moments + tails``."""
    cdef Py_ssize_t count = moments.shape[1], law, n, i
    if count > MOST:
        raise ValueError("too many moments")
    result = np.empty((moments.shape[0], count))
    cdef double[:, ::1] out = result
    cdef Wide[MOST] m, k
    cdef Wide minus_binomial
    with nogil:
        for law in range(moments.shape[0]):
            for n in range(count):
                m[n] = k[n] = pair(moments[law, n], 0.0 if tails is None else tails[law, n])
                minus_binomial = pair(-1.0, 0.0)
                for i in range(n):
                    k[n] = add(k[n], times(minus_binomial, times(k[i], m[n - 1 - i])))
                    minus_binomial = over(scaled(minus_binomial, n - i), i + 1)
                out[law, n] = k[n].hi
    return result


def polynomials(const double[::1] standardised):
    """Return a, (n, j): term n of the density is the normal one times the sum of a He_j.

    ``standardised`` holds the cumulants from the third on, and term n needs n of them. Row n is
    the coefficient of e^n in exp(sum of e^m t^(m + 2) cumulant_(m + 2) / (m + 2)!).
    """
    cdef Py_ssize_t order = standardised.shape[0], n, m, j
    result = np.zeros((order + 1, 3 * order + 1))
    cdef double[:, ::1] a = result
    cdef double factorial, weight
    a[0, 0] = 1.0
    with nogil:
        for n in range(1, order + 1):
            factorial = 2.0
            for m in range(1, n + 1):
                factorial *= m + 2
                weight = m * standardised[m - 1] / (n * factorial)
                for j in range(3 * (n - m) + 1):
                    a[n, j + m + 2] += weight * a[n - m, j]
    return result


def series(const double[:, ::1] a, const double[::1] x, Py_ssize_t integrals):
    """Return n(x) times the sum of a[row, j] He_(j - integrals)(x), as (row, x).

    That is the Hermite series integrated so many times from x upwards; lower j are left out.
    """
    result = np.zeros((a.shape[0], x.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[LANES] z, before, now
    cdef Py_ssize_t block, first, count, row, j, i
    cdef double weight
    with nogil:
        for block in range((x.shape[0] + LANES - 1) // LANES):
            first = block * LANES
            count = min(LANES, x.shape[0] - first)
            for i in range(count):
                z[i] = vmax(vmin(x[first + i], FARTHEST), -FARTHEST)
                before[i], now[i] = 0.0, vnpdf(z[i])
            for j in range(a.shape[1] - integrals):
                for row in range(a.shape[0]):
                    weight = a[row, j + integrals]
                    if weight != 0.0:
                        for i in range(count):
                            out[row, first + i] += weight * now[i]
                for i in range(count):
                    before[i], now[i] = now[i], z[i] * now[i] - j * before[i]
    return result
