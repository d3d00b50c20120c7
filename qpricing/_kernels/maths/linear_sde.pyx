"""The exact moments of dz = generator z dt + noise, which starts at 0."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport ROUNDING
from qpricing._kernels.maths.vmath cimport vmax, vmin

cdef extern from *:
    const double LONGEST_STEP "0.25"  # times the generator's norm; Taylor's series then falls fast


cdef inline void _product(
    const double* a, const double* b, double* out, Py_ssize_t d, double scale, bint transposed
) noexcept nogil:
    """Set ``out`` to scale a b, or to scale a b' if ``transposed``."""
    cdef Py_ssize_t down = 1 if transposed else d
    cdef Py_ssize_t across = d if transposed else 1
    cdef Py_ssize_t i, j, k
    cdef double total
    for i in range(d):
        for j in range(d):
            total = 0.0
            for k in range(d):
                total += a[i * d + k] * b[k * down + j * across]
            out[i * d + j] = scale * total


cdef void _carry(
    const double* flow, const double* added, double* covariance, double* work, Py_ssize_t d
) noexcept nogil:
    """Replace a covariance by flow covariance flow' + added."""
    cdef Py_ssize_t i
    _product(flow, covariance, work, d, 1.0, False)
    _product(work, flow, work + d * d, d, 1.0, True)
    for i in range(d * d):
        covariance[i] = work[d * d + i] + added[i]


cdef inline void _step(
    const double* generator, double norm, const double* noise, double h, double* flow,
    double* added, double* work, Py_ssize_t d,
) noexcept nogil:
    """The transition over h and the covariance that it adds, by Taylor's series and doubling."""
    cdef Py_ssize_t size = d * d
    cdef Py_ssize_t i, j
    cdef int order = 0, doublings = 0
    cdef double bound = 1.0
    cdef double* power = work + size
    cdef double* term = work + 2 * size
    while norm * h > LONGEST_STEP:
        h *= 0.5
        doublings += 1
    for i in range(size):
        flow[i] = power[i] = i % (d + 1) == 0  # the identity
        added[i] = term[i] = h * noise[i]
    while bound > ROUNDING and norm > 0.0:
        order += 1
        if order > 2:  # the variance of an integrated factor starts only at the second order
            bound *= 2.0 * norm * h / order
        _product(generator, power, work, d, h / order, False)
        for i in range(size):
            power[i] = work[i]
            flow[i] += work[i]
        _product(generator, term, work, d, h / (order + 1), False)
        for i in range(d):
            for j in range(d):
                term[i * d + j] = work[i * d + j] + work[j * d + i]
                added[i * d + j] += term[i * d + j]
    for _ in range(doublings):
        _carry(flow, added, added, work, d)
        _product(flow, flow, work, d, 1.0, False)
        memcpy(flow, work, size * sizeof(double))


def moments(
    const double[:, ::1] generator, const double[:, :, ::1] noise, const double[::1] breaks,
    const double[::1] times,
):
    """Return the transition to each time from the one before, and the covariance at each.

    The times increase from 0. ``noise[i]`` is the covariance a year up to ``breaks[i]``, and the
    last one holds for ever.
    """
    cdef Py_ssize_t i, j, piece = 0, d = generator.shape[0], n = times.shape[0]
    if not d or noise.shape[0] != breaks.shape[0] + 1 or not noise.shape[1] == noise.shape[2] == d:
        raise ValueError("the noise must have one matrix for each piece")
    result = np.zeros((2, n, d, d))
    cdef double[:, :, :, ::1] out = result
    cdef double[:, ::1] work = np.empty((5, d * d))
    cdef double norm = 0.0, row_sum, now, end
    with nogil:
        for i in range(d):
            row_sum = 0.0
            for j in range(d):
                row_sum += fabs(generator[i, j])
            norm = vmax(norm, row_sum)
        for i in range(n):
            for j in range(d):
                out[0, i, j, j] = 1.0
            if not i:
                continue
            memcpy(&out[1, i, 0, 0], &out[1, i - 1, 0, 0], d * d * sizeof(double))
            now = times[i - 1]
            while now < times[i]:
                while piece < breaks.shape[0] and breaks[piece] <= now:
                    piece += 1
                end = vmin(times[i], breaks[piece]) if piece < breaks.shape[0] else times[i]
                if d == 2:  # the common case, compiled with its loops unrolled
                    _step(
                        &generator[0, 0], norm, &noise[piece, 0, 0], end - now, &work[0, 0],
                        &work[1, 0], &work[2, 0], 2)
                else:
                    checkpoint()
                    _step(
                        &generator[0, 0], norm, &noise[piece, 0, 0], end - now, &work[0, 0],
                        &work[1, 0], &work[2, 0], d)
                _carry(&work[0, 0], &work[1, 0], &out[1, i, 0, 0], &work[2, 0], d)
                _product(&work[0, 0], &out[0, i, 0, 0], &work[2, 0], d, 1.0, False)
                memcpy(&out[0, i, 0, 0], &work[2, 0], d * d * sizeof(double))
                now = end
    return result[0], result[1]
