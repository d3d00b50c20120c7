"""The factor that a frozen Libor market's own variance adds to a transform.

See Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial
Derivatives".
"""

from libc.math cimport INFINITY, sqrt

from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vexpm1, vlog1p, vmax
from qpricing._kernels.transforms.riccati cimport DISCRIMINANT_FLOOR
from qpricing._kernels.transforms.transform cimport BATCH, Transform

cdef extern from *:
    const double LEAST_LIFT "(-0.999)"  # the solution blows up at -1; any nearer counts as infinite


cdef void _frozen_period(
    SquareRoot p, double level, double t, const_vec alpha, vec value, vec total
) noexcept nogil:
    """The Riccati step in real numbers; the total becomes infinite if a moment might."""
    cdef Py_ssize_t i
    cdef double sigma2 = p.sigma * p.sigma
    cdef double source, discriminant, d, root, fall, span, lift, gain
    for i in range(BATCH):
        source = level * alpha[i]
        discriminant = p.kappa * p.kappa - 2.0 * sigma2 * source
        d = sqrt(vmax(discriminant, DISCRIMINANT_FLOOR))
        root = 2.0 * source / (p.kappa + d)
        fall = vexpm1(-d * t)
        span = -fall / d
        lift = 0.5 * sigma2 * (root - value[i]) * span
        discriminant = select(lift > LEAST_LIFT, discriminant, -1.0)
        lift = vmax(lift, LEAST_LIFT)
        gain = p.kappa * p.theta * (root * t - 2.0 / sigma2 * vlog1p(lift))
        total[i] += select(discriminant >= 0.0, gain, INFINITY)
        gain = value[i] * (1.0 + fall - 0.5 * sigma2 * root * span) + source * span
        gain /= 1.0 + lift
        value[i] = select(discriminant >= 0.0, gain, 0.0)


cdef class FrozenTransform(Transform):
    """Adds to a transform an independent return of variance level(t) V(t) (Proposition 4.4.3).

    V is the square-root process of ``parameters``. For expiry e the level is ``levels[e, j]``
    over consecutive periods of ``lengths[e, j]``, from today on.
    """

    cdef Transform base
    cdef SquareRoot p
    cdef const double[:, ::1] lengths, levels

    def __init__(self, Transform base, parameters, lengths, levels):
        self.base = base
        self.lengths = lengths
        self.levels = levels
        self.has_remainder = base.has_remainder
        self.p = square_root(parameters[0], parameters[1], parameters[2], parameters[3], 0.0)

    cdef void _add(self, Py_ssize_t e, const_vec alpha, vec out) noexcept nogil:
        cdef double[BATCH] value
        cdef Py_ssize_t i
        cdef bint begun = False
        for i in range(BATCH):
            value[i] = 0.0
        for i in range(self.lengths.shape[1] - 1, -1, -1):
            begun = begun or self.levels[e, i] > 0.0
            if begun:
                _frozen_period(self.p, self.levels[e, i], self.lengths[e, i], alpha, value, out)
        for i in range(BATCH):
            out[i] += self.p.v0 * value[i]

    cdef void _add_on_line(self, Py_ssize_t e, const_vec u, vec re) noexcept nogil:
        cdef double[BATCH] alpha
        cdef Py_ssize_t i
        for i in range(BATCH):
            alpha[i] = -0.5 * (u[i] * u[i] + 0.25)
        self._add(e, alpha, re)

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        self.base.batch(e, u, re, im)
        self._add_on_line(e, u, re)

    cdef void with_remainder(
        self, Py_ssize_t e, const_vec u, vec re, vec im, vec rest_re, vec rest_im, bint half
    ) noexcept nogil:
        self.base.with_remainder(e, u, re, im, rest_re, rest_im, False)
        self._add_on_line(e, u, re)

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        cdef double[BATCH] alpha
        cdef Py_ssize_t i
        self.base.log_moments(e, p, out)
        for i in range(BATCH):
            alpha[i] = 0.5 * p[i] * (p[i] - 1.0)
        self._add(e, alpha, out)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        cdef double total = self.base.variance(e)
        cdef Py_ssize_t i
        for i in range(self.lengths.shape[1]):
            total += vmax(self.p.v0, self.p.theta) * self.lengths[e, i] * self.levels[e, i]
        return total


cdef class TimeChangedTransform(FrozenTransform):
    """That return alone, with bounds on its tails that hold however slowly V reverts.

    ``unit`` is the transform of a return of variance V, and ``highest[e]`` the largest level.
    """

    cdef Transform unit
    cdef const double[::1] highest

    def __init__(self, Transform unit, parameters, lengths, levels):
        FrozenTransform.__init__(self, Transform(), parameters, lengths, levels)
        self.unit = unit
        self.highest = levels.max(axis=1)

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        cdef double[BATCH] power
        cdef Py_ssize_t i
        for i in range(BATCH):
            power[i] = 0.5 + sqrt(0.25 + self.highest[e] * p[i] * (p[i] - 1.0))
        self.unit.log_moments(e, power, out)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        return self.highest[e] * self.unit.variance(e)
