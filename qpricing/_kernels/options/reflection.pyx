"""Knock-outs and one-touches on a Brownian motion with drift, by the reflection principle."""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.floors cimport SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport (
    INVERSE_ROOT_2PI, const_vec, select, vec, vexp, vlog, vmax, vmills, vmin, vncdf, vnpdf,
)

cdef extern from *:
    const double FARTHEST_BARRIER "700.0"  # in logs; about the range of a float
    const double FARTHEST_STRIKE "1e4"  # in logs; finite for a strike of 0, and beyond any barrier


cdef inline double _above(double level, double distance, double mean, double per_sd) noexcept nogil:
    """P(never below -distance, and finally above level), for a normal of sd 1 / per_sd.

    The image is written on Mills's ratio, since at low volatility its factors overflow.
    """
    cdef double z = (mean - level) * per_sd
    cdef double image = 2.0 * distance * per_sd - z
    cdef double tail = vnpdf(z) * vexp(-2.0 * distance * per_sd * (level + distance) * per_sd)
    tail *= vmills(fabs(image))
    cdef double whole = vexp(vmin(-2.0 * distance * per_sd * mean * per_sd, 0.0))
    return vncdf(z) - select(image > 0.0, tail, whole - tail)


cdef void _fill(
    const_vec forward, const_vec strike, const_vec barrier, const_vec variance, const_vec sign,
    const_vec side, vec out, vec survival, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double distance, level, mean, convexity, per_sd, cash, share, share_survival
    for i in range(n):
        distance = vmin(vmax(side[i] * vlog(barrier[i]), 0.0), FARTHEST_BARRIER)
        level = vmin(vmax(-side[i] * vlog(strike[i]), -distance), FARTHEST_STRIKE)
        mean = -side[i] * vlog(forward[i])
        convexity = -0.5 * side[i] * variance[i]
        per_sd = 1.0 / sqrt(vmax(variance[i], SMALL_SQUARED))
        survival[i] = _above(-distance, distance, mean - convexity, per_sd)
        share_survival = _above(-distance, distance, mean + convexity, per_sd)
        cash = _above(level, distance, mean - convexity, per_sd)
        share = _above(level, distance, mean + convexity, per_sd)
        cash = select(sign[i] == side[i], survival[i] - cash, cash)
        share = select(sign[i] == side[i], share_survival - share, share)
        out[i] = sign[i] * (forward[i] * share - strike[i] * cash)


cdef void _fill_touches(
    const_vec distance, const_vec drift, const_vec variance, const_vec interest, vec out,
    Py_ssize_t n,
) noexcept nogil:
    """Both terms are on Mills's ratio, and the exponent is in the form that does not cancel."""
    cdef Py_ssize_t i
    cdef double v, per_sd, root, density, near, tail, exponent
    for i in range(n):
        v = vmax(variance[i], SMALL_SQUARED)
        per_sd = 1.0 / sqrt(v)
        root = sqrt(vmax(drift[i] * drift[i] + 2.0 * interest[i] * v, 0.0))
        near = (distance[i] - drift[i]) * per_sd
        density = INVERSE_ROOT_2PI * vexp(-0.5 * near * near - interest[i])
        near = (distance[i] - root) * per_sd
        tail = density * vmills(fabs(near))
        exponent = select(
            drift[i] > 0.0, -2.0 * interest[i] / vmax(drift[i] + root, SMALL_SQUARED),
            (drift[i] - root) / v)
        out[i] = density * vmills((distance[i] + root) * per_sd) + select(
            near > 0.0, tail, vexp(distance[i] * exponent) - tail)


def one_touch(const double[:, ::1] terms):
    """Return today's value of 1 paid at the first hit, where drift^2 + 2 interest variance >= 0.

    The rows of ``terms`` are the distance to the level in logs; and, up to expiry, the drift
    towards it, the variance and the integral of the rate.
    """
    if terms.shape[0] != 4 or not terms.shape[1]:
        raise ValueError("the terms must have four rows, which are not empty")
    result = np.empty(terms.shape[1])
    cdef double[::1] out = result
    with nogil:
        _fill_touches(
            &terms[0, 0], &terms[1, 0], &terms[2, 0], &terms[3, 0], &out[0], terms.shape[1])
    return result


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
