# Part of factor_options.pyx: vectors of flows, with one option in each lane.
#
# A vector has m entries, and flow i of lane k is entry i * LANES + k. A comparison in a sum over
# flows would keep it from being vectorised, so the larger of two numbers comes from their distance.

from libc.math cimport fabs

from qpricing._kernels.maths.vmath cimport const_vec, vec, vexp

cdef enum:
    LANES = 8

ctypedef double[LANES] Lanes


cdef inline double _twice_positive(double x) noexcept nogil:
    return x + fabs(x)


cdef void _fill(vec out, double value, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = value


cdef void _multiply(vec out, const_vec x, const_vec y, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = x[i] * y[i]


cdef void _add(vec out, const_vec factor, const_vec x, Py_ssize_t m) noexcept nogil:
    """Add x times each lane's factor."""
    cdef Py_ssize_t i, k
    for i in range(m // LANES):
        for k in range(LANES):
            out[i * LANES + k] += factor[k] * x[i * LANES + k]


cdef void _dot(vec out, const_vec x, const_vec y, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k
    for k in range(LANES):
        out[k] = 0.0
    for i in range(m // LANES):
        for k in range(LANES):
            out[k] += x[i * LANES + k] * y[i * LANES + k]


cdef void _largest(vec out, const_vec x, Py_ssize_t m) noexcept nogil:
    """The largest size, to rounding; two rows at a time, which halves the chain of results."""
    cdef Py_ssize_t i, k, rows = m // LANES
    cdef double one, other
    for k in range(LANES):
        out[k] = fabs(x[m - LANES + k])
    for i in range(rows // 2):
        for k in range(LANES):
            one, other = fabs(x[2 * i * LANES + k]), fabs(x[(2 * i + 1) * LANES + k])
            one += 0.5 * _twice_positive(other - one)
            out[k] = 0.5 * ((one + out[k]) + fabs(one - out[k]))


cdef void _exponentiate(vec x, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        x[i] = vexp(x[i])


cdef void _tilt(vec out, const_vec a, const_vec z, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(m // LANES):
        for k in range(LANES):
            out[i * LANES + k] = a[i * LANES + k] * (z[k] - 0.5 * a[i * LANES + k])
    _exponentiate(out, m)


cdef void _sizes(vec out, const_vec x, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = fabs(x[i])


cdef void _rotate(vec x, vec y, const_vec cos, const_vec sin, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k, at
    for i in range(m // LANES):
        for k in range(LANES):
            at = i * LANES + k
            x[at], y[at] = cos[k] * x[at] + sin[k] * y[at], cos[k] * y[at] - sin[k] * x[at]


cdef void _gather(
    vec out, const double* given, const Py_ssize_t* firsts, const Py_ssize_t* counts,
    Py_ssize_t m, double kept,
) noexcept nogil:
    """A short option is padded with its last entry, times ``kept``."""
    cdef Py_ssize_t i, k
    cdef const double* own
    for k in range(LANES):
        own = given + firsts[k]
        for i in range(counts[k]):
            out[i * LANES + k] = own[i]
        for i in range(counts[k], m // LANES):
            out[i * LANES + k] = kept * own[counts[k] - 1]
