"""A square-root process v under the weight exp(z x(T)) of an affine transform.

The weight leaves v a square-root process, with a complex speed of mean reversion. A hybrid's
terms in sqrt(v) are expanded around it. Their first order needs the mean of sqrt(v). For their
second, sqrt(v) is replaced by its regression on v, which keeps at least pi / 4 of its variance.
"""

from qpricing._kernels.maths.cmath cimport cexpm1, cinv, cscale, cshift
from qpricing._kernels.transforms.complexes cimport Complexes, get, put
from qpricing._kernels.transforms.riccati cimport Riccati, solve
from qpricing._kernels.transforms.sqrt_mean cimport LEAST_SCALE, gamma_root_mean
from qpricing._kernels.transforms.transform cimport BATCH


cdef void coefficient(const Factor* f, double remaining, Complexes* out) noexcept nogil:
    """The weight of v in the log of the transform, with so many years to go."""
    cdef Complexes values
    cdef Py_ssize_t i
    cdef Riccati r
    r.sigma2 = f.p.sigma * f.p.sigma
    for i in range(BATCH):
        r.alpha = get(&f.alpha, i)
        r.d = get(&f.d, i)
        r.root = get(&f.root, i)
        put(&values, i, solve(r, remaining).value)
    out[0] = values


cdef void tilted_law(const Factor* f, double t, const Complexes* weight, Law* law) noexcept nogil:
    """The law of v(t), given its ``coefficient`` at that time."""
    cdef Complexes scale, shift
    cdef double sigma2 = f.p.sigma * f.p.sigma, v0 = f.p.v0
    cdef Py_ssize_t i
    cdef double complex fall, h, shrink
    for i in range(BATCH):
        fall = cexpm1(cscale(get(&f.d, i), -t))
        h = cscale(fall * cinv(get(&f.d, i)), -0.5 * sigma2)
        shrink = cinv(cshift(h * (get(&f.root, i) - get(weight, i)), 1.0))
        put(&scale, i, cshift(h * shrink, LEAST_SCALE))
        put(&shift, i, cscale(cshift(fall, 1.0) * shrink * shrink, v0))
    law.shape = 2.0 * f.p.kappa * f.p.theta / sigma2
    law.scale, law.shift = scale, shift
    gamma_root_mean(
        law.shape, scale.re, scale.im, shift.re, shift.im, law.root_mean.re, law.root_mean.im,
        BATCH)


cdef void tilted_spread(
    const Factor* f, const Complexes* weight, const Law* law, Spread* out
) noexcept nogil:
    """The slope is taken as E[sqrt v] / (2 E[v]), which is exact for a gamma law."""
    cdef Spread spread
    cdef double sigma2 = f.p.sigma * f.p.sigma, shape = law.shape
    cdef Py_ssize_t i
    cdef double complex mean, variance, slope
    for i in range(BATCH):
        mean = cscale(get(&law.scale, i), shape) + get(&law.shift, i)
        variance = get(&law.scale, i) * (mean + get(&law.shift, i))
        slope = cscale(get(&law.root_mean, i) * cinv(mean), 0.5)
        put(&spread.slope, i, slope)
        put(&spread.covariance, i, slope * variance)
        put(&spread.speed, i, get(&f.d, i) + cscale(get(&f.root, i) - get(weight, i), sigma2))
    out[0] = spread
