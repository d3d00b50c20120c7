"""Steps of Dupire's equation for calls, with their derivatives in the local variance."""

import numpy as np

from qpricing._kernels.maths.vmath cimport const_vec, vec


cdef inline void _eliminate(
    vec out, const_vec before, const_vec u, const_vec own, double carried, Py_ssize_t n
) noexcept nogil:
    """``own`` weighs the rows below, at and above u, which are n apart."""
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = own[0] * u[k - n] + own[1] * u[k] + own[2] * u[k + n] + carried * before[k]


cdef inline void _add(
    vec out, const_vec own, double weight, const_vec other, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = own[k] + weight * other[k]


def march(
    const double[::1] x, const double[:, ::1] weights, const double[:, ::1] variances,
    double[::1] calls, double[:, ::1] slopes, const double[:, ::1] shapes,
    const double[::1] gains,
):
    """Step dc / dt = variance x^2 c'' / 2 in place; the ends of x stay as they are.

    Step j solves (1 - b A) c' = (1 + a A) c, with (a, b) = ``weights[j]`` and A made from
    ``variances[j]``. ``slopes`` (node, parameter) holds the derivatives of the calls. The last few
    parameters move these steps' variances, by ``gains[j]`` times their column of ``shapes``.
    """
    cdef Py_ssize_t n = x.shape[0], lanes = slopes.shape[1], moving = shapes.shape[1]
    cdef Py_ssize_t steps = weights.shape[0]
    if not (n == variances.shape[1] == calls.shape[0] == slopes.shape[0] == shapes.shape[0]):
        raise ValueError("the arrays must fit the nodes")
    if not (steps == variances.shape[0] == gains.shape[0] and moving <= lanes and n > 2):
        raise ValueError("the arrays must fit the steps and the parameters")
    cdef double[:, ::1] space = np.zeros((6, n))
    cdef double[:, ::1] swept = np.zeros((n, lanes))
    cdef double* below = &space[0, 0]
    cdef double* above = &space[1, 0]
    cdef double* pivots = &space[2, 0]
    cdef double* back = &space[3, 0]
    cdef double* bends = &space[4, 0]
    cdef double* change = &space[5, 0]
    cdef double[3] own
    cdef Py_ssize_t i, j, k
    cdef double a, b, low, high, source
    with nogil:
        for i in range(1, n - 1):
            source = x[i] * x[i] / (x[i + 1] - x[i - 1])
            below[i], above[i] = source / (x[i] - x[i - 1]), source / (x[i + 1] - x[i])
        for j in range(steps):
            a, b = weights[j, 0], weights[j, 1]
            for i in range(1, n - 1):
                low, high = b * variances[j, i] * below[i], b * variances[j, i] * above[i]
                bends[i] = below[i] * (calls[i - 1] - calls[i])
                bends[i] += above[i] * (calls[i + 1] - calls[i])
                pivots[i] = 1.0 / (1.0 + low + high - low * back[i - 1])
                back[i] = high * pivots[i]
                change[i] = ((a + b) * variances[j, i] * bends[i] + low * change[i - 1]) * pivots[i]
            for i in range(n - 2, 0, -1):
                change[i] += back[i] * change[i + 1]
                calls[i] += change[i]
            if not lanes:
                continue

            for i in range(1, n - 1):
                low, high = variances[j, i] * below[i], variances[j, i] * above[i]
                own[0], own[2] = a * low * pivots[i], a * high * pivots[i]
                own[1] = pivots[i] - own[0] - own[2]
                _eliminate(
                    &swept[i, 0], &swept[i - 1, 0], &slopes[i, 0], own, b * low * pivots[i], lanes)
                source = (a + b) * bends[i] + b * (
                    below[i] * (change[i - 1] - change[i]) + above[i] * (change[i + 1] - change[i]))
                source *= gains[j] * pivots[i]
                for k in range(moving):
                    swept[i, lanes - moving + k] += source * shapes[i, k]
            for i in range(n - 2, 0, -1):
                _add(&slopes[i, 0], &swept[i, 0], back[i], &slopes[i + 1, 0], lanes)
