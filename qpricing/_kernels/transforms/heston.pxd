from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.transforms.complexes cimport Complexes
from qpricing._kernels.transforms.sqrt_mean cimport Law, RootSeries
from qpricing._kernels.transforms.tilted cimport Chain, Factor
from qpricing._kernels.transforms.transform cimport BATCH, Transform


cdef struct Node:
    # What a batch has at one time
    double sigma
    Complexes weight  # D
    Law law


cdef class HestonTransform(Transform):
    cdef SquareRoot p  # until the first break
    cdef Chain chain  # None without breaks
    cdef RootSeries* series  # of p, in a subclass that calls ``law_at``
    cdef Py_ssize_t count  # of expiries
    cdef const double* expiries  # points into one of the next two
    cdef const double[::1] all_expiries
    cdef double lone
    cdef const double[::1] gaussian, starts
    cdef bint has_starts, has_gaussian
    cdef bint correlated  # the Gaussian part is not independent of the Heston part
    cdef int set_process(self, process) except -1
    cdef void set_lone(self, double expiry) noexcept
    cdef double _gaussian(self, Py_ssize_t e) noexcept nogil
    cdef bint is_chained(self, Py_ssize_t e) noexcept nogil
    cdef double _start(self, Py_ssize_t e) noexcept nogil
    cdef void heston_logs(self, Py_ssize_t e, const Complexes* z, Complexes* out) noexcept nogil
    cdef void _solve(
        self, Py_ssize_t e, const Complexes* z, Complexes* out, Factor* first) noexcept nogil
    cdef void affine(self, Py_ssize_t e, const_vec u, vec re, vec im, Factor* first) noexcept nogil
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
    cdef RootSeries own_series
    cdef Node* kept  # NULL, or for each node what the last batch found
    cdef unsigned char[::1] room  # holds them
    cdef Py_ssize_t kept_expiry
    cdef double[BATCH] kept_u
    cdef int keep_nodes(self) except -1
    cdef void find_nodes(self, Py_ssize_t e, const_vec u) noexcept nogil
    cdef Py_ssize_t _next_node(self, Py_ssize_t e, Py_ssize_t j) noexcept nogil
    cdef void _with_cross(
        self, Py_ssize_t e, const_vec given, vec re, vec im, vec rest_re, vec rest_im, bint half
    ) noexcept nogil
