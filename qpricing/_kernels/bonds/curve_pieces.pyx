"""The log of a discount curve between its nodes, and its derivatives in theirs.

The first node is 0. Piece i follows node i and includes the next; the last never ends.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, fmin

from qpricing._kernels.bonds.bond_loads cimport add_term
from qpricing._kernels.maths.sums cimport add_scaled

cdef enum:  # the rows of a table of slopes
    SLOPE = 0
    BY_LOGS = 1  # three rows, for the nodes from ``_first_neighbour`` on
    BY_SHIFT = 4  # two rows: the first and the second derivative as every zero rate rises
    ROOM = 6  # the change in the forward rates within which the slope keeps its formula
    ROWS = 7


cdef inline Py_ssize_t _piece(
    const double* nodes, Py_ssize_t last, double t, Py_ssize_t before
) noexcept nogil:
    """Times mostly rise, so the piece before and the next are tried first."""
    cdef Py_ssize_t low = 0, high = last, middle
    if t > nodes[before]:
        if before == last or t <= nodes[before + 1]:
            return before
        if before + 1 == last or t <= nodes[before + 2]:
            return before + 1
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if nodes[middle] < t else (low, middle - 1)
    return low


def polynomial(const double[::1] nodes, const double[:, ::1] coefficients, const double[::1] times):
    """Return the pieces' values at some times; the coefficients are (power, piece)."""
    result = np.empty(times.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i, piece = 0, last = nodes.shape[0] - 1
    cdef bint is_cubic = coefficients.shape[0] > 2
    cdef double x, rest
    with nogil:
        for i in range(times.shape[0]):
            piece = _piece(&nodes[0], last, times[i], piece)
            x, rest = times[i] - nodes[piece], coefficients[1, piece]
            if is_cubic:
                rest += x * (coefficients[2, piece] + x * coefficients[3, piece])
            out[i] = coefficients[0, piece] + x * rest
    return result


cdef inline Py_ssize_t _first_neighbour(Py_ssize_t node, Py_ssize_t last) noexcept nogil:
    return max(min(node - 1, last - 2), 0)


cdef inline double _sign(double x) noexcept nogil:
    return (x > 0.0) - (x < 0.0)


def monotone_slopes(const double[::1] nodes, const double[::1] logs):
    """Return a table (row, node) of a monotone cubic's slopes and their derivatives.

    Inside, a slope is the weighted harmonic mean of the two secants (Fritsch and Butland, "A method
    for constructing local monotone piecewise cubic interpolants"). At an end it is that of the
    parabola, kept to the secant's sign and to three times its size. There must be three nodes.
    """
    cdef Py_ssize_t node, first, last = nodes.shape[0] - 1
    result = np.zeros((ROWS, last + 1))
    cdef double[:, ::1] out = result
    cdef double[2] h, m, weight  # of the two secants; a slope is the weighted sum of the m
    cdef double share, mean, slope
    cdef int own
    for node in range(last + 1):
        first = _first_neighbour(node, last)
        for own in range(2):
            h[own] = nodes[first + own + 1] - nodes[first + own]
            m[own] = (logs[first + own + 1] - logs[first + own]) / h[own]
            weight[own] = 0.0
        if 0 < node < last:
            out[ROOM, node] = fmin(fabs(m[0]), fabs(m[1]))
            if _sign(m[0]) * _sign(m[1]) > 0.0:
                share = (2.0 * h[1] + h[0]) / (3.0 * (h[0] + h[1]))
                mean = share * m[1] + (1.0 - share) * m[0]
                weight[0] = share * (m[1] / mean) ** 2
                weight[1] = (1.0 - share) * (m[0] / mean) ** 2
                out[BY_SHIFT + 1, node] = (
                    -2.0 * share * (1.0 - share) * ((m[0] - m[1]) / mean) ** 2 / mean)
        else:
            own = node > 0
            share = h[own] / (h[0] + h[1])
            slope = (1.0 + share) * m[own] - share * m[1 - own]
            out[ROOM, node] = fmin(
                fmin(fabs(m[own]), fabs(slope)),
                fabs(slope - 3.0 * m[own]) if _sign(m[0]) != _sign(m[1]) else INFINITY)
            if _sign(slope) != _sign(m[own]):
                pass
            elif _sign(m[0]) != _sign(m[1]) and fabs(slope) > 3.0 * fabs(m[own]):
                weight[own] = 3.0
            else:
                weight[own], weight[1 - own] = 1.0 + share, -share
        out[SLOPE, node] = weight[0] * m[0] + weight[1] * m[1]
        out[BY_LOGS, node] = -weight[0] / h[0]
        out[BY_LOGS + 1, node] = weight[0] / h[0] - weight[1] / h[1]
        out[BY_LOGS + 2, node] = weight[1] / h[1]
        out[BY_SHIFT, node] = -(weight[0] + weight[1])
    return result


def add_terms(
    const double[::1] nodes, const double[::1] times, const Py_ssize_t[:] owner,
    const Py_ssize_t[:] time, const double[:] amount, double[:, :, ::1] out,
):
    """Add terms of derivatives in the log discounts at some times to those in the nodes' logs.

    ``out`` is (layer, node, value). Its layers are the sums of the terms and of their sizes; a
    cubic's has two more, for its slopes. If ``time`` is None, term i is at time i, and value c
    has the terms ``owner[c]:owner[c + 1]``.
    """
    cdef Py_ssize_t i, node, piece = 0, own = 0, last = nodes.shape[0] - 1
    cdef Py_ssize_t count = out.shape[2], layer = out.shape[1] * count
    cdef bint is_cubic = out.shape[0] > 2, in_order = time is None
    cdef double x, s, size
    cdef double* entry
    with nogil:
        for i in range(amount.shape[0]):
            while in_order and i >= owner[own + 1]:
                own += 1
            x, size = times[i if in_order else time[i]], amount[i]
            piece = _piece(&nodes[0], last, x, piece)
            node = min(piece, last - 1)
            entry = &out[0, node, own if in_order else owner[i]]
            s = (x - nodes[node]) / (nodes[node + 1] - nodes[node])
            if is_cubic and piece < last:  # Hermite's basis
                x = size * (x - nodes[node]) * (1.0 - s)
                add_term(entry + 2 * layer, layer, x * (1.0 - s))
                add_term(entry + 2 * layer + count, layer, -x * s)
                s = s * s * (3.0 - 2.0 * s)
            elif is_cubic:
                add_term(entry + 2 * layer + count, layer, size * (x - nodes[last]))
                s = 1.0
            add_term(entry, layer, size * (1.0 - s))
            add_term(entry + count, layer, size * s)


def fold_slopes(const double[:, ::1] slopes, double[:, :, ::1] sums):
    """Add what ``add_terms`` found for a cubic's slopes to the nodes that set them."""
    cdef Py_ssize_t node, k, other, last = sums.shape[1] - 1, count = sums.shape[2]
    cdef double weight
    with nogil:
        for node in range(last + 1 if count else 0):
            for k in range(3):
                other, weight = _first_neighbour(node, last) + k, slopes[BY_LOGS + k, node]
                add_scaled(&sums[0, other, 0], &sums[2, node, 0], weight, count)
                add_scaled(&sums[1, other, 0], &sums[3, node, 0], fabs(weight), count)


def add_along(
    const double[:, ::1] shifts, const double[:, :, :] sums, const double[::1] doubt,
    double[:, :, :] out,
):
    """Add derivatives along some moves, and their errors, to ``out`` (2, move, value).

    ``shifts`` (move, number) is mostly 0. ``sums`` is (sum of the terms or of their sizes, number,
    value), and ``doubt`` has each value's relative error.
    """
    cdef Py_ssize_t move, number, i, count = out.shape[2]
    cdef double shift
    cdef double* errors
    cdef const double* sizes
    if count > 1 and not sums.strides[2] == out.strides[2] == sizeof(double):
        raise ValueError("the values must be contiguous")
    with nogil:
        for move in range(shifts.shape[0] if count else 0):
            for number in range(shifts.shape[1]):
                shift = shifts[move, number]
                if shift == 0.0:
                    continue
                add_scaled(&out[0, move, 0], &sums[0, number, 0], shift, count)
                errors, sizes = &out[1, move, 0], &sums[1, number, 0]
                for i in range(count):
                    errors[i] += fabs(shift) * doubt[i] * sizes[i]
