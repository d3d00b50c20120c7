"""Updates that a square-root process needs when it is a short rate."""

import numpy as np

from libc.math cimport sqrt

from qpricing._kernels.maths.vmath cimport const_vec, vec, vmin
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    # of the rate: the discount factor is as good as 0, and an asset finite
    const double MOST_INTEGRAL "300.0"


cdef void _mix(
    const_vec rate, const_vec shock, vec spare, const_vec shares, double last, double gain
) noexcept nogil:
    cdef double[LANES] place, low, high
    cdef Py_ssize_t i
    cdef double share
    for i in range(LANES):
        place[i] = vmin(last / (1.0 + sqrt(gain * rate[i])), last)
        place[i] = place[i] if place[i] >= 0.0 else 0.0
    for i in range(LANES):
        low[i] = shares[<int> place[i]]
        high[i] = shares[<int> place[i] + 1]
    for i in range(LANES):
        share = low[i] + (place[i] - <int> place[i]) * (high[i] - low[i])
        spare[i] = share * shock[i] + sqrt(1.0 - vmin(share * share, 1.0)) * spare[i]


cdef class Loosen(Update):
    """Turn the normals in row ``spare`` into normals correlated with those in row ``shock``.

    The correlation is interpolated in ``shares``, which is tabulated at equal steps of
    1 / (1 + sqrt(gain r)) from 0 to 1; r is in row ``rate``, and ``gains`` has one per step.
    """

    cdef const double[::1] shares, gains
    cdef Py_ssize_t rate, shock, spare

    def __init__(self, shares, gains, Py_ssize_t rate, Py_ssize_t shock, Py_ssize_t spare):
        self.shares = np.append(shares, 1.0)  # read at the very end, with no weight
        self.gains = gains
        self.rate = rate
        self.shock = shock
        self.spare = spare

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        _mix(rows + self.rate * LANES, rows + self.shock * LANES, rows + self.spare * LANES,
             &self.shares[0], self.shares.shape[0] - 2, self.gains[step])


cdef void _accrue(vec total, const_vec part) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(LANES):
        total[i] = vmin(total[i] + part[i], MOST_INTEGRAL)


cdef class Accrue(Update):
    """Add row ``part`` to row ``total``, the integral of the rate.

    It stops at MOST_INTEGRAL.
    """

    cdef Py_ssize_t total, part

    def __init__(self, Py_ssize_t total, Py_ssize_t part):
        self.total = total
        self.part = part

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        _accrue(rows + self.total * LANES, rows + self.part * LANES)
