"""The joint transform of the state of an HJM model with square-root variances.

For each factor, log E[exp(-p x - q y / 2)] under the expiry's forward measure is v0 D plus
kappa theta times the integral of D, where D(0) = 0 and, with e = exp(-beta t),

    D' = (p^2 - q) e^2 / 2 - (kappa + rho eta (delta (1 - e) / beta + p e)) D + eta^2 D^2 / 2.

At the frequencies that matter most, a few steps of a power series solve it to rounding. With
D = -2 w' / (eta^2 w) the equation is linear in w, and its coefficients are linear in e, so the
series in e has a recurrence of three terms.

Elsewhere a step is two exact solutions with constant coefficients, the fourth-order scheme of
Blanes and Moan, "Fourth- and sixth-order commutator-free Magnus integrators for linear and
non-linear dynamical systems"; it is stable at any frequency. Two step sizes are extrapolated.

A factor is a row (beta, delta, v0, kappa, theta, eta, rho).
"""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs, hypot, log1p, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport cexp, cinv, clog1p, cnorm, cscale, cshift
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.rows cimport next_row
from qpricing._kernels.maths.vmath cimport const_vec, make_complex, select, vdecay, vec, vmax, vmin
from qpricing._kernels.transforms.complexes cimport Complexes, get, put
from qpricing._kernels.transforms.riccati cimport Riccati, Solution, advance, riccati
from qpricing._kernels.transforms.transform cimport BATCH, NO_VARIANCE, Transform

cdef extern from *:
    const double EARLY_NODE "0.21132486540518713"  # Gauss's two nodes on [0, 1]
    const double LATE_NODE "0.7886751345948129"  # are 1 / sqrt(3) apart,
    const double NODE_GAP "0.5773502691896258"  # which also sets their weights in each half step
    const double LEAST_BETA "1e-30"  # fit to divide by, and too small for any price to show
    # e-folds of beta, after which one step takes the coefficients as constant
    const double SETTLED "24.0"
    # steps are even in exp(-beta t / 6), which spreads a sixth-order error
    const double GRADING "6.0"
    # just over 1 / pi: a step that turns by pi may hide a blow-up
    const double PER_HALF_TURN "0.33"
    const double FIRST_PROBE "0.25"  # the least frequency, times the sd, at which steps are tested
    const double PROBE_RATIO "1.35"  # a batch of such frequencies then spans four decades
    const double WIDEST_GAP "2.0"  # two values differ by at most twice the larger modulus
    const double LEAST_LOG_MOMENT "(-1e-9)"  # a true one is not negative (Jensen), but for rounding
    const double MOMENT_MARGIN "1.05"  # for the steps' error, since a bound must not fall short
    # A step of the series, over the time in which w changes e-fold: below pi, for w's logarithm.
    const double SERIES_STEP "2.5"
    const double SERIES_FALL "0.25"  # the most that e falls in one; the series ends at e = 0
    const double LAST_TERM "1e-14"  # of a bound on the series' terms, which are far below it
    const double WIDEST_TURN "3.0"  # of w in a step; beyond it, w may have passed through 0

cdef enum:
    SERIES_PER_STEP = 3  # steps of the series that cost as much as one of the other kind
    SPARE_TERMS = 1
    MOST_STEPS = 128  # bounds the time; the error that then remains is reported

cdef enum:  # the columns of a factor
    BETA, DELTA, V0, KAPPA, THETA, ETA, RHO

cdef struct Points:
    double p_re[BATCH]
    double p_im[BATCH]
    double q_re[BATCH]
    double q_im[BATCH]
    double d_re[BATCH]
    double d_im[BATCH]
    double re[BATCH]    # the result
    double im[BATCH]
    double blow_up[BATCH]  # above 1 once a real solution has blown up


cdef void _half_step(
    Points* x, double eta2, double force, double speed, double speed_per_p, double t, double level
) noexcept nogil:
    """Take D over a time t at constant coefficients; add ``level`` times its integral."""
    cdef Py_ssize_t i
    cdef double complex p, alpha
    cdef double turns
    cdef Riccati r
    cdef Solution s
    for i in range(BATCH):
        p = make_complex(x.p_re[i], x.p_im[i])
        alpha = cscale(p * p - make_complex(x.q_re[i], x.q_im[i]), force)
        r = riccati(alpha, cshift(cscale(p, speed_per_p), speed), eta2)
        s = advance(r, make_complex(x.d_re[i], x.d_im[i]), t)
        x.d_re[i] = s.value.real
        x.d_im[i] = s.value.imag
        x.re[i] += level * s.integral.real
        x.im[i] += level * s.integral.imag
        turns = vmax(fabs(r.d.imag) * t * PER_HALF_TURN, 0.5 * eta2 * fabs(s.integral.imag))
        x.blow_up[i] = vmax(turns, x.blow_up[i])


