# The one Riccati step that every square-root process shares:
#     D' = alpha - beta D + sigma^2 D^2 / 2,   with constant complex coefficients.
# Nothing here divides by sigma, kappa or the time, so all their limits are continuous.

from libc.math cimport fabs

from qpricing._kernels.maths.cmath cimport (
    cexpm1, cinv, clog1p, cnorm, cscale, cselect, cshift, csqrt,
)
from qpricing._kernels.maths.square_root cimport SquareRoot
from qpricing._kernels.maths.vmath cimport select, vatan2

cdef extern from *:
    const double DISCRIMINANT_FLOOR "1e-80"  # keeps d, a divisor, off 0; far below any kappa^2

cdef struct Riccati:
    double sigma2
    double complex alpha
    double complex d     # sqrt(beta^2 - 2 sigma^2 alpha)
    double complex root  # the attracting fixed point, (beta - d) / sigma^2

cdef struct Opening:
    # The members of a Solution that need no logarithm
    double complex value
    double complex lift

cdef struct Solution:
    double complex value     # D(t)
    double complex integral  # of D over [0, t]
    double complex lift      # y, where 1 + y vanishes when the solution blows up


cdef inline Riccati _from_root(
    double complex alpha, double complex beta, double complex d, double sigma2
) noexcept nogil:
    cdef Riccati r
    # Of the two forms of the fixed point, take the one that does not cancel.
    cdef double complex plus = beta + d
    cdef double complex minus = beta - d
    r.sigma2 = sigma2
    r.alpha = alpha
    r.d = d
    r.root = cselect(
        cnorm(plus) >= cnorm(minus), cscale(alpha * cinv(plus), 2.0), cscale(minus, 1.0 / sigma2))
    return r


cdef inline Riccati riccati(
    double complex alpha, double complex beta, double sigma2
) noexcept nogil:
    cdef double complex discriminant = beta * beta - cscale(alpha, 2.0 * sigma2)
    return _from_root(alpha, beta, csqrt(cshift(discriminant, DISCRIMINANT_FLOOR)), sigma2)


cdef inline double complex heston_discriminant_root(SquareRoot p, double complex z) noexcept nogil:
    """The d of ``heston_riccati``."""
    cdef double sigma2 = p.sigma * p.sigma
    # Expanded, so that the z^2 terms do not cancel as rho nears 1 or -1.
    cdef double complex discriminant = cshift(
        cscale(z, sigma2 - 2.0 * p.kappa * p.rho * p.sigma)
        - cscale(z * z, sigma2 * (1.0 - p.rho) * (1.0 + p.rho)),
        p.kappa * p.kappa,
    )
    return csqrt(cshift(discriminant, DISCRIMINANT_FLOOR))


cdef inline Riccati heston_riccati_from(
    SquareRoot p, double complex z, double complex d
) noexcept nogil:
    return _from_root(
        cscale(z * z - z, 0.5), cshift(cscale(z, -p.rho * p.sigma), p.kappa), d, p.sigma * p.sigma)


cdef inline Riccati heston_riccati(SquareRoot p, double complex z) noexcept nogil:
    """The equation behind E[exp(z x)] in Heston's model, x the log of the forward's growth."""
    return heston_riccati_from(p, z, heston_discriminant_root(p, z))


cdef inline Solution advance(Riccati r, double complex start, double t) noexcept nogil:
    """Solve over a time t from D(0) = start."""
    cdef Solution s
    cdef double complex fall = cexpm1(cscale(r.d, -t))
    cdef double complex span = -fall * cinv(r.d)
    cdef double complex gap = (r.root - start) * span
    s.lift = cscale(gap, 0.5 * r.sigma2)
    s.value = (
        start * cshift(fall - cscale(r.root * span, 0.5 * r.sigma2), 1.0) + r.alpha * span
    ) * cinv(cshift(s.lift, 1.0))
    s.integral = cscale(r.root, t) - cscale(clog1p(s.lift), 2.0 / r.sigma2)
    return s


cdef inline Opening opening(Riccati r, double complex span) noexcept nogil:
    """Start to solve from D(0) = 0, given (1 - exp(-d t)) / d."""
    cdef double complex lift = cscale(r.root * span, 0.5 * r.sigma2)
    return Opening(r.alpha * span * cinv(cshift(lift, 1.0)), lift)


cdef inline Solution solve(Riccati r, double t) noexcept nogil:
    """Solve over a time t from D(0) = 0; cheaper than ``advance``."""
    cdef Opening s = opening(r, -cexpm1(cscale(r.d, -t)) * cinv(r.d))
    return Solution(s.value, cscale(r.root, t) - cscale(clog1p(s.lift), 2.0 / r.sigma2), s.lift)


cdef inline double blow_up_margin(
    double frequency, double speed, double lift, double t
) noexcept nogil:
    """Positive if a real solution stays finite over a time t.

    ``frequency`` is Im d, and ``speed`` is beta - sigma^2 D(0). The solution lasts until 1 + y
    first vanishes; for an imaginary d, at some angle.
    """
    cdef double angle_left = vatan2(fabs(frequency), -speed) - 0.5 * t * fabs(frequency)
    return select(fabs(frequency) > 0.0, angle_left, 1.0 + lift)


cdef inline double complex exponent(SquareRoot p, Solution s) noexcept nogil:
    """The log of the transform that a solution gives: v0 D + kappa theta (integral of D)."""
    return cscale(s.value, p.v0) + cscale(s.integral, p.kappa * p.theta)
