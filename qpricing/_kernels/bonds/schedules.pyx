"""The cash flows of many swaps, laid end to end."""

import numpy as np

from libc.math cimport fabs, rint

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


def swap_flows(
    const double[::1] start, const double[::1] tenor, const double[::1] frequency,
    const double[::1] rate,
):
    """Return where each receiver swap's flows start, and the flows' times, tenors and amounts.

    The floating leg is worth -1 at the start and 1 at the end.
    """
    cdef Py_ssize_t count = start.shape[0], c, i, first, periods
    cdef double accrual
    offsets = np.empty(count + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] starts = offsets
    starts[0] = 0
    for c in range(count):
        starts[c + 1] = starts[c] + <Py_ssize_t> rint(tenor[c] * frequency[c]) + 1
    flows = np.empty((3, starts[count]))
    cdef double[:, ::1] out = flows
    with nogil:
        for c in range(count):
            first = starts[c]
            periods = starts[c + 1] - starts[c] - 1
            accrual = 1.0 / frequency[c]
            for i in range(periods + 1):
                out[1, first + i] = <int> i / frequency[c]
                out[0, first + i] = start[c] + out[1, first + i]
                out[2, first + i] = rate[c] * accrual
            out[2, first] = -1.0
            out[2, first + periods] += 1.0
    return offsets, flows[0], flows[1], flows[2]
