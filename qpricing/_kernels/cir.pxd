from qpricing._kernels.heston cimport HestonTransform
from qpricing._kernels.riccati cimport SquareRoot
from qpricing._kernels.transform cimport BATCH
from qpricing._kernels.vmath cimport const_vec, make_complex

cdef struct Complexes:
    double re[BATCH]
    double im[BATCH]

cdef struct Factor:
    # The Riccati equations of one square-root process, for a batch of u
    SquareRoot p
    Complexes alpha
    Complexes d
    Complexes root


cdef inline double complex get(const Complexes* z, Py_ssize_t i) noexcept nogil:
    return make_complex(z.re[i], z.im[i])


cdef inline void put(Complexes* z, Py_ssize_t i, double complex value) noexcept nogil:
    z.re[i] = value.real
    z.im[i] = value.imag


cdef void coefficient(const Factor* f, double remaining, Complexes* out) noexcept nogil


cdef class CirTransform(HestonTransform):
    cdef SquareRoot rate
    cdef const double[::1] log_bonds
    cdef double rho_spot, rho_vol
    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil
