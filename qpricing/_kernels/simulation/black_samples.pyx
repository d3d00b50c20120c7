"""Black's formula on simulated paths, for many strikes at once."""

import numpy as np

from libc.math cimport fabs

from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vlog, vmax, vmills, vncdf, vnpdf

cdef extern from *:
    const double LEAST_SD "1e-14"  # below it, the rounding of a log-price decides d1 and d2


cdef void _values(
    const_vec spot, const_vec logs, const_vec cash, double sd, double strike, double sign,
    bint digital, vec out, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double above = 0.5 + 0.5 * sign
    cdef double shift = vlog(strike) + 0.5 * sd * sd
    cdef double gain = sign / sd
    cdef double d1, d2, density, asset, owed
    if sd < LEAST_SD or strike == 0.0:
        for i in range(n):
            out[i] = cash[i] * select(
                digital, select(spot[i] > strike, above, 1.0 - above),
                vmax(sign * (spot[i] - strike), 0.0))
    elif digital:
        for i in range(n):
            out[i] = cash[i] * vncdf(gain * (logs[i] - shift))
    else:
        for i in range(n):
            d2 = gain * (logs[i] - shift)
            d1 = d2 + sign * sd
            density = strike * vnpdf(d2)
            asset = density * vmills(fabs(d1))
            owed = density * vmills(fabs(d2))
            out[i] = sign * cash[i] * (
                select(d1 > 0.0, spot[i] - asset, asset) - select(d2 > 0.0, strike - owed, owed))


def black_samples(
    const double[::1] spot, const double[::1] cash, double sd, const double[::1] strikes,
    const double[::1] signs, bint digital, bint paired,
):
    """Return ``cash`` times Black's value at the forward ``spot``, as (option, sample).

    A sample is a path, or with ``paired`` the mean of two neighbours.
    """
    cdef Py_ssize_t n = spot.shape[0]
    cdef Py_ssize_t samples = n // 2 if paired else n
    cdef Py_ssize_t c, i
    result = np.empty((strikes.shape[0], samples))
    cdef double[:, ::1] out = result, work = np.empty((2, n))
    cdef double* single = &work[0, 0]
    cdef double* row = &work[1, 0]
    with nogil:
        for i in range(n):
            row[i] = vlog(vmax(spot[i], TINY))
        for c in range(strikes.shape[0]):
            row = &out[c, 0]
            _values(&spot[0], &work[1, 0], &cash[0], sd, strikes[c], signs[c], digital,
                    single if paired else row, n)
            for i in range(samples if paired else 0):
                row[i] = 0.5 * (single[2 * i] + single[2 * i + 1])
    return result
