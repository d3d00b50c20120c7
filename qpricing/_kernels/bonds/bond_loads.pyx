"""The loads of log bonds on independent normals, (factor, flow), in factor models.

Option c has the flows ``starts[c]:starts[c + 1]``.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.floors cimport ROUNDING, SMALL
from qpricing._kernels.maths.vmath cimport const_vec, vec, vexpm1

cdef enum:
    MOST = 8  # factors, whose matrices live on the stack

MAX_FACTORS = MOST

ctypedef double[MOST][MOST] Matrix


cdef void _mix(
    Matrix left, Py_ssize_t n, const_vec exposures, vec out, Py_ssize_t stride, Py_ssize_t count
) noexcept nogil:
    """Apply the pivoted Cholesky root of the factors' covariance, which may be singular."""
    cdef double[MOST] least, column
    cdef Py_ssize_t i, j, k, pivot
    cdef double scale
    for i in range(n):
        least[i] = ROUNDING * left[i][i]
    for k in range(n):
        pivot = 0
        for i in range(n):
            if left[i][i] > left[pivot][pivot]:
                pivot = i
        if left[pivot][pivot] > least[pivot]:
            scale = 1.0 / sqrt(left[pivot][pivot])
            for i in range(n):
                column[i] = scale * left[pivot][i]
            for i in range(n):
                for j in range(count):
                    out[k * stride + j] += column[i] * exposures[i * stride + j]
                for j in range(n):
                    left[i][j] -= column[i] * column[j]
        for i in range(n):
            left[i][pivot] = left[pivot][i] = 0.0


def factor_loads(
    const double[:, ::1] exposures, const double[:, :, ::1] covariance,
    const Py_ssize_t[::1] starts,
):
    """From the flows' exposures to the factors, and the factors' covariance for each option."""
    cdef Py_ssize_t n = exposures.shape[0], flows = exposures.shape[1], c, i, j
    if n > MOST:
        raise ValueError("too many factors")
    result = np.zeros((n, flows))
    cdef double[:, ::1] out = result
    cdef Matrix matrix
    with nogil:
        for c in range(starts.shape[0] - 1 if n else 0):
            for i in range(n):
                for j in range(n):
                    matrix[i][j] = covariance[c, i, j]
            _mix(matrix, n, &exposures[0, starts[c]], &out[0, starts[c]], flows,
                 starts[c + 1] - starts[c])
    return result


cdef void _decay(double rate, double size, const_vec t, vec out, Py_ssize_t count) noexcept nogil:
    """``size`` times (1 - exp(-rate t)) / rate."""
    cdef Py_ssize_t i
    rate = -rate if fabs(rate) > SMALL else -SMALL
    size /= rate
    for i in range(count):
        out[i] = size * vexpm1(rate * t[i])


def decaying_loads(
    speeds, sigmas, const double[:, ::1] correlation, const double[::1] tenors,
    const double[::1] expiries, const Py_ssize_t[::1] starts,
):
    """For a short rate that is a sum of factors with constant speeds and volatilities."""
    cdef Py_ssize_t n = len(speeds)
    cdef Py_ssize_t flows = tenors.shape[0]
    cdef Py_ssize_t c, i, j
    if n > MOST:
        raise ValueError("too many factors")
    result = np.zeros((2 * n, flows))
    cdef double[:, ::1] out = result
    cdef double[MOST] kappa, sigma
    cdef Matrix matrix
    for i in range(n):
        kappa[i], sigma[i] = speeds[i], sigmas[i]
    with nogil:
        for i in range(n):
            _decay(kappa[i], 1.0, &tenors[0], &out[n + i, 0], flows)
        for c in range(expiries.shape[0]):
            for i in range(n):
                for j in range(i + 1):
                    _decay(kappa[i] + kappa[j], sigma[i] * sigma[j] * correlation[i, j],
                           &expiries[c], &matrix[i][j], 1)
                    matrix[j][i] = matrix[i][j]
            _mix(matrix, n, &out[n, starts[c]], &out[0, starts[c]], flows,
                 starts[c + 1] - starts[c])
    return result[:n]
