"""E[sqrt v] for a square-root process, also under a complex exponential weight.

The law of v has the transform E[exp(-s v)] = (1 + c s)^-nu exp(-m s / (1 + c s)). With
lambda = m / c,

    E[sqrt v] = sqrt(c) Gamma(nu + 1/2) / Gamma(nu) 1F1(-1/2; nu; -lambda)

(Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial
Derivatives", (2.25)). While nu + lambda is small this is summed as a Poisson mixture of gamma
laws. Beyond, where that sum is long and overflows, it is the integral over w > 0 of

    sqrt(c / pi) (e^w - 1)^(-1/2) exp(-nu w - lambda (1 - e^-w)) (nu + lambda e^-w),

which the substitution w = y^2 / (nu + lambda) turns into a Gauss-Hermite integral.

Parameters that change with time chain such transforms into one, L. If L0 is that of a law of the
first kind with the same mean, the two means of sqrt(v) differ by the integral over s > 0 of

    (L0(s) - L(s)) s^(-3/2) / (2 sqrt(pi)),

which the trapezoid rule takes in x, where log(s) is linear in sinh(x).
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cosh, exp, lgamma, sinh, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport (
    cexp, cexpm1, cinv, clog1p, cnorm, cscale, cshift, csqrt,
)
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport (
    const_vec, make_complex, select, vdecay, vec, vexp, vmax, vmin,
)
from qpricing._kernels.transforms.complexes cimport Complexes, clear, get, put

cdef extern from *:
    const double POISSON_DEVIATIONS "7.0"  # the series runs this far past its largest term,
    const double SPARE_TERMS "9.0"  # and this much further, for the longer tail at a small lambda
    const double STRETCH "3.0"  # log(s) is this times sinh(x), so the rule is even where L bends

cdef enum:
    NODES = 6  # of the integral; beyond SWITCH its integrand is nearly Gaussian
    SWITCH = 40  # |nu + lambda| at which the integral takes over from the series
    MOST_TERMS = 160  # of the series, which sees no |lambda| above twice that
    GROUP = 4  # terms that are summed in registers

# The positive half of the 12-point Gauss-Hermite rule: squared nodes, and weights that sum to 1.
cdef double[NODES] SQUARES
cdef double[NODES] WEIGHTS
SQUARES[:] = [
    0.0987470140684812, 0.8983028345696178, 2.5525898026681713,
    5.196152530054465, 9.124248037531178, 15.129959781108084,
]
WEIGHTS[:] = [
    0.64332872302566, 0.29393409609065996, 0.05823337582472836,
    0.004406761375066396, 9.674369845181267e-05, 2.999854335274339e-07,
]

cdef struct Rule:
    # The trapezoid rule in x
    Py_ssize_t count
    double first
    double step

# Their errors are typically 1e-5 and 1e-11 of sqrt(E v). The first serves a term that is a small
# correction; the second may be differenced in time.
cdef Rule COARSE = Rule(18, -1.65, 0.25)
cdef Rule FINE = Rule(72, -2.55, 0.085)

cdef struct Batch:
    double lambda_re[ROOT_BATCH]
    double lambda_im[ROOT_BATCH]
    double far[ROOT_BATCH]  # 1 where the integral is used
    double re[ROOT_BATCH]   # the mean at c = 1
    double im[ROOT_BATCH]


cdef void _series(Batch* b, double shape, Py_ssize_t n) noexcept nogil:
    """The Poisson mixture, in the lanes that are not ``far``."""
    cdef double[ROOT_BATCH] x_re, x_im, sum_re, sum_im
    cdef double[MOST_TERMS] terms
    cdef Py_ssize_t i, j, k, groups
    cdef double ratio, size = 0.0
    cdef double complex total, x
    for i in range(n):
        x_re[i] = select(b.far[i] > 0.0, 0.0, b.lambda_re[i])
        x_im[i] = select(b.far[i] > 0.0, 0.0, b.lambda_im[i])
        sum_re[i] = sum_im[i] = 0.0
    for i in range(n):
        size = vmax(size, x_re[i] * x_re[i] + x_im[i] * x_im[i])
    size = sqrt(size)
    k = <Py_ssize_t> (size + POISSON_DEVIATIONS * sqrt(size) + SPARE_TERMS)
    groups = max(min(k, MOST_TERMS - 1), 0) // GROUP + 1
    # Horner's rule on the terms from the first; the zeroth is added last since nu may be 0.
    terms[0] = 1.0
    for k in range(1, groups * GROUP):
        terms[k] = terms[k - 1] * ((shape + k + 0.5) / ((shape + k) * (k + 1)))
    for k in range(groups - 1, -1, -1):
        for i in range(n):
            x = make_complex(x_re[i], x_im[i])
            total = make_complex(sum_re[i], sum_im[i])
            for j in range(GROUP - 1, -1, -1):
                total = make_complex(
                    (terms[k * GROUP + j] + x.real * total.real) - x.imag * total.imag,
                    x.real * total.imag + x.imag * total.real)
            sum_re[i], sum_im[i] = total.real, total.imag
    ratio = exp(lgamma(shape + 0.5) - lgamma(shape + 1.0))
    for i in range(n):
        total = make_complex(x_re[i], x_im[i]) * make_complex(sum_re[i], sum_im[i])
        total = cshift(cscale(total, shape + 0.5), shape) * cexp(make_complex(-x_re[i], -x_im[i]))
        b.re[i] = ratio * total.real
        b.im[i] = ratio * total.imag


cdef void _integral(Batch* b, double shape, Py_ssize_t n) noexcept nogil:
    """The Gauss-Hermite integral, in the lanes that are ``far``."""
    cdef double[ROOT_BATCH] inv_re, inv_im, sum_re, sum_im
    cdef Py_ssize_t i, k
    cdef double complex x, w, excess, log_root, term
    for i in range(n):
        x = cinv(make_complex(shape + b.lambda_re[i], b.lambda_im[i]))
        inv_re[i] = b.far[i] * x.real
        inv_im[i] = b.far[i] * x.imag
        sum_re[i] = sum_im[i] = 0.0
    for k in range(NODES):
        for i in range(n):
            x = make_complex(inv_re[i], inv_im[i])
            w = cscale(x, SQUARES[k])
            x = x * make_complex(b.lambda_re[i], b.lambda_im[i])
            # |w| < 0.4, so short series give excess = (e^-w - 1 + w) / w and
            # log_root = log(w / (e^w - 1)) / 2.
            excess = cshift(cscale(w, 1.0 / 40320), -1.0 / 5040)
            excess = cshift(w * cshift(w * excess, 1.0 / 720), -1.0 / 120)
            excess = cshift(w * cshift(w * excess, 1.0 / 24), -1.0 / 6)
            excess = w * cshift(w * excess, 0.5)
            log_root = w * w
            log_root = log_root * cshift(
                log_root * cshift(cscale(log_root, -1.0 / 362880), 1.0 / 5760), -1.0 / 48)
            term = cexp(log_root - cscale(w, 0.25) + cscale(x * excess, SQUARES[k]))
            term = term * cshift(x * w * cshift(excess, -1.0), 1.0)
            sum_re[i] += WEIGHTS[k] * term.real
            sum_im[i] += WEIGHTS[k] * term.imag
    for i in range(n):
        x = csqrt(make_complex(shape + b.lambda_re[i], b.lambda_im[i]))
        x = x * make_complex(sum_re[i], sum_im[i])
        b.re[i] = select(b.far[i] > 0.0, x.real, b.re[i])
        b.im[i] = select(b.far[i] > 0.0, x.imag, b.im[i])


cdef void gamma_root_mean(
    double shape, const_vec scale_re, const_vec scale_im, const_vec shift_re, const_vec shift_im,
    vec out_re, vec out_im, Py_ssize_t n,
) noexcept nogil:
    """E[sqrt v] for nu = shape, c = scale and m = shift, the last two complex."""
    cdef Batch b
    cdef Py_ssize_t i, far = 0
    cdef double complex x
    for i in range(n):
        x = make_complex(shift_re[i], shift_im[i]) * cinv(make_complex(scale_re[i], scale_im[i]))
        b.lambda_re[i] = x.real
        b.lambda_im[i] = x.imag
        b.far[i] = select(cnorm(cshift(x, shape)) > SWITCH * SWITCH, 1.0, 0.0)
        b.re[i] = b.im[i] = 0.0
    for i in range(n):
        b.far[i] = select(shape > SWITCH, 1.0, b.far[i])
        far += b.far[i] > 0.0
    if far < n:
        _series(&b, shape, n)
    if far:
        _integral(&b, shape, n)
    for i in range(n):
        x = csqrt(make_complex(scale_re[i], scale_im[i])) * make_complex(b.re[i], b.im[i])
        out_re[i] = x.real
        out_im[i] = x.imag


cdef void root_mean(SquareRoot p, const_vec t, vec out, Py_ssize_t n) noexcept nogil:
    """E[sqrt v(t)] for any number of times."""
    cdef double[ROOT_BATCH] scale, shift, zero, unused
    cdef double sigma2 = p.sigma * p.sigma
    cdef Py_ssize_t i, count, start = 0
    for i in range(ROOT_BATCH):
        zero[i] = 0.0
    while start < n:
        count = min(<Py_ssize_t> ROOT_BATCH, n - start)
        for i in range(count):
            scale[i] = vmax(0.5 * sigma2 * vdecay(p.kappa, t[start + i]), LEAST_SCALE)
            shift[i] = p.v0 * vexp(-p.kappa * t[start + i])
        gamma_root_mean(
            2.0 * p.kappa * p.theta / sigma2, scale, zero, shift, zero, out + start, unused, count)
        start += count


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
    cdef Complexes unit, of_near, of_all, gap, roots
    cdef Rule rule = FINE if fine else COARSE
    cdef Py_ssize_t i, n
    cdef double x, size, weight
    cdef double complex turn
    _nearest_layer(layers, count, v0, &near, law)
    gamma_root_mean(
        near.shape, near.scale.re, near.scale.im, near.gain.re, near.gain.im, roots.re, roots.im,
        ROOT_BATCH)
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
                layers[k].shape = 2.0 * p.kappa * p.theta / (p.sigma * p.sigma)
                for i in range(ROOT_BATCH):
                    t = spent[min(first + i, n - 1), k]
                    reached = k if t > 0.0 else reached
                    layers[k].scale.re[i] = 0.5 * p.sigma * p.sigma * vdecay(p.kappa, t)
                    layers[k].gain.re[i] = vexp(-p.kappa * t)
            layered_law(layers, reached + 1, pieces[0, 0], True, &law)
            for i in range(min(<Py_ssize_t> ROOT_BATCH, n - first)):
                out[first + i] = vmax(law.root_mean.re[i], 0.0)
    return result
