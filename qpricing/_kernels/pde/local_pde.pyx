"""Finite differences for the transform of a forward with local volatility and Gaussian rates.

With x the log of the driftless asset, s its volatility and z = 1/2 + iu, the equation is

    df/dtau = s^2 f'' / 2 + s (z (s + load) - s / 2 - home) f' + z (z - 1) (s + load)^2 f / 2

from f = 1. Here ``load`` is the covariance of the asset's driver with the bond terms of the
forward, and ``home`` is the domestic share of it. Many u are solved side by side.

While the model is near lognormal, f is nearly flat. Where the asset can be absorbed f oscillates
all the way down, and the unknown is exp(z x) f, which is flat there.
"""

import numpy as np

from qpricing._kernels.fourier.series cimport WIDTH, rotate_sum
from qpricing._kernels.maths.cmath cimport cexp, cscale
from qpricing._kernels.maths.vmath cimport CACHE_LINE, aligned, const_vec, make_complex, vcis, vec
from qpricing._kernels.transforms.lanes cimport ROW, eliminate, set_lane, substitute
from qpricing._kernels.transforms.transform cimport BATCH

SIDE_BY_SIDE = BATCH

cdef struct Stencil:
    # A row of 1 - h A / 2 has the entries below + iu below_u, and so on.
    double below
    double below_u
    double above
    double above_u
    double centre
    double centre_u
    double potential  # the centre gains this times u^2 + 1/4


cdef inline void _eliminate(
    Stencil s, const_vec u, const_vec f, const_vec before, vec kept
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(BATCH):
        eliminate(
            i, make_complex(s.below, s.below_u * u[i]),
            make_complex(s.centre + s.potential * (u[i] * u[i] + 0.25), s.centre_u * u[i]),
            make_complex(s.above, s.above_u * u[i]), f, before, kept)


cdef void _half_step(
    const double[::1] x, const_vec vol, Py_ssize_t middle, double load, double home, double half,
    double reflect, bint absorbing, const_vec u, double* f, double* rows,
) noexcept nogil:
    """An implicit step of length ``half``, which ``reflect`` makes a Crank-Nicolson one."""
    cdef Py_ssize_t j, n = x.shape[0]
    cdef Stencil s
    cdef double sigma, left, right, scale, drift, total_vol, growth
    # The two ends have no neighbours; nor has node n, which keeps the volatility of the middle.
    for j in range(n + 1):
        sigma = vol[j if j < n else middle]
        s.below = s.below_u = s.above = s.above_u = growth = 0.0
        total_vol = sigma + load
        if 0 < j < n - 1:
            left = x[j] - x[j - 1]
            right = x[j + 1] - x[j]
            scale = half * sigma / (left * right * (left + right))
            drift = 0.5 * load - home
            if absorbing:
                drift = drift - 0.5 * sigma
                total_vol = load
                growth = half * sigma * (load - home)
            s.below = scale * right * (drift * right - sigma)
            s.above = -scale * left * (drift * left + sigma)
            s.below_u = scale * right * right * total_vol
            s.above_u = -scale * left * left * total_vol
        s.centre = 1.0 + 0.5 * growth - s.below - s.above
        s.centre_u = growth - s.below_u - s.above_u
        s.potential = 0.5 * half * total_vol * total_vol
        _eliminate(s, u, f + j * ROW, rows + 2 * j * ROW, rows + 2 * (j + 1) * ROW)
    substitute(rows + 2 * ROW, f, n + 1, reflect)


def excess(
    const double[::1] x, Py_ssize_t middle, const double[:, ::1] vol, const double[::1] steps,
    const double[:] load, const double[:] home, bint absorbing, const double[::1] u,
):
    """Return f at node ``middle`` less what the same steps give with the volatility there.

    ``vol`` is (step, node), or has one row for all steps; the coefficients are taken at the
    middle of each step. The first step is two implicit halves, which damp the stiff nodes.
    There must be SIDE_BY_SIDE values of u.
    """
    cdef Py_ssize_t n = x.shape[0], i, j, step
    if u.shape[0] != BATCH or vol.shape[1] != n:
        raise ValueError("the arrays do not fit together")
    result = np.empty(2 * BATCH)
    cdef double[::1] out = result
    cdef double[::1] work = np.zeros(3 * (n + 2) * ROW + CACHE_LINE)
    cdef double place
    cdef double* f = aligned(&work[0])
    with nogil:
        for j in range(n + 1):
            place = x[j] if absorbing and j < n else 0.0
            for i in range(BATCH):
                set_lane(f + j * ROW, i, cexp(cscale(make_complex(0.5, u[i]), place)))
        for j in range(steps.shape[0] + 1):
            step = max(j - 1, 0)
            _half_step(x, &vol[step if vol.shape[0] > 1 else 0, 0], middle, load[step], home[step],
                       0.5 * steps[step], j > 1, absorbing, &u[0], f, f + (n + 1) * ROW)
        for i in range(ROW):
            out[2 * (i % BATCH) + i // BATCH] = f[middle * ROW + i] - f[n * ROW + i]
    return result.view(complex)


def fourier_sum(const double[::1] re, const double[::1] im, const double[::1] angles):
    """Return the real part of the sum of c[n] exp(i n angle), with half weight on c[0]."""
    cdef Py_ssize_t size = angles.shape[0], tile, i
    result = np.empty(size)
    cdef double[::1] out = result
    cdef double[WIDTH] w_re, w_im, total
    cdef double complex w
    with nogil:
        for tile in range((size + WIDTH - 1) // WIDTH):
            for i in range(WIDTH):
                w = vcis(angles[min(tile * WIDTH + i, size - 1)])
                w_re[i], w_im[i] = w.real, w.imag
            rotate_sum(&re[0], &im[0], re.shape[0], w_re, w_im, total)
            for i in range(min(<Py_ssize_t> WIDTH, size - tile * WIDTH)):
                out[tile * WIDTH + i] = total[i] + 0.5 * re[0]
    return result
