"""Local polynomial interpolation on equally spaced nodes."""

import numpy as np

cdef enum:
    POINTS = 8  # in a stencil; more equally spaced ones would swing near an edge


def interpolate(
    const double[:, ::1] values, const double[::1] position, const Py_ssize_t[::1] edges,
    bint slope=False,
):
    """Return each row of ``values``, or its slope, at positions that count nodes from 0.

    A stencil has up to eight nodes and never straddles one of the increasing ``edges``, which
    include the first and the last node. A position on an edge belongs to the piece before it.
    """
    if edges.shape[0] < 2 or edges[0] != 0 or edges[edges.shape[0] - 1] != values.shape[1] - 1:
        raise ValueError("the edges must span the nodes")
    result = np.zeros((values.shape[0], position.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, k, row, piece, first, count
    cdef double at, weight, derivative, denominator
    with nogil:
        for i in range(position.shape[0]):
            piece = 1
            while piece < edges.shape[0] - 1 and edges[piece] < position[i]:
                piece += 1
            count = min(POINTS, edges[piece] - edges[piece - 1] + 1)
            first = min(<Py_ssize_t>position[i] - (count - 1) // 2, edges[piece] + 1 - count)
            first = max(first, edges[piece - 1])
            at = position[i] - first
            for j in range(count):
                weight, derivative, denominator = 1.0, 0.0, 1.0
                for k in range(count):
                    if k != j:
                        derivative = derivative * (at - k) + weight
                        weight *= at - k
                        denominator *= j - k
                weight = (derivative if slope else weight) / denominator
                for row in range(values.shape[0]):
                    out[row, i] += weight * values[row, first + j]
    return result
