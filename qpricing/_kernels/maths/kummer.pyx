"""The recurrence of the confluent hypergeometric functions in their first parameter."""

import numpy as np


def descend(
    const double[:, ::1] start, const double[::1] a, double b, const double[::1] z, double offset,
    Py_ssize_t count,
):
    """Return ``count`` rows of y(a - n) / (offset)_n, given the first two as ``start``.

    y is Tricomi's U(., b, z) or any other solution of its recurrence (DLMF 13.3.7); each column
    has its own a and z.
    """
    if count < 2 or start.shape[0] != 2 or not start.shape[1] == a.shape[0] == z.shape[0]:
        raise ValueError("the arrays must have matching shapes")
    result = np.empty((count, a.shape[0]))
    result[:2] = start
    cdef double[:, ::1] out = result
    cdef Py_ssize_t n, i
    cdef double a_n, inverse, inverse_before
    with nogil:
        for n in range(1, count - 1):
            inverse = 1.0 / (offset + n)
            inverse_before = 1.0 / (offset + n - 1.0)
            for i in range(a.shape[0]):
                a_n = a[i] - n
                out[n + 1, i] = inverse * (
                    (2.0 * a_n - b + z[i]) * out[n, i]
                    - a_n * (a_n - b + 1.0) * inverse_before * out[n - 1, i])
    return result
