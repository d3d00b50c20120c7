"""Between the nodes of an axis: interpolation, and the edges of a region."""

import numpy as np

from libc.math cimport INFINITY, NAN

from qpricing._kernels.maths.vmath cimport vmax, vmin
from qpricing._kernels.pde.regions cimport longest_run

cdef enum:
    POINTS = 6  # in a stencil of interpolation
    CHORD_STEPS = 4  # towards a root; each gains a power of the cell's width


def lagrange(const double[::1] nodes, const double[::1] points, Py_ssize_t shared=1):
    """Return the positions and the weights, (point, stencil), that interpolate at some points.

    Each run of ``shared`` points has the stencil of its first. Beyond the nodes it is a line.
    """
    cdef Py_ssize_t n = nodes.shape[0], width = min(POINTS, n)
    positions = np.empty((points.shape[0], width), dtype=np.intp)
    weights = np.zeros((points.shape[0], width))
    cdef Py_ssize_t[:, ::1] index = positions
    cdef double[:, ::1] out = weights
    cdef Py_ssize_t p, j, k, low, high, first, begin, end
    cdef double at, weight
    with nogil:
        for p in range(points.shape[0]):
            at, low, high = points[p - p % shared], 0, n - 1
            while high - low > 1:
                k = (low + high) // 2
                low, high = (k, high) if nodes[k] <= at else (low, k)
            first = max(min(high - width // 2, n - width), 0)
            begin, end = first, first + width
            if at < nodes[0] or at > nodes[n - 1]:
                begin, end = low, high + 1
            for j in range(width):
                index[p, j] = first + j
            for j in range(begin, end):
                weight = 1.0
                for k in range(begin, end):
                    if k != j:
                        weight *= (points[p] - nodes[k]) / (nodes[j] - nodes[k])
                out[p, j - first] = weight
    return positions, weights


cdef inline double _cubic(const double* f, Py_ssize_t stride, double s) noexcept nogil:
    """The cubic through four nodes, at s cells beyond the second."""
    cdef double outer = (2.0 - s) * f[-stride] + (1.0 + s) * f[2 * stride]
    cdef double inner = (1.0 - s) * f[0] + s * f[stride]
    return 0.5 * (1.0 + s) * (2.0 - s) * inner - s * (1.0 - s) * outer / 6.0


cdef double _root(const double* f, Py_ssize_t stride, bint is_inner) noexcept nogil:
    """Where in the cell after a node a margin changes sign, as a share of the cell."""
    cdef double rise = f[stride] - f[0], s = -f[0] / rise
    cdef int _step
    if is_inner:
        for _step in range(CHORD_STEPS):
            s -= _cubic(f, stride, s) / rise
            s = vmin(vmax(s, 0.0), 1.0)
    return s


cdef inline double _tail(double a) noexcept nogil:
    """The integral beyond a distance of the cardinal function of cubic interpolation."""
    cdef double b = 2.0 - a
    if a > 1.0:
        return b * b * (b * b - 2.0) / 24.0
    return 0.5 - a * (1.0 - a * (0.25 + a * (1.0 / 3.0 - 0.125 * a)))


def above(const double[:, :, ::1] margins):
    """Return a step function of fourth order: 1 where a margin (row, node, lane) is positive.

    A node's weight is the integral over that region of its cardinal function, so a sum over the
    nodes of a smooth function times the weights is that function's integral over the region.
    """
    result = np.zeros((margins.shape[0], margins.shape[1], margins.shape[2]))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t row, i, k, n = margins.shape[1], lanes = margins.shape[2]
    cdef double s, way
    with nogil:
        for row in range(margins.shape[0]):
            for i in range(n):
                for k in range(lanes):
                    out[row, i, k] += margins[row, i, k] > 0.0
                    if i == n - 1 or (margins[row, i, k] > 0.0) == (margins[row, i + 1, k] > 0.0):
                        continue
                    s = _root(&margins[row, i, k], lanes, 0 < i < n - 2)
                    way = 1.0 if margins[row, i + 1, k] > 0.0 else -1.0
                    out[row, i, k] += way * _tail(s)
                    out[row, i + 1, k] -= way * _tail(1.0 - s)
                    if i > 0:
                        out[row, i - 1, k] += way * _tail(1.0 + s)
                    if i < n - 2:
                        out[row, i + 2, k] -= way * _tail(2.0 - s)
    return result


cdef double _edge(const double* margin, const double[::1] nodes, Py_ssize_t i) noexcept nogil:
    """Where the margin is 0 in the cell after node i."""
    cdef bint is_inner = 0 < i < nodes.shape[0] - 2
    cdef double s = vmin(vmax(_root(margin + i, 1, is_inner), 0.0), 1.0)
    return _cubic(&nodes[i], 1, s) if is_inner else nodes[i] + s * (nodes[i + 1] - nodes[i])


def region(const double[:, ::1] margins, const double[::1] nodes, double least):
    """Return the two edges, (row, 2), of the longest region where a margin is at least ``least``.

    An edge is infinite at an end of the axis, and both are NaN if there is no region.
    """
    cdef Py_ssize_t row, first, last, n = nodes.shape[0]
    if margins.shape[1] != n:
        raise ValueError("there must be a margin for each node")
    result = np.empty((margins.shape[0], 2))
    cdef double[:, ::1] out = result
    with nogil:
        for row in range(margins.shape[0]):
            longest_run(&margins[row, 0], n, least, &first, &last)
            if last < first:
                out[row, 0] = out[row, 1] = NAN
                continue
            out[row, 0] = _edge(&margins[row, 0], nodes, first - 1) if first else -INFINITY
            out[row, 1] = _edge(&margins[row, 0], nodes, last) if last < n - 1 else INFINITY
    return result
