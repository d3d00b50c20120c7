"""Black and Bachelier prices over arrays of equal length."""

import numpy as np

from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vlog, vmax, vmin, vncdf, vnpdf
from qpricing._kernels.options.black cimport bachelier, black, black_digital

cdef extern from *:
    const double LEAST_SD "1e-20"  # stands for 0 in a divisor, where an option expires today
    const double LARGEST_LOG "1e6"  # stands for that of a forward over a strike of 0

cdef enum:
    BLACK, DIGITAL, BACHELIER


cdef void _prices(
    int which, const_vec forward, const_vec strike, const_vec sd, const_vec sign, vec out,
    Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    if which == BLACK:
        for i in range(n):
            out[i] = black(forward[i], strike[i], sd[i], sign[i])
    elif which == DIGITAL:
        for i in range(n):
            out[i] = black_digital(forward[i], strike[i], sd[i], sign[i])
    else:
        for i in range(n):
            out[i] = bachelier(forward[i], strike[i], sd[i], sign[i])


def prices(
    str formula, const double[::1] forward, const double[::1] strike, const double[::1] sd,
    const double[::1] sign,
):
    """Return undiscounted prices by "black", "digital" or "bachelier"; sign is 1 for a call."""
    cdef int which = ("black", "digital", "bachelier").index(formula)
    cdef Py_ssize_t n = forward.shape[0]
    if not n == strike.shape[0] == sd.shape[0] == sign.shape[0]:
        raise ValueError("the arrays must have one length")
    result = np.empty(n)
    cdef double[::1] out = result
    if n:
        with nogil:
            _prices(which, &forward[0], &strike[0], &sd[0], &sign[0], &out[0], n)
    return result


def cash_greeks(
    bint digital, const double[::1] forward, const double[::1] strike, const double[::1] sd,
    const double[::1] sign,
):
    """Return F dV/dF and F^2 d^2V/dF^2 of Black's undiscounted prices or digitals, (2, option)."""
    cdef Py_ssize_t i, n = forward.shape[0]
    if not n == strike.shape[0] == sd.shape[0] == sign.shape[0]:
        raise ValueError("the arrays must have one length")
    result = np.empty((2, n))
    cdef double[:, ::1] out = result
    cdef double width, d2, density
    with nogil:
        for i in range(n):
            width = vmax(sd[i], LEAST_SD)
            d2 = vmax(vmin(vlog(forward[i] / strike[i]), LARGEST_LOG), -LARGEST_LOG)
            d2 = select(strike[i] > 0.0, d2, LARGEST_LOG) / width - 0.5 * width
            density = select(sd[i] > 0.0 and strike[i] > 0.0, vnpdf(d2) / width, 0.0)
            if digital:
                out[0, i] = sign[i] * density
                out[1, i] = -sign[i] * density * (1.0 + d2 / width)
            else:
                out[0, i] = sign[i] * forward[i] * vncdf(sign[i] * (d2 + width))
                out[1, i] = strike[i] * density
    return result
