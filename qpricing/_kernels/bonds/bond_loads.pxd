from libc.math cimport fabs

from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.vmath cimport select, vexpm1

cdef enum:
    MOST = 8  # factors, whose matrices live on the stack

ctypedef double[MOST][MOST] Matrix


cdef inline double decayed(double rate, double t) noexcept nogil:
    """(1 - exp(-rate t)) / rate, for a rate of either sign; a loop over t does not divide."""
    rate = select(fabs(rate) > SMALL, -rate, -SMALL)
    return vexpm1(rate * t) * (1.0 / rate)


cdef inline void add_term(double* entry, Py_ssize_t layer, double term) noexcept nogil:
    """Add a term to a sum, and its size to the entry a layer further."""
    entry[0] += term
    entry[layer] += fabs(term)


cdef void pivoted_root(Matrix left, Py_ssize_t n, Matrix root) noexcept nogil
