from qpricing._kernels.bonds.lognormal_sums cimport Line
from qpricing._kernels.maths.vmath cimport const_vec, vec

cdef struct Option:
    Line line
    Py_ssize_t m
    Py_ssize_t r
    double* w
    double* loads
    double* g       # the terms at the root
    double* p       # the probabilities of exercise there
    double* axis    # r numbers
    double* work    # DEPTH vectors
    const double* rules
    const double* covariance  # of the logs, (m, m), or NULL if the factors are few
    double side
    double root
    double control  # the second-order correction, per unit of variance
    double effort
    bint wary       # whether the boundary is too curved for the guesses to be trusted


cdef void tilt(const_vec w, const_vec a, double z, vec out, Py_ssize_t m) noexcept nogil
cdef double beyond_bound(
    Option* o, double remoteness, double target, double* error) except? -1.0 nogil
