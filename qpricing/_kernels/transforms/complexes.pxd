# A batch of complex numbers, with the real and the imaginary parts apart so that loops vectorise.

from qpricing._kernels.maths.vmath cimport make_complex
from qpricing._kernels.transforms.transform cimport BATCH

cdef enum:
    HALF = BATCH >> 1

cdef struct Complexes "qp_complexes":
    double re[BATCH]
    double im[BATCH]

cdef extern from *:
    """
    typedef struct qp_complexes* __restrict__ qp_into;
    """
    # An argument that is written to and overlaps no other, as a loop needs in order to vectorise.
    ctypedef Complexes* Into "qp_into"


cdef inline double complex get(const Complexes* z, Py_ssize_t i) noexcept nogil:
    return make_complex(z.re[i], z.im[i])


cdef inline void put(Complexes* z, Py_ssize_t i, double complex value) noexcept nogil:
    z.re[i] = value.real
    z.im[i] = value.imag


cdef inline void clear(Complexes* z) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BATCH):
        z.re[i] = z.im[i] = 0.0
