"""Revalue a book on a block of paths. Sums run in a fixed order, so any thread gives their bits."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from qpricing._kernels.maths.sums cimport add_scaled, dot_in_lanes
from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vexp, vmax, vmin

cdef extern from *:
    const double SERIES_REACH "0.2"  # eight terms of the exponential are then right to 1e-10

cdef enum:
    WIDTH = 16  # partial sums
    TILE = 512  # paths, whose rows then stay in the nearest cache
    STENCIL = 4  # nodes of a cubic


cdef inline void _exp(
    vec logs, const_vec first, double of_first, const_vec second, double of_second, double offset,
    Py_ssize_t n,
) noexcept nogil:
    """Replace logs by the exponentials of their sums with two rows' multiples, and an offset.

    Where all the sums are small, as over one coupon's period, a short series will do.
    """
    cdef Py_ssize_t i, large = 0
    cdef double x, square, factor = vexp(offset)
    for i in range(n):
        x = logs[i] = logs[i] + of_first * first[i] + of_second * second[i]
        large += not fabs(x) < SERIES_REACH
    for i in range(n if large else 0):
        logs[i] = vexp(logs[i] + offset)
    for i in range(0 if large else n):
        x = logs[i]
        square = x * x
        logs[i] = factor * ((1.0 + x) + square * ((1.0 / 2.0 + x * (1.0 / 6.0)) + square * (
            (1.0 / 24.0 + x * (1.0 / 120.0)) + square * (1.0 / 720.0 + x * (1.0 / 5040.0)))))


def exponentials(
    const double[:, :, ::1] record, const double[::1] offsets, const double[:, ::1] loads,
    const Py_ssize_t[:, ::1] dates, const Py_ssize_t[::1] rows,
):
    """Return exp(offsets[m] + the sum over q of loads[m, q] record[dates[m, q], rows[q]])."""
    cdef Py_ssize_t size = record.shape[2], m, q, tile, first, n
    result = np.empty((offsets.shape[0], size))
    cdef double[:, ::1] out = result
    cdef double[TILE] zeros
    cdef const double* waiting[2]  # the last two rows with a load, which ``_exp`` adds
    cdef double[2] weights
    with nogil:
        memset(zeros, 0, sizeof(zeros))
        for tile in range((size + TILE - 1) // TILE):
            first = tile * TILE
            n = min(<Py_ssize_t> TILE, size - first)
            for m in range(offsets.shape[0]):
                memset(&out[m, first], 0, n * sizeof(double))
                waiting[0], waiting[1], weights[0], weights[1] = zeros, zeros, 0.0, 0.0
                for q in range(rows.shape[0]):
                    if loads[m, q] == 0.0:
                        continue
                    if weights[0] != 0.0:
                        add_scaled(&out[m, first], waiting[0], weights[0], n)
                    waiting[0], weights[0] = waiting[1], weights[1]
                    waiting[1], weights[1] = &record[dates[m, q], rows[q], first], loads[m, q]
                _exp(&out[m, first], waiting[0], weights[0], waiting[1], weights[1], offsets[m], n)
    return result


def combined(const double[:, ::1] weights, const double[:, ::1] rows):
    """Return ``weights @ rows``; a weight of 0 costs nothing."""
    result = np.zeros((weights.shape[0], rows.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t g, m
    with nogil:
        for g in range(weights.shape[0]):
            for m in range(weights.shape[1]):
                if weights[g, m] != 0.0:
                    add_scaled(&out[g, 0], &rows[m, 0], weights[g, m], rows.shape[1])
    return result


def weighted_sums(const double[:, ::1] rows, const double[::1] weights):
    """Return ``rows @ weights``."""
    result = np.empty(rows.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t m
    with nogil:
        for m in range(rows.shape[0]):
            out[m] = dot_in_lanes(&rows[m, 0], &weights[0], rows.shape[1], WIDTH)
    return result


cdef class Cubics:
    """Interpolation at some states, between ``count`` equally spaced ``nodes`` that span them."""

    cdef readonly object nodes
    cdef int[::1] first
    cdef double[:, ::1] shares

    def __init__(self, const double[::1] states, Py_ssize_t count, double low, double high):
        cdef Py_ssize_t n = states.shape[0], i
        cdef double t, density = (count - 1) / (high - low) if high > low else 0.0
        self.nodes = low + (high - low) / (count - 1) * np.arange(count)
        self.first, self.shares = np.empty(n, dtype=np.intc), np.empty((n, STENCIL))
        cdef int* first = &self.first[0]
        cdef double* shares = &self.shares[0, 0]
        with nogil:
            for i in range(n):
                t = (states[i] - low) * density
                first[i] = <int> vmin(count - STENCIL, vmax(0.0, t - 1.0))  # a NaN is dropped
                t -= first[i]
                shares[STENCIL * i] = (1.0 - t) * (t - 2.0) * (t - 3.0) * (1.0 / 6.0)
                shares[STENCIL * i + 1] = t * (t - 2.0) * (t - 3.0) * 0.5
                shares[STENCIL * i + 2] = t * (1.0 - t) * (t - 3.0) * 0.5
                shares[STENCIL * i + 3] = t * (t - 1.0) * (t - 2.0) * (1.0 / 6.0)

    def spread(self, const double[:, ::1] values):
        """Return rows of values at the nodes as rows at the states."""
        result = np.empty((values.shape[0], self.first.shape[0]))
        cdef double[:, ::1] out = result
        cdef const double* near
        cdef const double* shares
        cdef Py_ssize_t g, i
        with nogil:
            for g in range(values.shape[0]):
                for i in range(self.first.shape[0]):
                    near, shares = &values[g, self.first[i]], &self.shares[i, 0]
                    out[g, i] = (shares[0] * near[0] + shares[1] * near[1]) + (
                        shares[2] * near[2] + shares[3] * near[3])
        return result

    def gather(self, const double[::1] weights):
        """Return the weights on the nodes that give the same sums as these on the states."""
        cells = np.zeros((len(self.nodes), STENCIL))
        result = np.zeros(len(self.nodes))
        cdef double[:, ::1] by_cell = cells
        cdef double[::1] out = result
        cdef Py_ssize_t i, k
        with nogil:
            for i in range(self.first.shape[0]):
                for k in range(STENCIL):
                    by_cell[self.first[i], k] += weights[i] * self.shares[i, k]
            for i in range(out.shape[0] - STENCIL + 1):
                for k in range(STENCIL):
                    out[i + k] += by_cell[i, k]
        return result


def tally(double[::1] values, const double[::1] discount, double threshold):
    """Clip a book's values in place; return sums over pairs of paths, and each trade's weights.

    The sums are of the discounted value, its positive part and its negative part, and then of
    their squares. A trade's value times the weights is its share of that positive part.
    """
    cdef Py_ssize_t n = values.shape[0], pairs = n // 2, i, k
    sums, result = np.empty((2, 3)), np.empty(n)
    cdef double[:, ::1] out = sums, parts = np.ones((4, pairs))
    cdef double[::1] weights = result
    cdef double clipped, first, second
    with nogil:
        for i in range(n):
            clipped = vmin(vmax(values[i], -threshold), threshold)
            weights[i] = select(values[i] > 0.0, discount[i] * clipped / values[i], 0.0)
            values[i] = clipped
        for i in range(pairs):
            first = 0.5 * values[2 * i] * discount[2 * i]
            second = 0.5 * values[2 * i + 1] * discount[2 * i + 1]
            parts[0, i] = first + second
            parts[1, i] = vmax(first, 0.0) + vmax(second, 0.0)
            parts[2, i] = vmax(-first, 0.0) + vmax(-second, 0.0)
        for k in range(3):
            out[0, k] = dot_in_lanes(&parts[k, 0], &parts[3, 0], pairs, WIDTH)
            out[1, k] = dot_in_lanes(&parts[k, 0], &parts[k, 0], pairs, WIDTH)
    return sums, result
