"""The polynomials and the Galerkin matrices that _laws/transforms/root_basis.py describes."""

import numpy as np

from libc.math cimport ceil, expm1, fabs, sqrt

from qpricing._kernels.maths.sums cimport MOST_LANES, add_scaled, dot_in_lanes
from qpricing._kernels.maths.systems cimport W, lanes
from qpricing._kernels.maths.vmath cimport const_vec, vec, vexp, vlog1p, vlog_positive, vmax

cdef extern from *:
    # Inner products are taken by the trapezoid rule in y, where s = width log(1 + exp(y)).
    # The step is short enough for several nodes between the zeros of the highest polynomial.
    const double STEP "0.08"
    # Widths covered on each side of the centre: so many, and so many times the root of the degree.
    const double SPARE_REACH "6.0"  # That is well beyond the last zero.
    const double REACH_PER_ROOT "2.4"
    const double LOWEST_Y "(-30.0)"  # where s is 1e-13 widths, and the weight a pure power

cdef enum:
    MATRICES = 5
    AT_START = 0  # two points without mass come before those of the rule
    AT_ZERO = 1
    FIRST = 2


cdef inline double _dot(const_vec a, const_vec b, Py_ssize_t n) noexcept nogil:
    return dot_in_lanes(a, b, n, MOST_LANES)


cdef void _quadrature(
    double centre, double width, double power, double lowest, vec s, vec mass, Py_ssize_t n
) noexcept nogil:
    """Points s, and masses that add up to 1 and integrate against the weight."""
    cdef double y, total = 0.0
    cdef int i
    for i in range(<int> n):
        y = lowest + STEP * i
        s[i] = vmax(y, 0.0) + vlog1p(vexp(-fabs(y)))
    for i in range(<int> n):  # ds / dy is exp(y - s)
        y = lowest + STEP * i - s[i] - 0.5 * (s[i] - centre / width) ** 2
        mass[i] = vexp(y + (power - 1.0) * vlog_positive(s[i]))
    mass[0] /= -expm1(-power * STEP)  # the geometric tail of the rule, at s = 0
    for i in range(<int> n):
        total += mass[i]
    for i in range(<int> n):
        s[i] *= width
        mass[i] /= total


cdef void _next_polynomial(
    const_vec s, const_vec mass, const_vec value, const_vec slope, const_vec value_before,
    const_vec slope_before, double* norm, vec next_value, vec next_slope, Py_ssize_t n,
) noexcept nogil:
    """Stieltjes's recurrence, and its derivative."""
    cdef double middle, scale, last = norm[0]
    cdef Py_ssize_t i
    for i in range(n):
        next_value[i] = mass[i] * s[i] * value[i]
    middle = _dot(next_value, value, n)
    for i in range(n):
        next_value[i] = (s[i] - middle) * value[i] - last * value_before[i]
        next_slope[i] = mass[i] * next_value[i]
    norm[0] = sqrt(_dot(next_value, next_slope, n))
    scale = 1.0 / norm[0]
    for i in range(n):
        next_value[i] *= scale
        next_slope[i] = scale * ((s[i] - middle) * slope[i] + value[i] - last * slope_before[i])


cdef void _flatten_at_zero(
    double* values, double* slopes, double* sums, Py_ssize_t size, Py_ssize_t n
) noexcept nogil:
    """Turn polynomials 1 to size into one fewer, orthonormal and of rising degree, and flat at 0.

    ``sums`` has room for two rows: the polynomials so far, each times its own slope at 0.
    """
    cdef double own, before, norm = slopes[n + AT_ZERO]
    cdef double* rows
    cdef double* total
    cdef Py_ssize_t i, j, part
    for i in range(n):
        sums[i], sums[n + i] = norm * values[n + i], norm * slopes[n + i]
    for j in range(2, size + 1):
        own, before = slopes[j * n + AT_ZERO], fabs(norm)
        norm = sqrt(norm * norm + own * own)
        for part in range(2):
            rows, total = (slopes if part else values) + (j - 1) * n, sums + part * n
            for i in range(n):
                rows[i] = before / norm * rows[n + i] - own / (norm * before) * total[i]
            add_scaled(total, rows + n, own, n)


