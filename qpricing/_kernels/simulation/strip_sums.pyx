"""The sums that a Monte Carlo estimate of strips of options needs."""

import numpy as np

from qpricing._kernels.maths.vmath cimport const_vec, vec, vmax
from qpricing._kernels.simulation.path_sums cimport long_dot


cdef void _add(
    const_vec x, Py_ssize_t samples, bint paired, double sign, double mean, double used,
    double parity, vec control, vec payoff,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double gap
    if paired:
        for i in range(samples):
            gap = 0.5 * (x[2 * i] + x[2 * i + 1]) - mean
            control[i] += used * gap
            payoff[i] += 0.5 * (
                vmax(sign * x[2 * i], 0.0) + vmax(sign * x[2 * i + 1], 0.0)) - parity * gap
    else:
        for i in range(samples):
            control[i] += used * (x[i] - mean)
            payoff[i] += vmax(sign * x[i], 0.0) - parity * (x[i] - mean)


def strip_sums(
    const double[:, ::1] underlying, const double[:, ::1] terms, const Py_ssize_t[::1] firsts,
    bint paired,
):
    """Return the sums over samples of all products of (1, control, payoff) for each strip.

    Strip c holds the options ``firsts[c]:firsts[c + 1]``, whose discounted underlyings are
    (option, path). A row of ``terms`` is an option's sign, its underlying's mean, and the
    multiples of the underlying less that mean to add to the control and to take off the payoff.
    With ``paired``, neighbouring paths make one sample.
    """
    cdef Py_ssize_t samples = underlying.shape[1] // (1 + paired)
    cdef Py_ssize_t c, option, i, j
    result = np.empty((firsts.shape[0] - 1, 3, 3))
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] rows = np.empty((3, samples))
    with nogil:
        for i in range(samples):
            rows[0, i] = 1.0
        for c in range(out.shape[0]):
            for i in range(samples):
                rows[1, i] = rows[2, i] = 0.0
            for option in range(firsts[c], firsts[c + 1]):
                _add(&underlying[option, 0], samples, paired, terms[option, 0], terms[option, 1],
                     terms[option, 2], terms[option, 3], &rows[1, 0], &rows[2, 0])
            for i in range(3):
                for j in range(i + 1):
                    out[c, i, j] = out[c, j, i] = long_dot(&rows[i, 0], &rows[j, 0], samples)
    return result
