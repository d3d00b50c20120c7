from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.transforms.complexes cimport Complexes
from qpricing._kernels.transforms.sqrt_mean cimport Law
from qpricing._kernels.transforms.tilted cimport Chain, Factor
from qpricing._kernels.transforms.transform cimport Transform


cdef class HestonTransform(Transform):
    cdef SquareRoot p  # until the first break
    cdef Chain chain  # None without breaks
    cdef const double[::1] expiries, starts
    cdef bint has_starts
    cdef const double[::1] gaussian
    cdef bint has_gaussian
    cdef bint correlated  # the Gaussian part is not independent of the Heston part
    cdef double _gaussian(self, Py_ssize_t e) noexcept nogil
    cdef bint is_chained(self, Py_ssize_t e) noexcept nogil
    cdef double _start(self, Py_ssize_t e) noexcept nogil
    cdef void heston_logs(self, Py_ssize_t e, const Complexes* z, Complexes* out) noexcept nogil
    cdef const Factor* weight_at(
        self, Py_ssize_t e, double t, const Factor* first, Complexes* out) noexcept nogil
    cdef void law_at(
        self, Py_ssize_t e, double t, const Factor* f, const Complexes* weight, Law* law
    ) noexcept nogil


cdef class CrossTransform(HestonTransform):
    cdef const double[:, ::1] times
    cdef const double[:, :, ::1] loads
    cdef const double[:, ::1] means, widths
    cdef bint weighted
    cdef void _add_cross(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Complexes* remainder) noexcept nogil
