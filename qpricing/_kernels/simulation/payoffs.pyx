"""Sums over paths of option payoffs and their products with the control variates."""

import numpy as np

from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vmax
from qpricing._kernels.simulation.path_sums cimport long_dot

cdef enum:
    TILE = 512  # samples whose payoffs are held at once


cdef void _payoffs(
    const_vec asset, const_vec cash, double strike, double sign, bint digital, bint paired,
    vec out, Py_ssize_t n,
) noexcept nogil:
    cdef double[2 * TILE] single
    cdef Py_ssize_t paths = 2 * n if paired else n
    cdef Py_ssize_t i
    cdef double above = 0.5 + 0.5 * sign
    if digital:
        for i in range(paths):
            single[i] = cash[i] * select(asset[i] > strike * cash[i], above, 1.0 - above)
    else:
        for i in range(paths):
            single[i] = vmax(sign * (asset[i] - strike * cash[i]), 0.0)
    if paired:
        for i in range(n):
            out[i] = 0.5 * (single[2 * i] + single[2 * i + 1])
    else:
        for i in range(n):
            out[i] = single[i]


cdef double _dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    return long_dot(a, b, n)


def gram(const double[:, :, ::1] a, const double[:, :, ::1] b):
    """Return ``a @ b.transpose(0, 2, 1)``, with the same bits on any thread."""
    result = np.empty((a.shape[0], a.shape[1], b.shape[1]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t c, i, j
    with nogil:
        for c in range(a.shape[0]):
            for i in range(a.shape[1]):
                for j in range(b.shape[1]):
                    out[c, i, j] = _dot(&a[c, i, 0], &b[c, j, 0], a.shape[2])
    return result


def option_sums(
    const double[:, ::1] asset, const double[:, ::1] cash, const double[:, :, ::1] basis,
    const Py_ssize_t[::1] date, const double[::1] strikes, const double[::1] signs, bint digital,
    bint paired,
):
    """Return, per option, the sums of its payoff times each row of ``basis`` and times itself.

    ``asset`` and ``cash`` are the discounted underlying and the discount factor by (date, path),
    and ``basis`` is (date, row, sample). A sample is a path, or with ``paired`` two neighbours.
    """
    cdef Py_ssize_t rows = basis.shape[1], samples = basis.shape[2]
    result = np.zeros((date.shape[0], rows + 1))
    cdef double[:, ::1] out = result
    cdef double[TILE] payoff
    cdef Py_ssize_t tile, start, first, n, c, r
    with nogil:
        for tile in range((samples + TILE - 1) // TILE):
            start = tile * TILE
            first = 2 * start if paired else start
            n = min(<Py_ssize_t> TILE, samples - start)
            for c in range(date.shape[0]):
                _payoffs(&asset[date[c], first], &cash[date[c], first], strikes[c], signs[c],
                         digital, paired, payoff, n)
                for r in range(rows):
                    out[c, r] += _dot(payoff, &basis[date[c], r, start], n)
                out[c, rows] += _dot(payoff, payoff, n)
    return result


def paid_legs(
    const double[:, ::1] asset, const double[:, ::1] cash, const Py_ssize_t[::1] date,
    const double[::1] signs, Py_ssize_t group, const double[::1] strikes,
):
    """Return the means of ``asset`` and of ``cash``, each counted only in the money.

    They are (2, option, group), over groups of so many neighbouring paths, at most TILE.
    """
    cdef Py_ssize_t groups = asset.shape[1] // group, g, c, i
    if not 0 < group <= TILE:
        raise ValueError("a group of paths must fit in a tile")
    result = np.empty((2, date.shape[0], groups))
    cdef double[:, :, ::1] out = result
    cdef double[TILE] weights
    cdef const double* assets
    cdef const double* cashes
    cdef double strike, above, below
    with nogil:
        for g in range(groups):
            for c in range(date.shape[0]):
                assets, cashes = &asset[date[c], g * group], &cash[date[c], g * group]
                strike, above = strikes[c], (0.5 + 0.5 * signs[c]) / group
                below = 1.0 / group - above
                for i in range(group):
                    weights[i] = select(assets[i] > strike * cashes[i], above, below)
                out[0, c, g] = _dot(weights, assets, group)
                out[1, c, g] = _dot(weights, cashes, group)
    return result
