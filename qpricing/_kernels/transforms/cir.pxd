from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.transforms.complexes cimport Complexes
from qpricing._kernels.transforms.heston cimport HestonTransform
from qpricing._kernels.transforms.tilted cimport Factor


cdef class CirTransform(HestonTransform):
    cdef SquareRoot rate
    cdef const double[::1] log_bonds
    cdef double rho_spot, rho_vol
    cdef void _affine(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Factor* variance, Factor* rate
    ) noexcept nogil
    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil
