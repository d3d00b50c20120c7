"""E[sqrt v] for a square-root process, also under a complex exponential weight.

The law of v has the transform E[exp(-s v)] = (1 + c s)^-nu exp(-m s / (1 + c s)). With
lambda = m / c,

    E[sqrt v] = sqrt(c) Gamma(nu + 1/2) / Gamma(nu) 1F1(-1/2; nu; -lambda)

(Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial
Derivatives", (2.25)). While nu + lambda is small this is summed as a Poisson mixture of gamma
laws. Beyond, where that sum is long and overflows, Kummer's equation in y = nu + lambda gives the
asymptotic series sqrt(c y) (1 + a(1) / y + a(2) / y^2 + ...), with

    n a(n) = (3/2 - n) ((1/2 - n) a(n - 1) - nu (5/2 - n) a(n - 2)).

Its least term is near the larger of exp(-y) and exp(-y^2 / (2 nu)).

Parameters that change with time chain such transforms into one, L. If L0 is that of a law of the
first kind with the same mean, the two means of sqrt(v) differ by the integral over s > 0 of

    (L0(s) - L(s)) s^(-3/2) / (2 sqrt(pi)),

which the trapezoid rule takes in x, where log(s) is linear in sinh(x).
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cosh, exp, fabs, lgamma, log, sinh, sqrt
from libc.stdint cimport int64_t

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport (
    cexp, cexpm1, cinv, clog1p, cnorm, cscale, cselect, cshift, csqrt,
)
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport (
    const_vec, from_bits, make_complex, select, to_bits, vdecay, vec, vexp, vmax, vmin,
)
from qpricing._kernels.transforms.complexes cimport Complexes, Into, clear, get, put

cdef extern from *:
    # The mixture runs past its largest term by the root of this times lambda for each e-fold of
    # accuracy, and by so many more terms for the longer tail at a small lambda.
    const double POISSON_SPREAD "1.36"
    const double SPARE_TERMS "0.25"
    # The asymptotic series takes over at a y that exceeds the e-folds by this much,
    const double SWITCH_MARGIN "4.0"
    const double SWITCH_PER_SHAPE "1.7"  # and whose square is this times nu for each of them
    const double STRETCH "3.0"  # log(s) is this times sinh(x), so the rule is even where L bends

cdef enum:
    GROUP = 4  # terms that are summed in registers

cdef struct Rule:
    # The trapezoid rule in x
    Py_ssize_t count
    double first
    double step

# Their errors are typically 1e-5 and 1e-11 of sqrt(E v). The first serves a term that is a small
# correction; the second may be differenced in time.
cdef Rule COARSE = Rule(18, -1.65, 0.25)
cdef Rule FINE = Rule(72, -2.55, 0.085)


cdef void root_series(RootSeries* series, double shape, double accuracy) noexcept nogil:
    """Find the coefficients for one nu."""
    cdef double[NEAR_TERMS] ratios
    cdef double unit = vmax(sqrt(shape), 1.0), term
    cdef int n
    series.shape, series.accuracy, series.unit = shape, accuracy, unit
    series.depth = -log(accuracy)
    series.far_from = vmax(
        (series.depth + SWITCH_MARGIN) ** 2, SWITCH_PER_SHAPE * series.depth * shape)
    series.far[0], series.far[1] = 1.0, -0.25 / unit
    for n in range(2, FAR_TERMS):
        series.far[n] = (1.5 - n) / (n * unit) * (
            (0.5 - n) * series.far[n - 1] - shape / unit * (2.5 - n) * series.far[n - 2])
    if shape * shape > series.far_from:  # every lambda is far
        series.far_from = -1.0
        return
    # The first term stands apart, since nu may be 0.
    term = exp(lgamma(shape + 0.5) - lgamma(shape + 1.0))
    series.near[0] = term * shape
    for n in range(1, NEAR_TERMS):
        ratios[n] = (shape + n + 0.5) / ((shape + n) * (n + 1))
    term *= shape + 0.5
    for n in range(1, NEAR_TERMS):
        series.near[n] = term
        term *= ratios[n]


cdef void _horner(
    const double* terms, Py_ssize_t groups, const Complexes* at, Into sums
) noexcept nogil:
    """A polynomial with real coefficients: so many groups of them, and one more."""
    cdef Py_ssize_t i, j, k
    cdef double complex total, x
    for i in range(ROOT_BATCH):
        put(sums, i, make_complex(terms[groups * GROUP], 0.0))
    for k in range(groups - 1, -1, -1):
        for i in range(ROOT_BATCH):
            x, total = get(at, i), get(sums, i)
            for j in range(GROUP - 1, -1, -1):
                total = make_complex(
                    (terms[k * GROUP + j] + x.real * total.real) - x.imag * total.imag,
                    x.real * total.imag + x.imag * total.real)
            put(sums, i, total)


cdef inline double _largest(const Complexes* x) noexcept nogil:
    """The largest modulus. Positive floats are in the order of their bits, which vectorise."""
    cdef int64_t largest = 0
    cdef Py_ssize_t i
    for i in range(ROOT_BATCH):
        largest = max(largest, <int64_t> to_bits(cnorm(get(x, i))))
    return sqrt(from_bits(largest))


cdef inline Py_ssize_t _near_groups(const RootSeries* series, double size) noexcept nogil:
    cdef double depth = series.depth
    cdef double count = size + sqrt(POISSON_SPREAD * depth * size) + SPARE_TERMS * depth
    return <Py_ssize_t> select(count < NEAR_TERMS - 2, count, NEAR_TERMS - 2) // GROUP + 1


cdef inline Py_ssize_t _far_groups(const RootSeries* series, double size) noexcept nogil:
    """Up to the first whose leading terms are negligible; either alone may be 0 by chance."""
    cdef double power = 1.0
    cdef const double* terms
    cdef Py_ssize_t group
    for group in range(1, FAR_TERMS // GROUP):
        power *= (size * size) * (size * size)  # to the power GROUP
        terms = series.far + group * GROUP
        if power * (fabs(terms[0]) + size * fabs(terms[1])) < series.accuracy:
            return group
    return FAR_TERMS // GROUP


cdef void gamma_root_mean(
    const RootSeries* series, const Complexes* scale, const Complexes* shift, Into out
) noexcept nogil:
    """E[sqrt v] for c = scale and m = shift."""
    cdef Complexes near, far, sums, far_sums, radicand
    cdef double[ROOT_BATCH] is_far
    cdef double shape = series.shape, far_from = series.far_from, unit = series.unit
    cdef Py_ssize_t i, far_count = 0
    cdef double complex ratio, mean
    for i in range(ROOT_BATCH):
        ratio = get(shift, i) * cinv(get(scale, i))
        is_far[i] = select(cnorm(cshift(ratio, shape)) > far_from, 1.0, 0.0)
        put(&far, i, cshift(ratio, shape))
        put(&near, i, ratio)
    for i in range(ROOT_BATCH):
        far_count += is_far[i] > 0.0
        mean = cscale(get(scale, i), shape) + get(shift, i)
        put(&near, i, cselect(is_far[i] > 0.0, 0.0, get(&near, i)))
        put(&radicand, i, cselect(is_far[i] > 0.0, mean, get(scale, i)))
    if far_count < ROOT_BATCH:
        _horner(series.near, _near_groups(series, _largest(&near)), &near, &sums)
        for i in range(ROOT_BATCH):
            put(&sums, i, get(&sums, i) * cexp(-get(&near, i)))
    if far_count:
        for i in range(ROOT_BATCH):
            put(&far, i, cscale(cinv(get(&far, i)), unit * is_far[i]))
        _horner(series.far, _far_groups(series, _largest(&far)), &far, &far_sums)
        for i in range(ROOT_BATCH):
            put(&sums, i, cselect(is_far[i] > 0.0, get(&far_sums, i), get(&sums, i)))
    for i in range(ROOT_BATCH):
        put(out, i, csqrt(get(&radicand, i)) * get(&sums, i))


cdef void root_mean(SquareRoot p, const_vec t, vec out, Py_ssize_t n) noexcept nogil:
    """E[sqrt v(t)] for any number of times."""
    cdef RootSeries series
    cdef Complexes scale, shift, roots
    cdef double[ROOT_BATCH] times
    cdef double sigma2 = p.sigma * p.sigma
    cdef Py_ssize_t i, block, first
    root_series(&series, shape_of(p), FULL_ACCURACY)
    clear(&scale)
    clear(&shift)
    for block in range((n + ROOT_BATCH - 1) // ROOT_BATCH):
        first = block * ROOT_BATCH
        for i in range(ROOT_BATCH):
            times[i] = t[min(first + i, n - 1)]
        for i in range(ROOT_BATCH):
            scale.re[i] = vmax(0.5 * sigma2 * vdecay(p.kappa, times[i]), LEAST_SCALE)
            shift.re[i] = p.v0 * vexp(-p.kappa * times[i])
        gamma_root_mean(&series, &scale, &shift, &roots)
        for i in range(min(<Py_ssize_t> ROOT_BATCH, n - first)):
            out[first + i] = roots.re[i]


def sqrt_mean(double v0, double kappa, double theta, double sigma, const double[::1] times):
    """Return E[sqrt v(t)] at each time."""
    result = np.empty(times.shape[0])
    cdef double[::1] out = result
    if times.shape[0]:
        with nogil:
            root_mean(square_root(v0, kappa, theta, sigma, 0.0), &times[0], &out[0], out.shape[0])
    return result


cdef void _laplace(
    const Layer* layers, Py_ssize_t count, double v0, const Complexes* unit, double size,
    Complexes* out,
) noexcept nogil:
    """E[exp(-s v)] - 1 at s = size unit."""
    cdef Complexes s, total
    cdef Py_ssize_t i, k
    cdef double complex x
    clear(&total)
    for i in range(ROOT_BATCH):
        put(&s, i, cscale(get(unit, i), size))
    for k in range(count - 1, -1, -1):
        for i in range(ROOT_BATCH):
            x = get(&layers[k].scale, i) * get(&s, i)
            put(&total, i, get(&total, i) - cscale(clog1p(x), layers[k].shape))
            put(&s, i, get(&layers[k].gain, i) * get(&s, i) * cinv(cshift(x, 1.0)))
    for i in range(ROOT_BATCH):
        put(&total, i, cexpm1(get(&total, i) - cscale(get(&s, i), v0)))
    out[0] = total


cdef void _nearest_layer(
    const Layer* layers, Py_ssize_t count, double v0, Layer* near, Law* law
) noexcept nogil:
    """The moments, and one layer that gives that mean from v = 1; it is exact if all are alike."""
    cdef Complexes mean, variance, inflow, scale
    cdef Py_ssize_t i, k
    cdef double complex gain, own, kept, added
    cdef double least = INFINITY
    clear(&inflow)
    mean = variance = scale = inflow
    for i in range(ROOT_BATCH):
        mean.re[i] = v0
    for k in range(count):
        for i in range(ROOT_BATCH):
            gain, own = get(&layers[k].gain, i), get(&layers[k].scale, i)
            kept, added = gain * get(&mean, i), cscale(own, layers[k].shape)
            put(&variance, i, gain * gain * get(&variance, i) + own * (added + kept + kept))
            put(&mean, i, added + kept)
            put(&inflow, i, added + gain * get(&inflow, i))
            put(&scale, i, cshift(own + gain * get(&scale, i), LEAST_SCALE))
    for i in range(ROOT_BATCH):
        least = vmin(least, cnorm(get(&inflow, i)) / cnorm(get(&scale, i)))
    near.shape, near.scale = sqrt(least), scale
    for i in range(ROOT_BATCH):
        put(&inflow, i, get(&mean, i) - cscale(get(&scale, i), near.shape))
    near.gain, law.mean, law.variance = inflow, mean, variance


cdef void layered_law(
    const Layer* layers, Py_ssize_t count, double v0, bint fine, Law* law
) noexcept nogil:
    """The law of v after consecutive periods."""
    cdef Layer near
    cdef RootSeries series
    cdef Complexes unit, of_near, of_all, gap, roots
    cdef Rule rule = FINE if fine else COARSE
    cdef Py_ssize_t i, n
    cdef double x, size, weight
    cdef double complex turn
    _nearest_layer(layers, count, v0, &near, law)
    root_series(&series, near.shape, FULL_ACCURACY)
    gamma_root_mean(&series, &near.scale, &near.gain, &roots)
    # The ray of s turns halfway against a complex mean, which damps L and passes no singularity.
    for i in range(ROOT_BATCH):
        size = sqrt(cnorm(get(&law.mean, i))) + LEAST_SCALE
        turn = cshift(get(&law.mean, i), size)
        size *= size + sqrt(cnorm(get(&near.scale, i)))
        put(&unit, i, cscale(cinv(turn), sqrt(cnorm(turn) / size)))
    clear(&gap)
    for n in range(rule.count):
        x = rule.first + n * rule.step
        size = exp(STRETCH * sinh(x))
        weight = 0.5 * STRETCH * rule.step * cosh(x) / sqrt(M_PI * size)
        _laplace(&near, 1, 1.0, &unit, size, &of_near)
        _laplace(layers, count, v0, &unit, size, &of_all)
        for i in range(ROOT_BATCH):
            put(&gap, i, get(&gap, i) + cscale(get(&of_near, i) - get(&of_all, i), weight))
    for i in range(ROOT_BATCH):
        put(&roots, i, get(&roots, i) + get(&gap, i) * cinv(csqrt(get(&unit, i))))
    law.root_mean = roots


def layered_sqrt_mean(const double[:, ::1] pieces, const double[:, ::1] spent):
    """Return E[sqrt v] once v has spent the times in a row of ``spent`` under each of ``pieces``.

    Each of those is a row (v0, kappa, theta, sigma, rho), and the first v0 is the start.
    """
    cdef Py_ssize_t block, first, i, k, reached, n = spent.shape[0]
    result = np.empty(n)
    cdef double[::1] out = result
    cdef unsigned char[::1] room = np.zeros(pieces.shape[0] * sizeof(Layer), dtype=np.uint8)
    cdef Layer* layers = <Layer*> &room[0]
    cdef SquareRoot p
    cdef Law law
    cdef double t
    with nogil:
        for block in range((n + ROOT_BATCH - 1) // ROOT_BATCH):
            checkpoint()
            first, reached = block * ROOT_BATCH, 0
            for k in range(pieces.shape[0]):
                p = square_root(0.0, pieces[k, 1], pieces[k, 2], pieces[k, 3], 0.0)
                layers[k].shape = shape_of(p)
                for i in range(ROOT_BATCH):
                    t = spent[min(first + i, n - 1), k]
                    reached = k if t > 0.0 else reached
                    layers[k].scale.re[i] = 0.5 * p.sigma * p.sigma * vdecay(p.kappa, t)
                    layers[k].gain.re[i] = vexp(-p.kappa * t)
            layered_law(layers, reached + 1, pieces[0, 0], True, &law)
            for i in range(min(<Py_ssize_t> ROOT_BATCH, n - first)):
                out[first + i] = vmax(law.root_mean.re[i], 0.0)
    return result
