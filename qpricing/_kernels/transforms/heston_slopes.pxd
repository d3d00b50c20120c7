from qpricing._kernels.maths.vmath cimport const_vec
from qpricing._kernels.transforms.complexes cimport Complexes
from qpricing._kernels.transforms.heston cimport CrossTransform, HestonTransform
from qpricing._kernels.transforms.sqrt_mean cimport RootSeries

cdef enum:  # the rows of a gradient
    V0, KAPPA, THETA, SIGMA, RHO, TIME, SLOPES


cdef class Gradient:
    cdef HestonTransform source
    cdef void fill(self, Py_ssize_t e, const_vec u, Complexes* out) noexcept nogil


cdef class CrossGradient(Gradient):
    cdef CrossTransform cross
    cdef RootSeries stepped  # that of a slightly larger nu