cdef void _march(
    Points* x, const double* factor, double expiry, Py_ssize_t steps, double weight
) noexcept nogil:
    """Add ``weight`` times one factor's log transform, solved in so many steps."""
    cdef SquareRoot v = square_root(
        factor[V0], factor[KAPPA], factor[THETA], factor[ETA], factor[RHO])
    cdef double beta = vmax(factor[BETA], LEAST_BETA)
    cdef double tilt = v.rho * v.sigma
    cdef double moving = vmin(expiry, SETTLED / beta)
    cdef double start = 0.0, end, h, share, early, late, force, speed, speed_per_p
    cdef Py_ssize_t step, half, i
    for i in range(BATCH):
        x.d_re[i] = x.d_im[i] = 0.0
    for step in range(1, steps + 1 + (moving < expiry)):
        end = expiry
        if step <= steps:  # steps lengthen as the coefficients settle
            end = -GRADING / beta * log1p(expm1(-beta * moving / GRADING) * step / steps)
        h = end - start
        for half in range(2):
            share = 0.5 + (NODE_GAP if half == 0 else -NODE_GAP)
            early = start + EARLY_NODE * h
            late = start + LATE_NODE * h
            force = 0.5 * (
                share * exp(-2.0 * beta * early) + (1.0 - share) * exp(-2.0 * beta * late))
            speed = v.kappa + tilt * factor[DELTA] * (
                share * vdecay(beta, early) + (1.0 - share) * vdecay(beta, late))
            speed_per_p = tilt * (share * exp(-beta * early) + (1.0 - share) * exp(-beta * late))
            _half_step(
                x, v.sigma * v.sigma, force, speed, speed_per_p, 0.5 * h,
                weight * v.kappa * v.theta)
        start = end
    for i in range(BATCH):
        x.re[i] += weight * v.v0 * x.d_re[i]
        x.im[i] += weight * v.v0 * x.d_im[i]


cdef struct Series:
    # Within a step, e falls by a share ``fall`` s as s goes from 0 to 1, and w = 1 - eta^2 W / 2.
    Complexes force, speed, lean  # the coefficients; the last is the slope in s of the speed
    Complexes term, before        # of the slope of W: the latest, and the one before
    Complexes w_term              # the latest of w (1 - fall s)
    Complexes slope, area         # the sums, for the slope of W and for W


cdef void _add_term(
    Series* s, double share, double fall, double on_term, double on_before, double constant
) noexcept nogil:
    """Sum a term and find the next; that of w is linear in this one and the one before."""
    cdef double complex term, before, change
    cdef Py_ssize_t i
    for i in range(BATCH):
        term, before = get(&s.term, i), get(&s.before, i)
        put(&s.slope, i, get(&s.slope, i) + term)
        put(&s.area, i, get(&s.area, i) + cscale(term, share))
        change = get(&s.force, i) * get(&s.w_term, i) - get(&s.speed, i) * term
        change = change - get(&s.lean, i) * before
        put(&s.w_term, i, cshift(cscale(term, on_term) + cscale(before, on_before), constant))
        put(&s.before, i, term)
        put(&s.term, i, cscale(term, fall) + cscale(change, share))
    next_row()


cdef void _series_step(
    Points* x, SquareRoot v, double delta, double fall, double e, double elapsed, double h,
    Py_ssize_t terms,
) noexcept nogil:
    """Take D over a step whose decayed length is h; ``elapsed`` is the same up to its start."""
    cdef Series s
    cdef double tilt = v.rho * v.sigma * e * h, half_eta2 = 0.5 * v.sigma * v.sigma
    cdef double speed = (v.kappa + v.rho * v.sigma * delta * elapsed) * h
    cdef double level = v.kappa * v.theta / half_eta2
    cdef double share, pull, earlier = 0.0
    cdef double complex p, w, zero = make_complex(0.0, 0.0)
    cdef Py_ssize_t i, n
    for i in range(BATCH):
        p = make_complex(x.p_re[i], x.p_im[i])
        put(&s.force, i, cscale(p * p - make_complex(x.q_re[i], x.q_im[i]), 0.5 * e * e * h))
        put(&s.speed, i, cshift(cscale(p, tilt), speed))
        put(&s.lean, i, cshift(cscale(p, -tilt * fall), tilt * delta * h))
        put(&s.term, i, make_complex(x.d_re[i], x.d_im[i]))
        put(&s.w_term, i, cshift(zero, 1.0))
        put(&s.before, i, zero)
        put(&s.slope, i, zero)
        put(&s.area, i, zero)
    for n in range(terms):
        share = 1.0 / (n + 1)
        pull = -half_eta2 * h * share
        _add_term(&s, share, fall, pull, -fall * earlier, 0.0 if n else -fall)
        earlier = pull
    for i in range(BATCH):
        w = cscale(get(&s.area, i), -half_eta2 * h)
        p = cscale(get(&s.slope, i), 1.0 - fall) * cinv(cshift(w, 1.0))
        w = clog1p(w)
        x.d_re[i], x.d_im[i] = p.real, p.imag
        x.re[i] -= level * w.real
        x.im[i] -= level * w.imag
        x.blow_up[i] = vmax(fabs(w.imag) * (1.0 / WIDEST_TURN), x.blow_up[i])


