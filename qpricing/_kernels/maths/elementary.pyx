"""The functions of vmath.pxd over arrays: for tests, and where NumPy's own are too slow."""

import numpy as np

from qpricing._kernels.maths cimport vmath as vm

cdef enum:
    EXP, EXPM1, LOG, LOG1P, SIN, COS, ATAN, NCDF, NDTRI


cdef void _apply(int which, vm.const_vec x, vm.vec out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    if which == EXP:
        for i in range(n):
            out[i] = vm.vexp(x[i])
    elif which == EXPM1:
        for i in range(n):
            out[i] = vm.vexpm1(x[i])
    elif which == LOG:
        for i in range(n):
            out[i] = vm.vlog(x[i])
    elif which == LOG1P:
        for i in range(n):
            out[i] = vm.vlog1p(x[i])
    elif which == SIN:
        for i in range(n):
            out[i] = vm.vcis(x[i]).imag
    elif which == COS:
        for i in range(n):
            out[i] = vm.vcis(x[i]).real
    elif which == ATAN:
        for i in range(n):
            out[i] = vm.vatan2(x[i], 1.0)
    elif which == NCDF:
        for i in range(n):
            out[i] = vm.vncdf(x[i])
    else:
        for i in range(n):
            out[i] = vm.vndtri(x[i])


def evaluate(str name, const double[::1] x):
    """Return the named function at each element of ``x``."""
    cdef int which = (
        "exp", "expm1", "log", "log1p", "sin", "cos", "atan", "ncdf", "ndtri"
    ).index(name)
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    if x.shape[0]:
        with nogil:
            _apply(which, &x[0], &out[0], x.shape[0])
    return result
