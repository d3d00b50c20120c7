# The move of an asset whose volatility depends on its level, which two updates share.

from qpricing._kernels.maths.vmath cimport vec, vlog_positive, vmax
from qpricing._kernels.simulation.paths cimport LANES

cdef extern from *:
    # the log of an asset that is as good as 0, but still fit to divide by
    const double ABSORBED "(-40.0)"


cdef inline void move(
    vec own, Py_ssize_t i, double a, double b, double z, double scale
) noexcept nogil:
    """Add a z + b z^2, less the log of its exponential's mean for a normal z, to lane i of x.

    The two rows after x get its variance over the step, and its mean deviation times ``scale``.
    """
    cdef double inflation = 1.0 / (1.0 - 2.0 * b)
    cdef double correction = 0.5 * (a * a * inflation + vlog_positive(inflation))
    own[i] = vmax(own[i] + (z * (a + b * z) - correction), ABSORBED)
    # These two are right with the asset as numeraire, where they stay bounded.
    a = a * inflation
    b = b * inflation
    own[LANES + i] = a * a * inflation + 2.0 * b * b
    own[2 * LANES + i] = (a + b * (z - a)) * scale
