"""The exercise boundary of an American put with strike 1 and expiry 1, and what follows from it.

Andersen, Lake and Offengenden (2016), "High-performance American option pricing". A row of
``terms`` holds the rate, the yield, the volatility, and the log of the boundary's limit at expiry.
A depth is the log of that limit over the boundary.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.sums cimport dot_in_lanes
from qpricing._kernels.maths.vmath cimport (
    const_vec,
    select,
    vec,
    vexp,
    vlog,
    vmax,
    vmills,
    vmin,
    vncdf,
    vnpdf,
)

cdef enum:
    RATE, YIELD, VOL, LIMIT

cdef enum:
    LANES = 4


cdef void _chances(
    const double* terms, const_vec distances, const_vec roots, vec cash, vec shares, Py_ssize_t n
) noexcept nogil:
    """N(d-) and N(d+) for log distances above a level, and the roots of the times to get there."""
    cdef double vol = terms[VOL], per_vol = 1.0 / vol
    cdef double drift = (terms[RATE] - terms[YIELD]) * per_vol - 0.5 * vol, d
    cdef Py_ssize_t k
    for k in range(n):
        d = distances[k] * per_vol / roots[k] + drift * roots[k]
        cash[k] = vncdf(d)
        shares[k] = vncdf(d + vol * roots[k])


cdef void _flows(
    double rate, const_vec roots, const_vec weights, vec out, Py_ssize_t n
) noexcept nogil:
    """The weights of an integral of rate exp(-rate t) dt."""
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = rate * weights[k] * vexp(-rate * roots[k] * roots[k])


def improve(
    const double[:, ::1] terms, double[:, ::1] depths, const double[:, ::1] roots,
    const double[:, ::1] weights, const double[:, ::1] basis, double target, int most_rounds,
):
    """Iterate each row of depths in place, by the paper's system B; return the residuals.

    A residual is the most by which the put's value on the boundary misses its payoff. Node i's
    integral has ``weights[i]`` at the times ``roots[i]`` squared, after which comes its own time
    to expiry. ``basis`` takes the squared depths to those at all these times.
    """
    cdef Py_ssize_t n = roots.shape[0], width = roots.shape[1], size = n * width
    cdef Py_ssize_t put, i, k, last = width - 1
    result = np.empty(terms.shape[0])
    cdef double[::1] residuals = result
    cdef double[:, ::1] work = np.empty((5, size))
    cdef vec distances = &work[0, 0]
    cdef double* cash = &work[1, 0]
    cdef double* shares = &work[2, 0]
    cdef double* interest = &work[3, 0]
    cdef double* dividends = &work[4, 0]
    cdef const double* own
    cdef const_vec column
    cdef double square, depth, above, below, level, expiry, worst = 0.0
    with nogil:
        for put in range(terms.shape[0]):
            own = &terms[put, 0]
            _flows(own[RATE], &roots[0, 0], &weights[0, 0], interest, size)
            _flows(own[YIELD], &roots[0, 0], &weights[0, 0], dividends, size)
            for i in range(n):
                expiry = roots[i, last] * roots[i, last]
                interest[i * width + last] = vexp(-own[RATE] * expiry)
                dividends[i * width + last] = vexp(-own[YIELD] * expiry)

            for _ in range(most_rounds):
                checkpoint()
                for k in range(size):
                    distances[k] = 0.0
                for i in range(n):
                    square, column = depths[put, i] * depths[put, i], &basis[i, 0]
                    for k in range(size):
                        distances[k] += square * column[k]
                for i in range(n):
                    depth = depths[put, i]
                    for k in range(i * width, (i + 1) * width):
                        distances[k] = sqrt(vmax(distances[k], 0.0)) - depth
                    distances[i * width + last] = own[LIMIT] - depth
                _chances(own, distances, &roots[0, 0], cash, shares, size)

                worst = 0.0
                for i in range(n):
                    above = dot_in_lanes(interest + i * width, cash + i * width, width, LANES)
                    below = dot_in_lanes(dividends + i * width, shares + i * width, width, LANES)
                    level = vexp(own[LIMIT] - depths[put, i])
                    worst = vmax(fabs(above - level * below), worst)
                    level = vlog(vmax(above, TINY) / vmax(below, TINY))
                    depths[put, i] = vmax(own[LIMIT] - level, 0.0)
                if not worst > target:
                    break
            residuals[put] = worst
    return result


def premiums(
    const double[:, ::1] terms, const double[:, ::1] depths, const double[::1] roots,
    const double[::1] weights, const Py_ssize_t[::1] puts, const double[::1] log_spots,
):
    """Return what early exercise adds to each contract, given its row of terms and its log spot.

    The depths are those at the times ``roots`` squared.
    """
    cdef Py_ssize_t n = roots.shape[0], contract, k, put = -1
    result = np.empty(puts.shape[0])
    cdef double[::1] out = result
    cdef double[:, ::1] work = np.empty((5, n))
    cdef double[::1] backwards = np.negative(roots)  # which turn N(d) into N(-d)
    with nogil:
        for contract in range(puts.shape[0]):
            checkpoint()
            if puts[contract] != put:
                put = puts[contract]
                _flows(terms[put, RATE], &roots[0], &weights[0], &work[3, 0], n)
                _flows(terms[put, YIELD], &roots[0], &weights[0], &work[4, 0], n)
            for k in range(n):
                work[0, k] = log_spots[contract] - terms[put, LIMIT] + depths[put, k]
            _chances(&terms[put, 0], &work[0, 0], &backwards[0], &work[1, 0], &work[2, 0], n)
            out[contract] = dot_in_lanes(&work[3, 0], &work[1, 0], n, LANES)
            out[contract] -= (
                vexp(log_spots[contract]) * dot_in_lanes(&work[4, 0], &work[2, 0], n, LANES))
    return result


cdef void _touching(
    const_vec heights, const_vec roots, double drift, vec out, Py_ssize_t n
) noexcept nogil:
    """The chances that a Brownian motion falls by each height, in the times ``roots`` squared.

    The formula is continued to heights below 0, where it still solves the backward equation.
    """
    cdef double direct, image, tail
    cdef Py_ssize_t k
    for k in range(n):
        direct = heights[k] / roots[k] + drift * roots[k]
        image = direct - 2.0 * drift * roots[k]
        tail = vnpdf(direct) * vmills(fabs(image))
        out[k] = vncdf(-direct) + select(image > 0.0, tail, vexp(-2.0 * drift * heights[k]) - tail)


def passages(
    const double[::1] times, const double[:, ::1] levels, const double[::1] drifts,
    const Py_ssize_t[::1] puts, const double[::1] starts,
):
    """Return the chance that each contract is exercised in each step, and then at expiry.

    Its state is a Brownian motion with its put's drift, from a start above the boundary, whose
    ``levels`` are given at the middle and at the end of each step; the strike's is 0. The chance
    of touching an end's level by then is the sum, over the steps, of that of meeting the boundary
    there first and touching it afterwards.
    """
    cdef Py_ssize_t n = times.shape[0] // 2, contract, i, k, put = -1
    result = np.empty((puts.shape[0], n + 1))
    cdef double[:, ::1] out = result, kernel = np.empty((n + 1, n)), lags = np.empty((n + 1, n))
    cdef double[::1] heights = np.empty(n)
    cdef double* chances
    cdef double drift = 0.0, left
    with nogil:
        for i in range(n):
            lags[n, i] = sqrt(times[2 * i + 1])
            for k in range(i + 1):
                lags[i, k] = sqrt(times[2 * i + 1] - times[2 * k])
        for contract in range(puts.shape[0]):
            checkpoint()
            if puts[contract] != put:
                put = puts[contract]
                drift = drifts[put]
                for i in range(n):
                    for k in range(i + 1):
                        heights[k] = levels[put, 2 * k] - levels[put, 2 * i + 1]
                    _touching(&heights[0], &lags[i, 0], drift, &kernel[i, 0], i + 1)
                for k in range(n):
                    left = lags[n - 1, k]
                    kernel[n, k] = vncdf(-levels[put, 2 * k] / left - drift * left)

            chances = &out[contract, 0]
            for i in range(n):
                heights[i] = starts[contract] - levels[put, 2 * i + 1]
            _touching(&heights[0], &lags[n, 0], drift, chances, n)
            for i in range(n):
                chances[i] -= dot_in_lanes(&kernel[i, 0], chances, i, LANES)
                chances[i] = vmin(chances[i] / kernel[i, i], 1.0)
            chances[n] = vncdf(-starts[contract] - drift)
            chances[n] -= dot_in_lanes(&kernel[n, 0], chances, n, LANES)
    return result
