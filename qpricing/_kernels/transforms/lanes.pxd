# Complex tridiagonal systems for a batch of u side by side.
# A row of values holds the real parts, then the imaginary parts.

from qpricing._kernels.maths.cmath cimport cinv
from qpricing._kernels.maths.vmath cimport const_vec, make_complex, vec
from qpricing._kernels.transforms.transform cimport BATCH

cdef enum:
    ROW = 2 * BATCH


cdef inline double complex lane(const double* row, Py_ssize_t i) noexcept nogil:
    return make_complex(row[i], row[BATCH + i])


cdef inline void set_lane(double* row, Py_ssize_t i, double complex value) noexcept nogil:
    row[i] = value.real
    row[BATCH + i] = value.imag


cdef inline void eliminate(
    Py_ssize_t i, double complex below, double complex centre, double complex above,
    const double* f, const double* before, double* kept,
) noexcept nogil:
    """Thomas's step for lane i. It keeps two rows: the multiplier and the right-hand side."""
    cdef double complex pivot = cinv(centre - below * lane(before, i))
    set_lane(kept, i, above * pivot)
    set_lane(kept + ROW, i, (lane(f, i) - below * lane(before + ROW, i)) * pivot)


cdef inline void _substitute(vec w, const_vec kept, vec f, double reflect) noexcept nogil:
    cdef Py_ssize_t i
    cdef double complex value
    for i in range(BATCH):
        value = lane(kept + ROW, i) - lane(kept, i) * lane(w, i)
        set_lane(w, i, value)
        f[i] = value.real + reflect * (value.real - f[i])
        f[BATCH + i] = value.imag + reflect * (value.imag - f[BATCH + i])


cdef inline void substitute(
    const double* kept, double* f, Py_ssize_t n, double reflect
) noexcept nogil:
    """Finish an implicit half step, which ``reflect`` = 1 makes a whole Crank-Nicolson one."""
    cdef double[ROW] w
    cdef Py_ssize_t j
    for j in range(ROW):
        w[j] = 0.0
    for j in range(n - 1, -1, -1):
        _substitute(w, kept + 2 * j * ROW, f + j * ROW, reflect)
