# Numbers of about 32 digits, as the unevaluated sum of two doubles (Dekker, "A floating-point
# technique for extending the available precision").

from libc.math cimport fma

cdef struct Wide:
    double hi
    double lo


cdef inline Wide wide(double a, double b) noexcept nogil:
    """The exact sum of two doubles."""
    cdef Wide x
    x.hi = a + b
    cdef double part = x.hi - a
    x.lo = (a - (x.hi - part)) + (b - part)
    return x


cdef inline Wide pair(double hi, double lo) noexcept nogil:
    """The same if the first is the larger."""
    cdef Wide x
    x.hi = hi + lo
    x.lo = lo - (x.hi - hi)
    return x


cdef inline Wide add(Wide a, Wide b) noexcept nogil:
    """The error is relative to the terms, not to their sum."""
    cdef Wide x = wide(a.hi, b.hi)
    return pair(x.hi, x.lo + (a.lo + b.lo))


cdef inline Wide times(Wide a, Wide b) noexcept nogil:
    cdef double product = a.hi * b.hi
    return pair(product, fma(a.hi, b.hi, -product) + (a.hi * b.lo + a.lo * b.hi))


cdef inline Wide scaled(Wide a, double b) noexcept nogil:
    cdef double product = a.hi * b
    return pair(product, fma(a.hi, b, -product) + a.lo * b)


cdef inline Wide over(Wide a, double b) noexcept nogil:
    cdef double quotient = a.hi / b
    return pair(quotient, (fma(-quotient, b, a.hi) + a.lo) / b)
