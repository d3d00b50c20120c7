"""Time steps of the Galerkin system that _laws/transforms/root_pde.py describes."""

import numpy as np

from libc.string cimport memcpy

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.cmath cimport cinv, cscale, cshift, csqrt
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.systems cimport CELL, W, eliminate, lanes
from qpricing._kernels.maths.vmath cimport CACHE_LINE, aligned, const_vec, make_complex, vec
from qpricing._kernels.transforms.riccati cimport Solution, advance, riccati

cdef extern from *:
    const double GAIN "(60.0 / 137.0)"  # of the backward differentiation formula; see PAST

cdef enum:
    ORDER = 5  # of the backward differentiation formula
    MATRICES = 5  # M0 to M4

cdef struct Constants:
    double sigma2
    double inflow  # kappa theta
    double mean
    double bend

# The backward differentiation formula: y - GAIN h y' = sum of PAST[j] y(j + 1 steps earlier).
cdef double[ORDER] PAST
PAST[:] = [weight / 137.0 for weight in (300, -300, 200, -75, 12)]


cdef void _assemble(
    lanes* a, const_vec matrices, const lanes* factors, const lanes* past, Py_ssize_t n
) noexcept nogil:
    """Write the identity plus the five matrices times their factors, and the right-hand side."""
    cdef lanes[MATRICES + MATRICES] f  # M0 and M4 have real factors
    cdef Py_ssize_t j, k, part
    cdef const double* m
    cdef lanes* row
    for k in range(2 * MATRICES):
        f[k] = factors[k]
    for j in range(n):
        row = a + 2 * j * (n + 1)
        for k in range(n):
            m = matrices + MATRICES * (j * n + k)
            row[2 * k] = m[0] * f[0] + m[1] * f[2] + m[2] * f[4] + m[3] * f[6] + m[4] * f[8]
            row[2 * k + 1] = m[1] * f[3] + m[2] * f[5] + m[3] * f[7]
        row[2 * j] += 1.0
        for part in range(2):
            row[2 * n + part] = PAST[0] * past[2 * j * ORDER + part]
            for k in range(1, ORDER):
                row[2 * n + part] += PAST[k] * past[2 * (j * ORDER + k) + part]


cdef inline double complex _take(const double* cell, Py_ssize_t i) noexcept nogil:
    return make_complex(cell[i], cell[W + i])


cdef inline void _place(double* cell, Py_ssize_t i, double complex value) noexcept nogil:
    cell[i] = value.real
    cell[W + i] = value.imag


cdef void _factors(
    vec out, vec scalars, const_vec given, Constants c, double remaining, double h
) noexcept nogil:
    """From the cells (rate, speed, root_rate, root_pull, D(0)), each matrix's factor times -h.

    The two cells ``scalars`` go from the formula's sums of past values to their new values.
    """
    cdef Py_ssize_t i
    cdef double source
    cdef double complex speed, pull, d, g, known, lead
    for i in range(W):
        speed = _take(given + CELL, i)
        pull = _take(given + 3 * CELL, i)
        d = advance(
            riccati(_take(given, i), speed, c.sigma2), _take(given + 4 * CELL, i), remaining).value
        source = c.bend * given[2 * CELL + i]
        known = cshift(_take(scalars + CELL, i), h * source)
        # The implicit step of the part of D that q causes is a quadratic; take its small root.
        lead = cshift(cscale(speed - cscale(d, c.sigma2), h), 1.0)
        lead = lead + lead * csqrt(
            cshift(cscale(known * cinv(lead * lead), -2.0 * h * c.sigma2), 1.0))
        known = cscale(known * cinv(lead), 2.0)
        d = d + known
        g = _take(given + 2 * CELL, i) + pull * d
        lead = cshift(cscale(g, c.mean) + cscale(known, c.inflow), -source * c.mean * c.mean)
        _place(scalars, i, _take(scalars, i) + cscale(lead, h))
        _place(scalars + CELL, i, known)
        _place(out, i, make_complex(-h, 0.0))
        _place(out + CELL, i, cscale(speed - cscale(d, c.sigma2), 0.5 * h))
        _place(out + 2 * CELL, i, cscale(pull, -0.5 * h))
        _place(out + 3 * CELL, i, cscale(g, -h))
        _place(out + 4 * CELL, i, make_complex(h * source, 0.0))


