"""Fortet's equation in two dimensions: the joint law of a hit's time and of one rate factor.

Let eta(t) be the factor's residual after regression on the log-price x(t), scaled to a standard
normal. The unknowns are masses on a few values of eta in each cell of time. The equations say
that the hits account for the Hermite moments of eta on the far side of the level; these are 0
but for the first, since eta and x are independent. With one value it is the stopping-time method.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.hitting.volterra cimport ZETA_SHARE, dot
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport SMALL, SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport vmax, vmin, vncdf, vnpdf

cdef extern from *:
    const double FARTHEST "20.0"  # deviations; further tails would bring slow subnormal numbers
    const double LEAST_RESIDUAL "1e-10"  # share of the factor's variance, should x explain it all

cdef enum:  # the rows of the work array, each with an entry for every cell and node
    CENTRE, SD, MEAN, LOAD, SPREAD, EDGE, MOMENT, MOMENT_BEFORE, FLUX, FLUX_BEFORE, ROWS

cdef enum:  # the rows of ``regression``: the factor's regression on x, at each time
    SLOPE, RESIDUAL_SD


cdef void _eliminate(double[:, ::1] system, double* out, Py_ssize_t m) noexcept nogil:
    """Solve a small system whose right-hand side is its last column."""
    cdef Py_ssize_t i, j, k, best
    cdef double factor
    for k in range(m):
        best = k
        for i in range(k + 1, m):
            if fabs(system[i, k]) > fabs(system[best, k]):
                best = i
        for j in range(k, m + 1):
            system[k, j], system[best, j] = system[best, j], system[k, j]
        for i in range(k + 1, m):
            factor = system[i, k] / system[k, k]
            for j in range(k, m + 1):
                system[i, j] -= factor * system[k, j]
    for k in range(m - 1, -1, -1):
        out[k] = (system[k, m] - dot(&system[k, k + 1], out + k + 1, m - k - 1)) / system[k, k]


def hits(
    const double[::1] mean, const double[:, :, ::1] flows, const double[:, :, ::1] covariances,
    double side, const double[::1] nodes, const double[:, ::1] hermite,
):
    """Return the masses, and the mean and the sd of the last x after each, by (cell, node).

    The first four arguments are those of ``volterra.Gaussian``. ``hermite[k, p]`` is the
    orthonormal polynomial of degree k at ``nodes[p]``.
    """
    cdef Py_ssize_t n = mean.shape[0] // 2
    cdef Py_ssize_t m = nodes.shape[0]
    cdef Py_ssize_t i, j, k, p, at, end, count
    planes = np.zeros((ROWS, n * m))
    result = np.zeros(n * m)
    cdef double[:, ::1] w = planes
    cdef double[:, ::1] system = np.empty((m, m + 1))
    cdef double[:, ::1] carried = np.empty((2, n))
    cdef double[:, ::1] regression = np.empty((2, 2 * n + 1))
    cdef double[::1] masses = result
    cdef double vx, cxy, vy, load, decay, slope, inverse, y, sd, spread, root, before, new
    cdef double residual, edge
    for i in range(2 * n + 1):
        regression[SLOPE, i] = covariances[i, 0, 1] / vmax(covariances[i, 0, 0], SMALL_SQUARED)
        vy = covariances[i, 1, 1]
        residual = vy - regression[SLOPE, i] * covariances[i, 0, 1]
        regression[RESIDUAL_SD, i] = sqrt(vmax(residual, LEAST_RESIDUAL * vy + SMALL))
    with nogil:
        for i in range(n):
            checkpoint()
            end = 2 * i + 2
            count = (i + 1) * m
            slope, inverse = regression[SLOPE, end], 1.0 / regression[RESIDUAL_SD, end]
            carried[0, i], carried[1, i] = 0.0, 1.0
            for j in range(i + 1):
                for at in range(end if j == i else end - 1, end + 1):
                    carried[0, j] += flows[at, 0, 1] * carried[1, j]
                    carried[1, j] *= flows[at, 1, 1]
                at = 2 * j + 1
                load = carried[0, j]
                decay = carried[1, j]
                vy = covariances[at, 1, 1]
                cxy = covariances[at, 0, 1] + load * vy
                vx = covariances[end, 0, 0] - covariances[at, 0, 0]
                vx = vmax(vx - load * (covariances[at, 0, 1] + cxy), SMALL_SQUARED)
                cxy = covariances[end, 0, 1] - decay * cxy
                vy = covariances[end, 1, 1] - decay * decay * vy
                sd = sqrt(vx)
                spread = (vy - slope * (2.0 * cxy - slope * vx)) * inverse * inverse
                spread = vmin(vmax(spread, 0.0), 1.0)
                root = sqrt(spread)
                root = vmin(vmax(side * (cxy - slope * vx) * inverse / sd, -root), root)
                for p in range(j * m, j * m + m):
                    y = regression[RESIDUAL_SD, at] * nodes[p - j * m]
                    y -= regression[SLOPE, at] * mean[at]
                    w[CENTRE, p] = mean[end] - mean[at] + load * y
                    w[SD, p] = sd
                    w[MEAN, p] = (decay * y - slope * (load * y - mean[at])) * inverse
                    w[LOAD, p], w[SPREAD, p] = root, spread - 1.0
            for p in range(count):
                w[EDGE, p] = vmin(vmax(side * w[CENTRE, p] / w[SD, p], -FARTHEST), FARTHEST)
            for p in range(count):
                edge = w[EDGE, p]
                w[MOMENT, p] = vncdf(edge)
                w[FLUX, p] = vnpdf(edge)
            for k in range(m):
                system[k, m] = -dot(&w[MOMENT, 0], &masses[0], i * m)
                for p in range(m):
                    y = 0.5 * hermite[k, p]
                    system[k, p] = y + ZETA_SHARE * (w[MOMENT, i * m + p] - y)
                # Stein's identity gives the next moment, and its flux through the level.
                before = sqrt(<double>k)
                root = 1.0 / sqrt(k + 1.0)
                for p in range(count):
                    new = w[MEAN, p] * w[MOMENT, p] + w[LOAD, p] * w[FLUX, p]
                    new += before * w[SPREAD, p] * w[MOMENT_BEFORE, p]
                    w[MOMENT_BEFORE, p], w[MOMENT, p] = w[MOMENT, p], root * new
                for p in range(count):
                    new = (w[MEAN, p] - w[LOAD, p] * w[EDGE, p]) * w[FLUX, p]
                    new += before * (w[SPREAD, p] - w[LOAD, p] * w[LOAD, p]) * w[FLUX_BEFORE, p]
                    w[FLUX_BEFORE, p], w[FLUX, p] = w[FLUX, p], root * new
            y = side * mean[end] / sqrt(vmax(covariances[end, 0, 0], SMALL_SQUARED))
            system[0, m] += vncdf(vmax(y, -FARTHEST))
            _eliminate(system, &masses[i * m], m)
    return result, planes[<int>CENTRE], planes[<int>SD]