cdef void _tests(
    const_vec s, const_vec mass, const_vec drift, const_vec value, const_vec slope,
    double diffusion, double mean, vec out, Py_ssize_t n,
) noexcept nogil:
    """One polynomial's row for each matrix. The first is the weak form of the generator."""
    cdef Py_ssize_t i, m
    for i in range(n):
        out[i] = mass[i] * (value[i] * drift[i] - diffusion * slope[i])
    for m in range(1, MATRICES):
        for i in range(n):
            out[m * n + i] = mass[i] * value[i] * (
                s[i] if m == 1 else 1.0 if m == 2 else s[i] - mean if m == 3
                else s[i] * s[i] - mean * mean)


cdef void _products(
    const lanes* tests, const lanes* value, const lanes* slope, Py_ssize_t vectors, double* out
) noexcept nogil:
    """An entry of each matrix: three rows of ``tests`` with a slope, and two with a value."""
    cdef lanes[MATRICES] sums
    cdef Py_ssize_t i, m
    for m in range(MATRICES):
        sums[m] = 0.0 * value[0]
    for i in range(vectors):
        for m in range(MATRICES):
            sums[m] += tests[m * vectors + i] * (slope[i] if m < 3 else value[i])
    for m in range(MATRICES):
        out[m] = 0.0
        for i in range(W):
            out[m] += (<double*> &sums[m])[i]


def galerkin(
    double centre, double width, double power, double diffusion, double pole, double mean,
    double start, Py_ssize_t size,
):
    """Return a RootBasis's matrices, its polynomials at some points, and those points' masses.

    The weight is s^(power - 1) exp(-(s - centre)^2 / (2 width^2)), and the first point is the
    ``start``. The generator is ``diffusion`` times the weight's own, plus a drift of ``pole`` / s.
    """
    cdef double reach = SPARE_REACH + REACH_PER_ROOT * sqrt(size)
    cdef double lowest = centre / width - reach if centre / width > reach else LOWEST_Y
    cdef Py_ssize_t n = FIRST + <Py_ssize_t> ceil((centre / width + reach - lowest) / STEP)
    n += (MOST_LANES - n % MOST_LANES) % MOST_LANES
    result, table = np.empty((size, size, MATRICES)), np.empty((2 * size + 5 + MATRICES, n))
    cdef double[:, :, ::1] matrices = result
    cdef double[:, ::1] rows = table
    cdef double* values = &rows[0, 0]
    cdef double* slopes = values + (size + 1) * n
    cdef double* mass = slopes + (size + 1) * n
    cdef double* s = mass + n
    cdef double* drift = s + n
    cdef double* tests = drift + n
    cdef double norm = 0.0
    cdef Py_ssize_t i, j, k
    with nogil:
        _quadrature(centre, width, power, lowest, s + FIRST, mass + FIRST, n - FIRST)
        s[AT_START], s[AT_ZERO] = start, 0.0
        for i in range(n):
            values[i], slopes[i] = 1.0, 0.0
            drift[i] = diffusion * (s[i] - centre) / (width * width) + pole / s[i]
        for i in range(FIRST):
            mass[i] = drift[i] = 0.0
        for j in range(size):
            k = max(j - 1, 0) * n
            _next_polynomial(s, mass, values + j * n, slopes + j * n, values + k, slopes + k, &norm,
                             values + (j + 1) * n, slopes + (j + 1) * n, n)
        if power < 1.0:  # where the weight is singular, d/ds is stable only on flat functions
            _flatten_at_zero(values, slopes, tests, size, n)
        for j in range(size):
            _tests(s, mass, drift, values + j * n, slopes + j * n, diffusion, mean, tests, n)
            for k in range(size):
                _products(<lanes*> tests, <lanes*> (values + k * n), <lanes*> (slopes + k * n),
                          n // W, &matrices[j, k, 0])
    return result, table[:size], table[2 * size + 2]
