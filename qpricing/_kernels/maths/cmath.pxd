# Branch-free complex functions. Use +, - and * on ``double complex`` freely; divide with cinv,
# because Cython's own division branches.

from libc.math cimport copysign, fabs, sqrt

from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.vmath cimport (
    make_complex, select, vatan2, vcis, vexp, vexpm1, vlog, vlog1p, vmax,
)


cdef inline double complex cscale(double complex z, double a) noexcept nogil:
    return make_complex(a * z.real, a * z.imag)


cdef inline double complex cshift(double complex z, double a) noexcept nogil:
    return make_complex(a + z.real, z.imag)


cdef inline double cnorm(double complex z) noexcept nogil:
    """The squared modulus."""
    return z.real * z.real + z.imag * z.imag


cdef inline double complex cinv(double complex z) noexcept nogil:
    """1 / z, which is taken as 0 at z = 0."""
    cdef double scale = 1.0 / vmax(cnorm(z), TINY)
    return make_complex(z.real * scale, -z.imag * scale)


cdef inline double complex cselect(bint which, double complex a, double complex b) noexcept nogil:
    return make_complex(select(which, a.real, b.real), select(which, a.imag, b.imag))


cdef inline double complex csqrt(double complex z) noexcept nogil:
    cdef double big = sqrt(0.5 * (sqrt(cnorm(z)) + fabs(z.real)))
    cdef double small = 0.5 * z.imag / vmax(big, TINY)
    return make_complex(
        select(z.real >= 0.0, big, fabs(small)),
        select(z.real >= 0.0, small, copysign(big, z.imag)),
    )


cdef inline double complex cexp(double complex z) noexcept nogil:
    return cscale(vcis(z.imag), vexp(z.real))


cdef inline double complex cexpm1(double complex z) noexcept nogil:
    cdef double complex half = vcis(0.5 * z.imag)
    cdef double grown = vexpm1(z.real)
    cdef double twice = 2.0 * (grown + 1.0) * half.imag
    return make_complex(grown - twice * half.imag, twice * half.real)


cdef inline double complex clog(double complex z) noexcept nogil:
    return make_complex(0.5 * vlog(cnorm(z)), vatan2(z.imag, z.real))


cdef inline double complex clog1p(double complex z) noexcept nogil:
    return make_complex(
        0.5 * vlog1p(2.0 * z.real + cnorm(z)), vatan2(z.imag, 1.0 + z.real)
    )
