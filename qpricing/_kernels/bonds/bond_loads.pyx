"""The loads of log bonds on independent normals, (factor, flow), in factor models.

Option c has the flows ``starts[c]:starts[c + 1]``.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.floors cimport ROUNDING
from qpricing._kernels.maths.sums cimport add_scaled
from qpricing._kernels.maths.vmath cimport const_vec, select, vec

cdef extern from *:
    # of a speed times a time: below it a series gives the slope of a decay, to 1e-13 either way
    const double SERIES_REACH "0.01"

MAX_FACTORS = MOST


cdef void pivoted_root(Matrix left, Py_ssize_t n, Matrix root) noexcept nogil:
    """Cholesky's root (normal, factor) of a covariance, which may be singular and is used up."""
    cdef double[MOST] least
    cdef Py_ssize_t i, j, k, pivot
    cdef double scale
    for i in range(n):
        least[i] = ROUNDING * left[i][i]
    for k in range(n):
        pivot = 0
        for i in range(n):
            if left[i][i] > left[pivot][pivot]:
                pivot = i
        scale = 1.0 / sqrt(left[pivot][pivot]) if left[pivot][pivot] > least[pivot] else 0.0
        for i in range(n):
            root[k][i] = scale * left[pivot][i]
        for i in range(n):
            for j in range(n):
                left[i][j] -= root[k][i] * root[k][j]
        for i in range(n):
            left[i][pivot] = left[pivot][i] = 0.0


cdef void _mix(
    Matrix covariance, Py_ssize_t n, const double* exposures, double* out, Py_ssize_t stride,
    Py_ssize_t count,
) noexcept nogil:
    """Apply the root of the factors' covariance."""
    cdef Matrix root
    cdef Py_ssize_t i, k
    pivoted_root(covariance, n, root)
    for k in range(n):
        for i in range(n):
            add_scaled(out + k * stride, exposures + i * stride, root[k][i], count)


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
    for i in range(count):
        out[i] = size * decayed(rate, t[i])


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


cdef void _decay_slopes(double rate, const_vec t, vec out, Py_ssize_t count) noexcept nogil:
    """The derivative of (1 - exp(-rate t)) / rate in the rate."""
    cdef Py_ssize_t i
    cdef double x, series, span, closed
    for i in range(count):
        x = rate * t[i]
        series = 1.0 / 30.0 - x * (1.0 / 144.0 - x * (1.0 / 840.0))
        series = 0.5 - x * (1.0 / 3.0 - x * (0.125 - x * series))
        span = decayed(rate, t[i])
        closed = (t[i] - span) * (1.0 / rate) - t[i] * span
        out[i] = select(fabs(x) < SERIES_REACH, -t[i] * t[i] * series, closed)


def decaying_gradient(
    speeds, sigmas, const double[:, ::1] correlation, const double[::1] tenors,
    const double[::1] expiries, const Py_ssize_t[::1] starts, const double[:, ::1] by_exposure,
    const double[:, :, ::1] by_covariance,
):
    """Turn derivatives in the exposures and the covariance into those in the factors' parameters.

    They come back as (derivative or the sum of its terms' sizes, row, option). The rows are the
    speeds, the sigmas, and the entries of the correlation matrix, each taken on its own.
    """
    cdef Py_ssize_t n = len(speeds), count = expiries.shape[0], flows = tenors.shape[0]
    cdef Py_ssize_t layer = n * (n + 2) * count
    cdef Py_ssize_t c, i, j, flow
    if n > MOST:
        raise ValueError("too many factors")
    result = np.zeros((2, n * (n + 2), count))
    cdef double[:, :, ::1] out = result
    cdef double[::1] work = np.empty(flows + count)
    cdef double* slopes = &work[0]
    cdef double* spans = slopes + flows
    cdef double[MOST] kappa, sigma
    cdef double bar, total, size
    for i in range(n):
        kappa[i], sigma[i] = speeds[i], sigmas[i]
    with nogil:
        for i in range(n):
            _decay_slopes(kappa[i], &tenors[0], slopes, flows)
            for c in range(count):
                total = size = 0.0
                for flow in range(starts[c], starts[c + 1]):
                    total += by_exposure[i, flow] * slopes[flow]
                    size += fabs(by_exposure[i, flow] * slopes[flow])
                out[0, i, c], out[1, i, c] = total, size
            for j in range(n):
                _decay(kappa[i] + kappa[j], 1.0, &expiries[0], spans, count)
                _decay_slopes(kappa[i] + kappa[j], &expiries[0], slopes, count)
                for c in range(count):
                    bar = by_covariance[c, i, j] * sigma[j]
                    add_term(&out[0, n * (i + 2) + j, c], layer, bar * sigma[i] * spans[c])
                    bar *= 2.0 * correlation[i, j]  # for the entries (i, j) and (j, i)
                    add_term(&out[0, i, c], layer, bar * sigma[i] * slopes[c])
                    add_term(&out[0, n + i, c], layer, bar * spans[c])
    return result
