"""The joint transform of the state of an HJM model with square-root variances.

For each factor, log E[exp(-p x - q y / 2)] under the expiry's forward measure is v0 D plus
kappa theta times the integral of D, where D(0) = 0 and, with e = exp(-beta t),

    D' = (p^2 - q) e^2 / 2 - (kappa + rho eta (delta (1 - e) / beta + p e)) D + eta^2 D^2 / 2.

A step is two exact solutions with constant coefficients, the fourth-order scheme of Blanes and
Moan, "Fourth- and sixth-order commutator-free Magnus integrators for linear and non-linear
dynamical systems"; it is stable at any frequency. Two step sizes are extrapolated.

A factor is a row (beta, delta, v0, kappa, theta, eta, rho).
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs, hypot, log1p, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport cscale, cshift
from qpricing._kernels.transforms.riccati cimport (
    Riccati, Solution, SquareRoot, advance, riccati, square_root,
)
from qpricing._kernels.transforms.transform cimport BATCH, Transform
from qpricing._kernels.maths.vmath cimport const_vec, make_complex, select, vdecay, vec, vmax, vmin

cdef enum:
    MOST_STEPS = 128

cdef struct Points:
    double p_re[BATCH]
    double p_im[BATCH]
    double q_re[BATCH]
    double q_im[BATCH]
    double d_re[BATCH]
    double d_im[BATCH]
    double re[BATCH]    # the result
    double im[BATCH]
    double turn[BATCH]  # above 1 once a real solution has blown up


cdef void _half_step(
    Points* x, double eta2, double force, double speed, double lean, double t, double level
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double complex p, alpha
    cdef Riccati r
    cdef Solution s
    for i in range(BATCH):
        p = make_complex(x.p_re[i], x.p_im[i])
        alpha = cscale(p * p - make_complex(x.q_re[i], x.q_im[i]), force)
        r = riccati(alpha, cshift(cscale(p, lean), speed), eta2)
        s = advance(r, make_complex(x.d_re[i], x.d_im[i]), t)
        x.d_re[i] = s.value.real
        x.d_im[i] = s.value.imag
        x.re[i] += level * s.integral.real
        x.im[i] += level * s.integral.imag
        x.turn[i] = vmax(
            vmax(fabs(r.d.imag) * t * 0.33, 0.5 * eta2 * fabs(s.integral.imag)), x.turn[i])


cdef void _march(
    Points* x, const double* factor, double expiry, Py_ssize_t steps, double weight
) noexcept nogil:
    cdef SquareRoot v = square_root(factor[2], factor[3], factor[4], factor[5], factor[6])
    cdef double beta = vmax(factor[0], 1e-30), tilt = v.rho * v.sigma
    cdef double moving = vmin(expiry, 24.0 / beta), start = 0.0, end, h, share, early, late
    cdef Py_ssize_t step, half, i
    for i in range(BATCH):
        x.d_re[i] = x.d_im[i] = 0.0
    for step in range(1, steps + 1 + (moving < expiry)):
        end = expiry
        if step <= steps:  # steps lengthen as the coefficients settle
            end = -6.0 / beta * log1p(expm1(-beta * moving / 6.0) * step / steps)
        h = end - start
        for half in range(2):
            share = 0.5 + (0.5773502691896258 if half == 0 else -0.5773502691896258)
            early, late = start + 0.21132486540518713 * h, start + 0.7886751345948129 * h
            _half_step(
                x, v.sigma * v.sigma,
                0.5 * (share * exp(-2.0 * beta * early) + (1.0 - share) * exp(-2.0 * beta * late)),
                v.kappa + tilt * factor[1] * (
                    share * vdecay(beta, early) + (1.0 - share) * vdecay(beta, late)),
                tilt * (share * exp(-beta * early) + (1.0 - share) * exp(-beta * late)),
                0.5 * h, weight * v.kappa * v.theta,
            )
        start = end
    for i in range(BATCH):
        x.re[i] += weight * v.v0 * x.d_re[i]
        x.im[i] += weight * v.v0 * x.d_im[i]


cdef void _solve(
    Points* x, const double[:, ::1] factors, double expiry, Py_ssize_t steps, const_vec z_re,
    const_vec z_im, const double* line, const double* base,
) noexcept nogil:
    """The log transform at (p, q) = base + z line; each holds a pair for every factor."""
    cdef Py_ssize_t f, i
    for i in range(BATCH):
        x.re[i] = x.im[i] = x.turn[i] = 0.0
    for f in range(factors.shape[0]):
        for i in range(BATCH):
            x.p_re[i] = z_re[i] * line[2 * f] + (0.0 if base == NULL else base[2 * f])
            x.q_re[i] = z_re[i] * line[2 * f + 1] + (0.0 if base == NULL else base[2 * f + 1])
            x.p_im[i] = z_im[i] * line[2 * f]
            x.q_im[i] = z_im[i] * line[2 * f + 1]
        _march(x, &factors[f, 0], expiry, steps, -1.0 / 15.0)
        _march(x, &factors[f, 0], expiry, 2 * steps, 16.0 / 15.0)


def choose_steps(
    const double[:, ::1] factors, double expiry, const double[:, ::1] line, double sd, double tol
):
    """Return the steps that an option on the variable ``line`` needs, and the error they leave.

    ``sd`` is roughly that variable's standard deviation.
    """
    cdef double[BATCH] re, im
    cdef Points coarse, fine
    cdef Py_ssize_t i, steps = 2
    cdef double error, gap, size
    with nogil:
        for i in range(BATCH):
            re[i], im[i] = 0.5, 0.25 * 1.35 ** i / sd
        _solve(&coarse, factors, expiry, steps, re, im, &line[0, 0], NULL)
        while True:
            checkpoint()
            _solve(&fine, factors, expiry, 2 * steps, re, im, &line[0, 0], NULL)
            error = 0.0
            for i in range(BATCH):
                gap = vmin(hypot(fine.re[i] - coarse.re[i], fine.im[i] - coarse.im[i]), 2.0)
                size = exp(vmin(vmax(fine.re[i], coarse.re[i]), 0.0))
                error += gap * size / vmax(im[i], 1.0 / sd)
            if error <= tol or steps >= MOST_STEPS:
                break
            coarse, steps = fine, 2 * steps
    return steps, error


def log_transform(
    const double[:, ::1] factors, double expiry, Py_ssize_t steps, const double[:, ::1] line,
    const double[:, :, ::1] bases, z,
):
    """Return the log transform at (p, q) = base + z line, as (base, z).

    ``line`` is (factor, 2) and ``bases`` (base, factor, 2). Where z is real and the moment is
    infinite, so is the result.
    """
    cdef Py_ssize_t count = len(z), padded = (count + BATCH - 1) // BATCH * BATCH, b, batch, i, at
    points = np.zeros((2, padded))
    points[0, :count], points[1, :count] = z.real, z.imag
    result = np.empty((bases.shape[0], padded), dtype=complex)
    cdef double[:, ::1] given = points, out = result.view(float)
    cdef Points x
    cdef bint infinite
    with nogil:
        for b in range(bases.shape[0]):
            for batch in range(padded // BATCH):
                checkpoint()
                at = batch * BATCH
                _solve(&x, factors, expiry, steps, &given[0, at], &given[1, at], &line[0, 0],
                       &bases[b, 0, 0])
                for i in range(BATCH):
                    infinite = given[1, at + i] == 0.0 and not x.turn[i] < 1.0
                    out[b, 2 * (at + i)] = INFINITY if infinite else x.re[i]
                    out[b, 2 * (at + i) + 1] = 0.0 if infinite else x.im[i]
    return result[:, :count]


cdef class BondTransform(Transform):
    """Of the logs of bonds at their expiries; ``lines`` holds (b, b^2) as (bond, factor, 2)."""

    cdef const double[:, ::1] factors
    cdef const double[:, :, ::1] lines
    cdef const double[::1] expiries, variances
    cdef Py_ssize_t[::1] steps
    cdef readonly object errors  # what the steps leave in an option's price, per unit of forward

    def __init__(self, factors, expiries, lines, variances, double tol):
        self.factors = factors
        self.expiries = expiries
        self.lines = lines
        self.variances = variances
        self.steps = np.ones(len(expiries), dtype=np.intp)
        self.errors = np.zeros(len(expiries))
        for e in range(len(expiries)):
            if variances[e] >= 1e-32:
                self.steps[e], self.errors[e] = choose_steps(
                    factors, expiries[e], lines[e], sqrt(variances[e]), tol)

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Points x
        cdef Py_ssize_t i
        for i in range(BATCH):
            re[i] = 0.5
        _solve(&x, self.factors, self.expiries[e], self.steps[e], re, u, &self.lines[e, 0, 0], NULL)
        for i in range(BATCH):
            re[i], im[i] = x.re[i], x.im[i]

    cdef int log_values(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Py_ssize_t n
    ) except -1 nogil:
        checkpoint()
        return Transform.log_values(self, e, u, re, im, n)

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        cdef Points x
        cdef Py_ssize_t i
        for i in range(BATCH):
            out[i] = 0.0
        _solve(
            &x, self.factors, self.expiries[e], self.steps[e], p, out, &self.lines[e, 0, 0], NULL)
        for i in range(BATCH):
            out[i] = select(x.turn[i] < 1.0 and x.re[i] > -1e-9, 1.05 * x.re[i], INFINITY)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        return self.variances[e]