def march(
    const double[:, :, ::1] matrices, double complex[:, ::1] state, parameters, double mean,
    double bend, const double[::1] remaining, const double[::1] steps,
    const double complex[:] rate, const double complex[:] speed,
    const double complex[:, :] root_rate, const double complex[:, :] root_pull,
):
    """Solve y' = (M0 - k M1 / 2 + root_pull M2 / 2 + g M3 - q M4) y, for each column.

    Here q = bend Re(root_rate), k = speed - sigma^2 D and g = root_rate + root_pull D, where D
    solves D' = rate + q - speed D + sigma^2 D^2 / 2. The matrices run along the last
    axis; the last two multiply by s - mean and s^2 - mean^2. Step j ends with ``remaining[j]``
    years to go, and ``steps[j]`` is the derivative of that time in j; a step of 0 starts the
    formula afresh.

    ``state`` is advanced in place. Its rows are y, and then A and D in the factor exp(A + D v) that
    is divided out.
    """
    cdef Py_ssize_t n = matrices.shape[0], count = rate.shape[0]
    cdef Py_ssize_t block, first, i, j, k, step, column
    cdef double[::1] work = np.empty((n * (n + 1) + (n + 2) * ORDER) * CELL + CACHE_LINE)
    cdef double* a = aligned(&work[0])
    # The history of y, of the factor's own logarithm, and of the part of D that q causes.
    cdef double* past = a + n * (n + 1) * CELL
    cdef double* cells
    cdef double[MATRICES * CELL] given, factors
    cdef double[2 * CELL] scalars
    cdef size_t size = CELL * sizeof(double)
    cdef SquareRoot p = square_root(parameters[0], parameters[1], parameters[2], parameters[3], 0.0)
    cdef Constants c = Constants(p.sigma * p.sigma, p.kappa * p.theta, mean, bend)
    cdef Solution affine
    with nogil:
        for block in range((count + W - 1) // W):
            first = block * W
            for i in range((n + 2) * ORDER * CELL):
                past[i] = 0.0
            for i in range(W):
                column = min(first + i, count - 1)
                for j in range(n):
                    _place(past + j * ORDER * CELL, i, state[j, column])
                _place(given, i, rate[column])
                _place(&given[CELL], i, speed[column])
                _place(&given[4 * CELL], i, state[n + 1, column])
            for step in range(steps.shape[0]):
                checkpoint()
                if steps[step] == 0.0:
                    for j in range(n + 2):
                        cells = past + j * ORDER * CELL
                        for k in range(1, ORDER):
                            memcpy(cells + k * CELL, cells, size)
                    continue
                for i in range(W):
                    column = min(first + i, count - 1)
                    _place(&given[2 * CELL], i, root_rate[step, column])
                    _place(&given[3 * CELL], i, root_pull[step, column])
                for j in range(2):
                    cells = past + (n + j) * ORDER * CELL
                    for i in range(CELL):
                        scalars[j * CELL + i] = 0.0
                        for k in range(ORDER):
                            scalars[j * CELL + i] += PAST[k] * cells[k * CELL + i]
                _factors(factors, scalars, given, c, remaining[step], GAIN * steps[step])
                _assemble(<lanes*> a, &matrices[0, 0, 0], <lanes*> factors, <lanes*> past, n)
                eliminate(<lanes*> a, n)
                for j in range(n + 2):
                    cells = past + j * ORDER * CELL
                    for k in range(ORDER - 1, 0, -1):
                        memcpy(cells + k * CELL, cells + (k - 1) * CELL, size)
                    memcpy(cells, a + (j * (n + 1) + n) * CELL if j < n
                           else &scalars[(j - n) * CELL], size)
            for i in range(min(<Py_ssize_t> W, count - first)):
                column = first + i
                for j in range(n):
                    state[j, column] = _take(past + j * ORDER * CELL, i)
                affine = advance(
                    riccati(rate[column], speed[column], c.sigma2), state[n + 1, column],
                    remaining[steps.shape[0] - 1])
                cells = past + n * ORDER * CELL
                state[n, column] = (
                    state[n, column] + _take(cells, i) + cscale(affine.integral, c.inflow))
                state[n + 1, column] = _take(cells + ORDER * CELL, i) + affine.value
