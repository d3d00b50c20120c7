"""The cash flows of many swaps, laid end to end."""

import numpy as np

from libc.math cimport INFINITY, ceil, fabs, fmax, fmin, rint

cdef extern from *:
    const double WHOLE_TOL "1e-6"  # of a period; forgives a length that was typed in decimals


def check_periods(const double[::1] length, const double[::1] frequency):
    """Return the first swap without a whole number of periods, or -1, and the most periods."""
    cdef Py_ssize_t c
    cdef double periods, most = 0.0
    for c in range(length.shape[0]):
        periods = length[c] * frequency[c]
        if periods < 0.5 or fabs(periods - rint(periods)) > WHOLE_TOL:
            return c, most
        most = max(most, rint(periods))
    return -1, most


def extremes(const double[::1] length, const double[::1] frequency):
    """Return the least length of any swap, and the most periods."""
    cdef Py_ssize_t c
    cdef double least = INFINITY, most = 0.0
    for c in range(length.shape[0]):
        least, most = fmin(least, length[c]), fmax(most, length[c] * frequency[c])
    return least, most


cdef inline Py_ssize_t _periods(double tenor, double frequency) noexcept nogil:
    return <Py_ssize_t> fmax(ceil(tenor * frequency - WHOLE_TOL), 1.0)


cdef inline double _missing(double tenor, double frequency) noexcept nogil:
    """The years that the first period lacks."""
    cdef double missing = _periods(tenor, frequency) / frequency - tenor
    return missing if missing * frequency > WHOLE_TOL else 0.0


def periods_of(const double[::1] tenor, const double[::1] frequency):
    """Return how many periods each swap has, and the years by which its first is short."""
    counts, shortfalls = np.empty(tenor.shape[0], dtype=np.intp), np.empty(tenor.shape[0])
    cdef Py_ssize_t[::1] periods = counts
    cdef double[::1] missing = shortfalls
    cdef Py_ssize_t c
    for c in range(tenor.shape[0]):
        periods[c] = _periods(tenor[c], frequency[c])
        missing[c] = _missing(tenor[c], frequency[c])
    return counts, shortfalls


def swap_flows(
    const double[::1] start, const double[::1] tenor, const double[::1] frequency,
    const double[::1] rate,
):
    """Return where each receiver swap's flows start, and the flows' times, tenors and amounts.

    The floating leg is worth -1 at the start and 1 at the end. A short period comes first.
    """
    cdef Py_ssize_t count = start.shape[0], c, i, first, periods
    cdef double accrual, missing
    offsets = np.empty(count + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] starts = offsets
    starts[0] = 0
    for c in range(count):
        starts[c + 1] = starts[c] + _periods(tenor[c], frequency[c]) + 1
    flows = np.empty((3, starts[count]))
    cdef double[:, ::1] out = flows
    with nogil:
        for c in range(count):
            first = starts[c]
            periods = starts[c + 1] - starts[c] - 1
            accrual = 1.0 / frequency[c]
            missing = _missing(tenor[c], frequency[c])
            for i in range(periods + 1):
                out[1, first + i] = <int> i / frequency[c] - missing
                out[0, first + i] = start[c] + out[1, first + i]
                out[2, first + i] = rate[c] * accrual
            out[0, first], out[1, first], out[2, first] = start[c], 0.0, -1.0
            if missing:
                out[2, first + 1] = rate[c] * out[1, first + 1]
            out[2, first + periods] += 1.0
    return offsets, flows[0], flows[1], flows[2]