cdef bint _sum_series(
    Points* x, const double* factor, double expiry, Py_ssize_t most_steps
) noexcept nogil:
    """Add one factor's log transform by the series, unless that takes too many steps."""
    cdef SquareRoot v = square_root(
        factor[V0], factor[KAPPA], factor[THETA], factor[ETA], factor[RHO])
    cdef double beta = vmax(factor[BETA], LEAST_BETA), tilt = fabs(v.rho * v.sigma)
    cdef double span = vdecay(beta, expiry), drift = tilt * factor[DELTA]
    cdef double real = 0.0, imaginary = 0.0, force = 0.0
    cdef double complex p
    cdef Py_ssize_t i, terms
    for i in range(BATCH):
        p = make_complex(x.p_re[i], x.p_im[i])
        real, imaginary = vmax(fabs(p.real), real), vmax(fabs(p.imag), imaginary)
        force = vmax(cnorm(p * p - make_complex(x.q_re[i], x.q_im[i])), force)
        x.d_re[i] = x.d_im[i] = 0.0
    force = 0.25 * v.sigma * v.sigma * sqrt(force)
    cdef double folds = (v.kappa + drift * span) * expiry
    folds += (tilt * (real + imaginary) + sqrt(force)) * span
    if not folds / SERIES_STEP + beta * expiry / SERIES_FALL < most_steps:
        return False

    cdef double t = 0.0, e, elapsed, left, rate, h, size
    while True:
        e, elapsed, left = exp(-beta * t), vdecay(beta, t), vdecay(beta, expiry - t)
        # This bounds the rates at which w may change.
        rate = 0.5 * hypot(v.kappa + drift * span + tilt * e * real, tilt * e * imaginary)
        rate += sqrt(rate * rate + force * e * e)
        h = vmin(vmin(SERIES_STEP / rate, SERIES_FALL / beta), left)
        terms, size = 0, 1.0
        while size > LAST_TERM:
            terms += 1
            size *= (rate + 2.0 * sqrt(drift)) * h / terms + beta * h
        _series_step(x, v, factor[DELTA], beta * h, e, elapsed, h, terms + SPARE_TERMS)
        if not h < left:
            break
        t -= log1p(-beta * h) / beta
    for i in range(BATCH):
        x.re[i] += v.v0 * x.d_re[i]
        x.im[i] += v.v0 * x.d_im[i]
    return True


cdef void _add_factor(
    Points* x, const double* factor, double expiry, Py_ssize_t steps
) noexcept nogil:
    cdef Points trial = x[0]
    cdef bint is_summed = _sum_series(&trial, factor, expiry, SERIES_PER_STEP * (steps + 1))
    cdef Py_ssize_t i
    for i in range(BATCH):
        is_summed &= trial.blow_up[i] < 1.0 and fabs(trial.re[i]) < INFINITY
    if is_summed:
        x[0] = trial
        return
    # Richardson's weights for a scheme of the fourth order
    _march(x, factor, expiry, steps, -1.0 / 15.0)
    _march(x, factor, expiry, 2 * steps, 16.0 / 15.0)


