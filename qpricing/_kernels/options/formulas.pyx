"""Black and Bachelier prices over arrays of equal length, and a bound on Black's vega."""

import numpy as np

from libc.math cimport sqrt

from qpricing._kernels.maths.vmath cimport (
    INVERSE_ROOT_2PI, const_vec, select, vec, vlog, vmax, vmin, vncdf, vnpdf,
)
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


def are_within_vol(
    const double[::1] values, const double[::1] gaps, double vol, double noise,
    const double[::1] assets, const double[::1] bonds, const double[::1] expiries,
    const Py_ssize_t[::1] group, const double[::1] strikes, const double[::1] signs,
):
    """Tell whether each option's gap in price is surely below ``noise``, or below ``vol`` in vol.

    The three arrays before ``group`` have an entry for each group. With c the time value over the
    lesser of the asset and the strike, N(d1) is between c and (1 + c) / 2. That bounds the vega.
    """
    cdef Py_ssize_t i
    cdef double asset, owed, time_value, least_vega
    for i in range(values.shape[0]):
        asset, owed = assets[group[i]], strikes[i] * bonds[group[i]]
        time_value = values[i] - vmax(signs[i] * (asset - owed), 0.0)
        least_vega = INVERSE_ROOT_2PI * vmin(2.0 * time_value, vmin(asset, owed) - time_value)
        if not gaps[i] <= vmax(vol * least_vega * sqrt(expiries[group[i]]), noise):
            return False
    return True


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
