"""Black and Bachelier prices over arrays of equal length."""

import numpy as np

from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.options.black cimport bachelier, black, black_digital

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
