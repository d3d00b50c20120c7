"""E[sqrt v] for a square-root process, also under a complex exponential weight.

The law of v has the transform E[exp(-s v)] = (1 + c s)^-nu exp(-m s / (1 + c s)). With
lambda = m / c,

    E[sqrt v] = sqrt(c) Gamma(nu + 1/2) / Gamma(nu) 1F1(-1/2; nu; -lambda)

(Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial
Derivatives", (2.25)). While nu + lambda is small this is summed as a Poisson mixture of gamma
laws. Beyond, where that sum is long and overflows, it is the integral over w > 0 of

    sqrt(c / pi) (e^w - 1)^(-1/2) exp(-nu w - lambda (1 - e^-w)) (nu + lambda e^-w),

which the substitution w = y^2 / (nu + lambda) turns into a Gauss-Hermite integral.
"""

import numpy as np

from libc.math cimport exp, lgamma, sqrt

from qpricing._kernels.maths.cmath cimport cexp, cinv, cnorm, cscale, cshift, csqrt
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.vmath cimport const_vec, make_complex, select, vdecay, vec, vexp, vmax

cdef extern from *:
    const double POISSON_DEVIATIONS "7.0"  # the series runs this far past its largest term,
    const double SPARE_TERMS "9.0"  # and this much further, for the longer tail at a small lambda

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
