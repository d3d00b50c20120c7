# Black's and Bachelier's formulas, written on Mills's ratio so that the wings keep their digits.

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.vmath cimport select, vlog, vmax, vmills, vmin, vncdf, vnpdf

cdef extern from *:
    # of t: below it the ratios cancel, and two Taylor terms are exact
    const double SERIES_REACH "1e-4"
    const double FARTHEST "1e10"  # deviations from the money: no time value, and a finite cube


cdef inline double mills_gap(double a, double t, double left, double right) noexcept nogil:
    """M(a - t) - M(a + t), given both terms; a Taylor series where they would cancel."""
    cdef double m0 = 0.5 * (left + right)
    cdef double w = t * t
    # M' = a M - 1, and each further derivative follows by differentiating that.
    m0 = (m0 + 0.5 * w * a) / (1.0 + 0.5 * w * (1.0 + a * a))
    cdef double m1 = a * m0 - 1.0
    cdef double m3 = a * (m0 + a * m1) + 2.0 * m1
    return select(t < SERIES_REACH, -2.0 * t * (m1 + w * m3 * (1.0 / 6.0)), left - right)


cdef inline double log_ratio(double forward, double strike) noexcept nogil:
    return vlog(forward / strike)


cdef inline double black_time_value(double forward, double strike, double sd) noexcept nogil:
    """The undiscounted price of the out-of-the-money option; sd is vol * sqrt(expiry)."""
    cdef double a = vmin(fabs(log_ratio(forward, strike)) / vmax(sd, TINY), FARTHEST)
    cdef double t = 0.5 * sd
    cdef double left = vmills(fabs(a - t))
    cdef double right = vmills(a + t)
    cdef double density = vnpdf(a - t)
    cdef double series = mills_gap(a, t, select(a < t, 1.0 / density - left, left), right)
    cdef double share = select(
        a < t - SERIES_REACH, 1.0 - density * (left + right), density * series)
    return select(strike > 0.0, vmin(forward, strike) * vmax(share, 0.0), 0.0)


cdef inline double black(double forward, double strike, double sd, double sign) noexcept nogil:
    """The undiscounted call (sign 1) or put (sign -1)."""
    return vmax(sign * (forward - strike), 0.0) + black_time_value(forward, strike, sd)


cdef inline double black_digital(
    double forward, double strike, double sd, double sign
) noexcept nogil:
    """The probability of ending above (sign 1) or below (sign -1) the strike."""
    cdef double d2 = log_ratio(forward, strike) / vmax(sd, TINY) - 0.5 * sd
    return select(strike > 0.0, vncdf(sign * d2), 0.5 + 0.5 * sign)


cdef inline double bachelier(double forward, double strike, double sd, double sign) noexcept nogil:
    """The undiscounted call (sign 1) or put (sign -1) on a normal forward."""
    cdef double a = vmin(fabs(forward - strike) / vmax(sd, TINY), FARTHEST)
    return vmax(sign * (forward - strike), 0.0) + sd * vnpdf(a) * (1.0 - a * vmills(a))
