from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.transforms.complexes cimport Complexes, Into

cdef extern from *:
    const double LEAST_SCALE "1e-70"  # stands for c = 0 at time 0; |m / c|^2 is still finite
    const double FULL_ACCURACY "2e-16"

cdef enum:
    ROOT_BATCH = 32  # the elements that one call holds
    NEAR_TERMS = 161  # the most that the Poisson mixture has
    FAR_TERMS = 33  # the most that the asymptotic series has

cdef struct RootSeries:
    # The coefficients of E[sqrt v] at one nu
    double shape  # nu
    double accuracy  # relative
    double depth  # its e-folds
    double far_from  # the |nu + lambda|^2 from which the asymptotic series is used
    double near[NEAR_TERMS]  # of the powers of lambda
    double far[FAR_TERMS]  # of those of unit / (nu + lambda)
    double unit

cdef struct Layer:
    # One period of a process: from v it ends at v', where
    # E[exp(-s v')] = (1 + scale s)^-shape exp(-gain v s / (1 + scale s)).
    double shape
    Complexes scale
    Complexes gain

cdef struct Law:
    # Of v at one time
    Complexes mean
    Complexes variance
    Complexes root_mean
    Complexes scale  # these two as in a Layer, where there is only one
    Complexes gain

cdef inline double shape_of(SquareRoot p) noexcept nogil:
    return 2.0 * p.kappa * p.theta / (p.sigma * p.sigma)


cdef void root_series(RootSeries* series, double shape, double accuracy) noexcept nogil

cdef void gamma_root_mean(
    const RootSeries* series, const Complexes* scale, const Complexes* shift, Into out
) noexcept nogil

cdef void root_mean(SquareRoot p, const_vec t, vec out, Py_ssize_t n) noexcept nogil

cdef void layered_law(
    const Layer* layers, Py_ssize_t count, double v0, bint fine, Law* law
) noexcept nogil
