"""Fourier integrals of piecewise polynomials, at a cost that does not grow with the frequency."""

import numpy as np

from libc.math cimport fabs

from qpricing._kernels.maths.vmath cimport const_vec, make_complex, vcis

cdef enum:
    DEGREES = 16  # Legendre terms on a panel; the Bessel recurrence is stable for |a| above it
    NODES = 32  # enough for such a polynomial times exp(iax) at any smaller |a|

TERMS = DEGREES
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(NODES)
_SAMPLE = (np.polynomial.legendre.legvander(_NODES, DEGREES - 1) * _WEIGHTS[:, None]).T


cdef double complex _by_gauss(const_vec x, const_vec re, const_vec im, double a) noexcept nogil:
    """The integral over [-1, 1] against exp(iax) by Gauss's rule, for |a| below DEGREES."""
    cdef double[NODES] part_re, part_im
    cdef double complex term, total = 0.0
    cdef Py_ssize_t i
    for i in range(NODES):
        term = vcis(a * x[i]) * make_complex(re[i], im[i])
        part_re[i] = term.real
        part_im[i] = term.imag
    for i in range(NODES):
        total = total + make_complex(part_re[i], part_im[i])
    return total


cdef double complex _by_bessel(const double[::1] series, double a) noexcept nogil:
    """The same from spherical Bessel functions, whose upward recurrence is stable for large a."""
    cdef double complex phase = vcis(a)
    cdef double complex power = 2.0, total = 0.0
    cdef double before = phase.real / a
    cdef double bessel = phase.imag / a
    cdef Py_ssize_t n
    for n in range(DEGREES):
        total = total + make_complex(series[2 * n] * bessel, series[2 * n + 1] * bessel) * power
        before, bessel = bessel, (2 * n + 1) / a * bessel - before
        power = make_complex(-power.imag, power.real)
    return total


def integrate(
    const double[::1] centres, const double[::1] radii, const double[::1] slopes, series,
    const double[::1] k,
):
    """Return the real part of the integral of exp(-iuk) g(u), as (g, k).

    On panel j, g(u) is exp(i slopes[j] (u - centres[j])) times the Legendre series
    ``series[g, j]``, of TERMS complex terms, in (u - centres[j]) / radii[j].
    """
    samples = series @ _SAMPLE
    cdef const double[:, :, ::1] re = samples.real.copy()
    cdef const double[:, :, ::1] im = samples.imag.copy()
    cdef const double[:, :, ::1] terms = np.ascontiguousarray(series).view(float)
    cdef const double[::1] x = _NODES
    result = np.zeros((terms.shape[0], k.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t g, i, j
    cdef double a
    cdef double complex panel, turn
    with nogil:
        for j in range(centres.shape[0]):
            for i in range(k.shape[0]):
                a = (slopes[j] - k[i]) * radii[j]
                turn = vcis(-k[i] * centres[j])
                for g in range(terms.shape[0]):
                    if fabs(a) < DEGREES:
                        panel = _by_gauss(&x[0], &re[g, j, 0], &im[g, j, 0], a)
                    else:
                        panel = _by_bessel(terms[g, j], a)
                    out[g, i] += radii[j] * (panel * turn).real
    return result
