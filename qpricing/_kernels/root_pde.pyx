"""Time steps of the Galerkin system that methods/fourier/root_pde.py describes."""

import numpy as np

from libc.string cimport memcpy

from qpricing._kernels.cmath cimport cscale
from qpricing._kernels.riccati cimport Solution, riccati, solve
from qpricing._kernels.systems cimport CELL, W, eliminate, lanes
from qpricing._kernels.vmath cimport const_vec, make_complex, vec, vmax

cdef enum:
    ORDER = 5

# The backward differentiation formula: y - GAIN h y' = sum of PAST[j] y(j + 1 steps earlier).
cdef double GAIN = 60.0 / 137.0
cdef double[ORDER] PAST
PAST[:] = [weight / 137.0 for weight in (300, -300, 200, -75, 12)]


cdef void _assemble(
    lanes* a, const_vec matrices, const lanes* factors, const lanes* past, Py_ssize_t n
) noexcept nogil:
    """Write the identity plus the four matrices times their factors, and the right-hand side."""
    cdef Py_ssize_t j, k, part
    cdef const double* m
    cdef lanes* row
    for part in range(2):
        for j in range(n):
            row = a + 2 * j * (n + 1) + part
            for k in range(n):
                m = matrices + 4 * (j * n + k)
                row[2 * k] = (m[0] * factors[part] + m[1] * factors[2 + part]
                              + m[2] * factors[4 + part] + m[3] * factors[6 + part])
            row[2 * j] += 1.0 - part
            row[2 * n] = PAST[0] * past[2 * j * ORDER + part]
            for k in range(1, ORDER):
                row[2 * n] += PAST[k] * past[2 * (j * ORDER + k) + part]


cdef void _factors(
    vec out, const_vec given, double sigma2, double remaining, double h
) noexcept nogil:
    """From the cells (rate, speed, root_rate, root_pull), each matrix's factor times h."""
    cdef Py_ssize_t i
    cdef double complex speed, pull, d, value
    for i in range(W):
        speed = make_complex(given[CELL + i], given[CELL + W + i])
        pull = make_complex(given[3 * CELL + i], given[3 * CELL + W + i])
        d = solve(riccati(make_complex(given[i], given[W + i]), speed, sigma2), remaining).value
        out[i] = h
        out[W + i] = 0.0
        value = cscale(cscale(d, sigma2) - speed, 0.5 * h)
        out[CELL + i] = value.real
        out[CELL + W + i] = value.imag
        out[2 * CELL + i] = 0.5 * h * pull.real
        out[2 * CELL + W + i] = 0.5 * h * pull.imag
        value = cscale(make_complex(given[2 * CELL + i], given[2 * CELL + W + i]) + pull * d, h)
        out[3 * CELL + i] = value.real
        out[3 * CELL + W + i] = value.imag


cdef inline void _place(double* cell, Py_ssize_t i, double complex value) noexcept nogil:
    cell[i] = value.real
    cell[W + i] = value.imag


def march(
    const double[:, :, ::1] matrices, const double[::1] probe, double sigma,
    const double[::1] remaining, const double[::1] steps, const double complex[:] rate,
    const double complex[:] speed, const double complex[:, :] root_rate,
    const double complex[:, :] root_pull,
):
    """Solve y' = (M0 - k M1 / 2 + root_pull M2 / 2 + g M3) y from y = (1, 0, ...), per column.

    Here k = speed - sigma^2 D and g = root_rate + root_pull D, where D solves
    D' = rate - speed D + sigma^2 D^2 / 2 from 0. The matrices run along the last axis. Step j
    ends with ``remaining[j]`` years to go, and ``steps[j]`` is the derivative of that time in j;
    a step of 0 starts the formula afresh.

    Returns the rows: probe . y, the integral of g, D, and the integral of D.
    """
    cdef Py_ssize_t n = probe.shape[0], count = rate.shape[0], block, first, i, j, k, step, column
    result = np.zeros((4, count), dtype=complex)
    cdef double complex[:, ::1] out = result
    cdef double[::1] work = np.empty((n * (n + 1) + (n + 1) * ORDER) * CELL + 8)
    cdef double* a = &work[(-(<size_t> &work[0]) >> 3) & 7]
    cdef double* past = a + n * (n + 1) * CELL  # its last row is the integral of g
    cdef double* cells
    cdef double[4 * CELL] given, factors
    cdef double[CELL] newest
    cdef double sigma2 = vmax(sigma * sigma, 1e-40)
    cdef Solution s
    with nogil:
        for block in range((count + W - 1) // W):
            first = block * W
            for i in range((n + 1) * ORDER * CELL):
                past[i] = 0.0
            for i in range(W):
                past[i] = 1.0
                _place(given, i, rate[min(first + i, count - 1)])
                _place(&given[CELL], i, speed[min(first + i, count - 1)])
            for step in range(steps.shape[0]):
                if steps[step] == 0.0:
                    for j in range(n + 1):
                        cells = past + j * ORDER * CELL
                        for k in range(1, ORDER):
                            memcpy(cells + k * CELL, cells, sizeof(newest))
                    continue
                for i in range(W):
                    column = min(first + i, count - 1)
                    _place(&given[2 * CELL], i, root_rate[step, column])
                    _place(&given[3 * CELL], i, root_pull[step, column])
                _factors(factors, given, sigma2, remaining[step], -GAIN * steps[step])
                _assemble(<lanes*> a, &matrices[0, 0, 0], <lanes*> factors, <lanes*> past, n)
                eliminate(<lanes*> a, n)
                for i in range(CELL):
                    newest[i] = -factors[3 * CELL + i]
                for k in range(ORDER):
                    for i in range(CELL):
                        newest[i] += PAST[k] * past[(n * ORDER + k) * CELL + i]
                for j in range(n + 1):
                    cells = past + j * ORDER * CELL
                    for k in range(ORDER - 1, 0, -1):
                        memcpy(cells + k * CELL, cells + (k - 1) * CELL, sizeof(newest))
                    memcpy(cells, a + (j * (n + 1) + n) * CELL if j < n else &newest[0],
                           sizeof(newest))
            for i in range(min(<Py_ssize_t> W, count - first)):
                column = first + i
                for j in range(n):
                    cells = past + j * ORDER * CELL
                    out[0, column] = out[0, column] + cscale(
                        make_complex(cells[i], cells[W + i]), probe[j])
                cells = past + n * ORDER * CELL
                out[1, column] = make_complex(cells[i], cells[W + i])
                s = solve(riccati(rate[column], speed[column], sigma2),
                          remaining[steps.shape[0] - 1])
                out[2, column] = s.value
                out[3, column] = s.integral
    return result
