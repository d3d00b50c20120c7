# The parameters of a square-root process, as transforms and simulations take them.

from qpricing._kernels.maths.vmath cimport vmax

cdef extern from *:
    const double LEAST_PARAMETER "1e-20"  # fit to divide by, and too small for any price to show

cdef struct SquareRoot:
    # dv = kappa (theta - v) dt + sigma sqrt(v) dW, with correlation rho to the asset
    double v0
    double kappa
    double theta
    double sigma
    double rho


cdef inline SquareRoot square_root(
    double v0, double kappa, double theta, double sigma, double rho
) noexcept nogil:
    """The parameters, with kappa and sigma lifted from 0."""
    cdef SquareRoot p
    p.v0 = v0
    p.kappa = vmax(kappa, LEAST_PARAMETER)
    p.theta = theta
    p.sigma = vmax(sigma, LEAST_PARAMETER)
    p.rho = rho
    return p
