"""Knock-out options on a Brownian motion with drift, by the reflection principle."""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.vmath cimport (
    const_vec, select, vec, vexp, vlog, vmax, vmills, vmin, vncdf, vnpdf,
)


cdef inline double _above(double level, double distance, double mean, double rate) noexcept nogil:
    """P(never below -distance, and finally above level); ``rate`` is one over the sd.

    The image is written on Mills's ratio, since at low volatility its factors overflow.
    """
    cdef double z = (mean - level) * rate, image = 2.0 * distance * rate - z
    cdef double tail = vnpdf(z) * vexp(-2.0 * distance * rate * (level + distance) * rate)
    tail *= vmills(fabs(image))
    cdef double whole = vexp(vmin(-2.0 * distance * rate * mean * rate, 0.0))
    return vncdf(z) - select(image > 0.0, tail, whole - tail)


cdef void _fill(
    const_vec forward, const_vec strike, const_vec barrier, const_vec variance, const_vec sign,
    const_vec side, vec out, vec survival, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double distance, level, mean, half, rate, cash, share, alive
    for i in range(n):
        distance = vmin(vmax(side[i] * vlog(barrier[i]), 0.0), 700.0)
        level = vmin(vmax(-side[i] * vlog(strike[i]), -distance), 1e4)
        mean, half = -side[i] * vlog(forward[i]), -0.5 * side[i] * variance[i]
        rate = 1.0 / sqrt(vmax(variance[i], 1e-200))
        survival[i] = _above(-distance, distance, mean - half, rate)
        alive = _above(-distance, distance, mean + half, rate)
        cash = _above(level, distance, mean - half, rate)
        share = _above(level, distance, mean + half, rate)
        cash = select(sign[i] == side[i], survival[i] - cash, cash)
        share = select(sign[i] == side[i], alive - share, share)
        out[i] = sign[i] * (forward[i] * share - strike[i] * cash)


def knocked_out(const double[:, ::1] terms):
    """Return undiscounted knock-out prices per unit of spot, and the chances of no hit.

    The rows of ``terms`` are the forward, strike and barrier over the spot, the total variance,
    1 for a call or -1 for a put, and 1 for an upper barrier or -1 for a lower one.
    """
    if terms.shape[0] != 6 or not terms.shape[1]:
        raise ValueError("the terms must have six rows, which are not empty")
    result = np.empty((2, terms.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        _fill(
            &terms[0, 0], &terms[1, 0], &terms[2, 0], &terms[3, 0], &terms[4, 0], &terms[5, 0],
            &out[0, 0], &out[1, 0], terms.shape[1])
    return result
