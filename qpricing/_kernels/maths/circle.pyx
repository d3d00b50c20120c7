"""A polynomial on the unit circle: a Fourier sum at angles that need not be equally spaced."""

import numpy as np

from qpricing._kernels.maths.vmath cimport make_complex, vcis

cdef enum:
    TILE = 32  # angles that go through all the terms together


def on_circle(const double complex[::1] coefficients, const double[::1] angles):
    """Return the sum over k of ``coefficients[k]`` exp(i k angle), by Horner's rule."""
    result = np.empty(angles.shape[0], dtype=complex)
    cdef double complex[::1] out = result
    cdef double[TILE] cosine, sine, real, imag
    cdef Py_ssize_t count = angles.shape[0], tile, first, size, i, k
    cdef double complex turn
    cdef double a, b, turned
    with nogil:
        for tile in range((count + TILE - 1) // TILE):
            first = tile * TILE
            size = min(TILE, count - first)
            for i in range(TILE):
                real[i] = angles[first + i] if i < size else 0.0
            for i in range(TILE):
                turn = vcis(real[i])
                cosine[i], sine[i] = turn.real, turn.imag
                real[i], imag[i] = 0.0, 0.0
            for k in range(coefficients.shape[0] - 1, -1, -1):
                a, b = coefficients[k].real, coefficients[k].imag
                for i in range(TILE):
                    turned = a + real[i] * cosine[i] - imag[i] * sine[i]
                    imag[i] = b + real[i] * sine[i] + imag[i] * cosine[i]
                    real[i] = turned
            for i in range(size):
                out[first + i] = make_complex(real[i], imag[i])
    return result
