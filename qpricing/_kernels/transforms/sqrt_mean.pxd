from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.transforms.complexes cimport Complexes

cdef extern from *:
    const double LEAST_SCALE "1e-70"  # stands for c = 0 at time 0; |m / c|^2 is still finite

cdef enum:
    ROOT_BATCH = 32  # the most elements that one call may hold

cdef struct Layer:
    # One period of a process: from v it ends at v', where
    # E[exp(-s v')] = (1 + scale s)^-shape exp(-gain v s / (1 + scale s)).
    double shape
    Complexes scale
    Complexes gain

cdef struct Law:
    # Of v at one time
    Complexes mean
    Complexes variance
    Complexes root_mean

cdef void gamma_root_mean(
    double shape, const_vec scale_re, const_vec scale_im, const_vec shift_re, const_vec shift_im,
    vec out_re, vec out_im, Py_ssize_t n,
) noexcept nogil

cdef void root_mean(SquareRoot p, const_vec t, vec out, Py_ssize_t n) noexcept nogil

cdef void layered_law(
    const Layer* layers, Py_ssize_t count, double v0, bint fine, Law* law
) noexcept nogil
