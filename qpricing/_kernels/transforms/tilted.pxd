from qpricing._kernels.maths.cmath cimport cinv, cscale, cshift
from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.transforms.complexes cimport Complexes, Into, get, put
from qpricing._kernels.transforms.riccati cimport Riccati
from qpricing._kernels.transforms.sqrt_mean cimport Law, Layer, RootSeries

cdef struct Factor:
    # The Riccati equations of one square-root process, for a batch of u
    SquareRoot p
    Complexes alpha
    Complexes d
    Complexes inverse  # of d
    Complexes root

cdef struct Times:
    # One for each half of a batch
    double first
    double second

cdef struct Period:
    # One of a Chain
    Factor factor
    Complexes weight  # of v as the period ends, in the log of the transform
    double start
    double end  # or the expiry, if that is sooner

cdef struct Spread:
    # What the second order needs of a Law
    Complexes slope       # of the regression of sqrt(v) on v
    Complexes covariance  # of sqrt(v) with v
    Complexes speed       # of mean reversion

cdef struct Relaxed:
    double complex mean  # over a cell of time
    double complex end


cdef inline Times at_once(double t) noexcept nogil:
    return Times(t, t)


cdef inline void store(Factor* f, Py_ssize_t i, Riccati r) noexcept nogil:
    put(&f.alpha, i, r.alpha)
    put(&f.d, i, r.d)
    put(&f.inverse, i, cinv(r.d))
    put(&f.root, i, r.root)


cdef inline Riccati stored(const Factor* f, Py_ssize_t i) noexcept nogil:
    return Riccati(f.p.sigma * f.p.sigma, get(&f.alpha, i), get(&f.d, i), get(&f.root, i))


cdef inline Relaxed relax(
    double complex start, double complex inflow, double complex efolds
) noexcept nogil:
    """Solve x' = inflow - efolds x over a unit of time, by a rational rule that is never stiff."""
    cdef Relaxed x
    cdef double complex half = cshift(cscale(efolds, 0.5), 1.0)
    cdef double complex inverse = cinv(cshift(efolds * half, 1.0))
    x.end = (start + inflow * half) * inverse
    x.mean = (start * half + inflow * cshift(half, -0.5)) * inverse
    return x


cdef void heston_equations(Factor* f, const Complexes* z) noexcept nogil

cdef void exponents(const Factor* f, double t, Into out) noexcept nogil

cdef void coefficient(const Factor* f, Times remaining, Into out) noexcept nogil

cdef void tilted_law(
    const Factor* f, const RootSeries* series, Times t, const Complexes* weight, Law* law
) noexcept nogil

cdef void tilted_spread(
    const Factor* f, const Complexes* weight, const Law* law, Spread* out
) noexcept nogil


cdef class Chain:
    cdef unsigned char[::1] room  # holds the periods and their layers
    cdef Period* periods
    cdef Layer* layers
    cdef Py_ssize_t count
    cdef Py_ssize_t last  # the period of the expiry
    cdef Py_ssize_t whole  # the number of layers that span their periods
    cdef Py_ssize_t period(self, double t, Py_ssize_t last) noexcept nogil
    cdef void go_back(
        self, const Complexes* z, double start, double expiry, Complexes* logs, double* margin
    ) noexcept nogil
    cdef const Factor* coefficient(self, double t, Complexes* out) noexcept nogil
    cdef void law(
        self, const RootSeries* first, double t, const Complexes* weight, Law* law) noexcept nogil
    cdef double variance(self, double start, double expiry) noexcept nogil