cdef void _solve(
    Points* x, const double[:, ::1] factors, double expiry, Py_ssize_t steps, const_vec z_re,
    const_vec z_im, const double* line, const double* base,
) noexcept nogil:
    """The log transform at (p, q) = base + z line; each holds a pair for every factor."""
    cdef Py_ssize_t f, i
    for i in range(BATCH):
        x.re[i] = x.im[i] = x.blow_up[i] = 0.0
    for f in range(factors.shape[0]):
        for i in range(BATCH):
            x.p_re[i] = z_re[i] * line[2 * f] + (0.0 if base == NULL else base[2 * f])
            x.q_re[i] = z_re[i] * line[2 * f + 1] + (0.0 if base == NULL else base[2 * f + 1])
            x.p_im[i] = z_im[i] * line[2 * f]
            x.q_im[i] = z_im[i] * line[2 * f + 1]
        _add_factor(x, &factors[f, 0], expiry, steps)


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
            re[i] = 0.5
            im[i] = FIRST_PROBE * PROBE_RATIO ** i / sd
        _solve(&coarse, factors, expiry, steps, re, im, &line[0, 0], NULL)
        while True:
            checkpoint()
            _solve(&fine, factors, expiry, 2 * steps, re, im, &line[0, 0], NULL)
            error = 0.0
            for i in range(BATCH):
                gap = hypot(fine.re[i] - coarse.re[i], fine.im[i] - coarse.im[i])
                gap = vmin(gap, WIDEST_GAP)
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
    cdef Py_ssize_t count = len(z), size = bases.shape[0], total = count * size
    cdef const double[::1] given = np.ascontiguousarray(z, complex).view(float)
    result = np.empty((count, size), dtype=complex)
    cdef double[::1] out = result.reshape(total).view(float)
    cdef Py_ssize_t[BATCH] point, base
    cdef Py_ssize_t batch, f, i, at, j = 0, b = 0
    cdef Points x
    cdef bint infinite
    with nogil:
        # The bases of one z lie side by side, since the work grows with a batch's largest z.
        for batch in range((total + BATCH - 1) // BATCH):
            checkpoint()
            for i in range(BATCH):
                point[i], base[i] = j, b
                x.re[i] = x.im[i] = x.blow_up[i] = 0.0
                if batch * BATCH + i + 1 < total:
                    b = b + 1 if b + 1 < size else 0
                    j += b == 0
            for f in range(factors.shape[0]):
                for i in range(BATCH):
                    x.p_re[i] = given[2 * point[i]] * line[f, 0] + bases[base[i], f, 0]
                    x.q_re[i] = given[2 * point[i]] * line[f, 1] + bases[base[i], f, 1]
                    x.p_im[i] = given[2 * point[i] + 1] * line[f, 0]
                    x.q_im[i] = given[2 * point[i] + 1] * line[f, 1]
                _add_factor(&x, &factors[f, 0], expiry, steps)
            for i in range(min(BATCH, total - batch * BATCH)):
                at = 2 * (batch * BATCH + i)
                infinite = given[2 * point[i] + 1] == 0.0 and not x.blow_up[i] < 1.0
                out[at] = INFINITY if infinite else x.re[i]
                out[at + 1] = 0.0 if infinite else x.im[i]
    return result.T


cdef void _exponentiate(const_vec logs, vec out, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef double complex value
    for i in range(count):
        value = cexp(make_complex(logs[2 * i], logs[2 * i + 1]))
        out[2 * i], out[2 * i + 1] = value.real, value.imag


def exponentials(logs):
    """Return the exponentials of what ``log_transform`` gives, in a tenth of NumPy's time."""
    result = np.empty_like(logs.T, order="C")
    cdef const double[::1] given = logs.T.ravel().view(float)
    cdef double[::1] out = result.ravel().view(float)
    if given.shape[0]:
        with nogil:
            _exponentiate(&given[0], &out[0], given.shape[0] // 2)
    return result.T


cdef class BondTransform(Transform):
    """Of the logs of bonds at their expiries, each in units of a shorter bond, under its measure.

    ``bases`` holds the shorter bonds' (b, b^2) as (bond, factor, 2), and ``lines`` what the longer
    ones have more.
    """

    cdef const double[:, ::1] factors
    cdef const double[:, :, ::1] lines, bases
    cdef const double[::1] expiries, variances
    cdef Py_ssize_t[::1] steps
    cdef readonly object errors  # what the steps leave in an option's price, per unit of forward

    def __init__(self, factors, expiries, lines, bases, variances, double tol):
        self.factors = factors
        self.expiries = expiries
        self.lines = lines
        self.bases = bases
        self.variances = variances
        self.steps = np.ones(len(expiries), dtype=np.intp)
        self.errors = np.zeros(len(expiries))
        for e in range(len(expiries)):
            if variances[e] >= NO_VARIANCE:
                self.steps[e], self.errors[e] = choose_steps(
                    factors, expiries[e], lines[e], sqrt(variances[e]), tol)

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Points x
        cdef Py_ssize_t i
        for i in range(BATCH):
            re[i] = 0.5
        _solve(&x, self.factors, self.expiries[e], self.steps[e], re, u, &self.lines[e, 0, 0],
               &self.bases[e, 0, 0])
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
        _solve(&x, self.factors, self.expiries[e], self.steps[e], p, out, &self.lines[e, 0, 0],
               &self.bases[e, 0, 0])
        for i in range(BATCH):
            out[i] = select(
                x.blow_up[i] < 1.0 and x.re[i] > LEAST_LOG_MOMENT,
                MOMENT_MARGIN * x.re[i], INFINITY)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        return self.variances[e]
