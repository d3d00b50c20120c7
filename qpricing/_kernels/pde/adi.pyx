"""An alternating-direction solver for an asset x and one Gaussian factor y.

    dx = (drift + coupling y) dt + sqrt(variance) dW,    killed at the rate ``killing``,
    dy = (y_drift - reversion y) dt + sqrt(y_variance) dZ,    dx dy = covariance dt.

Space has central differences on any grid, and time the modified Craig-Sneyd scheme of in 't Hout
and Welfert with theta = 1/3. On smooth grids the error is a series in h^2, h^3, ...
"""

import numpy as np

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport const_vec, vec, vmax, vmin

cdef extern from *:
    const double THETA "(1.0 / 3.0)"  # the least for which the scheme is stable with a mixed term

cdef enum:
    LANES = 8  # rows are padded to whole vectors of this length
    ROWS = 16  # that are solved side by side along y, to hide the latency

cdef struct Grid:
    Py_ssize_t nx, ny, width  # a row holds ny numbers, padded to ``width``
    double* y
    # Three-point operators, each as its lower, middle and upper diagonal in turn. Along x:
    double* own  # what does not depend on y
    double* pull  # what is proportional to y
    double* cross  # the factor of the mixed term
    # Along y:
    double* rate
    double* slope
    # The pivots' inverses in the two implicit stages.
    double* x_pivots
    double* y_pivots


cdef object _differences(const double[::1] nodes):
    """The diagonals of d/dx and of half of d2/dx2; the rows of the two ends are 0."""
    result = np.zeros((2, 3, nodes.shape[0]))
    cdef double[:, :, ::1] out = result
    cdef double below, above
    cdef Py_ssize_t i
    for i in range(1, nodes.shape[0] - 1):
        below = nodes[i] - nodes[i - 1]
        above = nodes[i + 1] - nodes[i]
        out[1, 0, i] = 1.0 / (below * (below + above))
        out[1, 2, i] = 1.0 / (above * (below + above))
        out[0, 0, i] = -above * out[1, 0, i]
        out[0, 2, i] = below * out[1, 2, i]
        out[0, 1, i] = -out[0, 0, i] - out[0, 2, i]
        out[1, 1, i] = -out[1, 0, i] - out[1, 2, i]
    return result


cdef void _transpose(double* band, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n - 1):
        band[i + 1], band[2 * n + i] = band[2 * n + i], band[i + 1]


cdef inline void _add_row(
    Grid* g, Py_ssize_t i, const_vec u, vec out, double along, double mixed
) noexcept nogil:
    cdef Py_ssize_t j, n = g.nx, w = g.width
    cdef double a0 = g.own[i]
    cdef double a1 = g.own[n + i]
    cdef double a2 = g.own[2 * n + i]
    cdef double b0 = g.pull[i]
    cdef double b1 = g.pull[n + i]
    cdef double b2 = g.pull[2 * n + i]
    cdef double c0 = g.cross[i]
    cdef double c1 = g.cross[n + i]
    cdef double c2 = g.cross[2 * n + i]
    cdef const double* y = g.y
    cdef const double* rate = g.rate
    cdef const double* slope = g.slope
    for j in range(w):
        out[j] += along * (
            (a0 + b0 * y[j]) * u[j - w] + (a2 + b2 * y[j]) * u[j + w]
            + (a1 + b1 * y[j] + rate[w + j]) * u[j]
            + rate[j] * u[j - 1] + rate[2 * w + j] * u[j + 1]
        ) + mixed * (
            slope[j] * (c0 * u[j - w - 1] + c1 * u[j - 1] + c2 * u[j + w - 1])
            + slope[w + j] * (c0 * u[j - w] + c1 * u[j] + c2 * u[j + w])
            + slope[2 * w + j] * (c0 * u[j - w + 1] + c1 * u[j + 1] + c2 * u[j + w + 1])
        )


cdef void _add(Grid* g, const_vec u, vec out, double along, double mixed) noexcept nogil:
    """Add to ``out`` the operator times u, with one weight on the mixed term, one on the rest."""
    cdef Py_ssize_t i
    for i in range(g.nx):
        _add_row(g, i, u + i * g.width, out + i * g.width, along, mixed)


cdef void _factorise(Grid* g, double step) noexcept nogil:
    """Find the pivots of 1 - step A_x and of 1 - step A_y."""
    cdef Py_ssize_t i, j, k, n = g.nx, w = g.width
    cdef double a0, a1, a2, b0, b1, b2, last = 0.0
    cdef double* row
    cdef const double* y = g.y
    for i in range(n):
        k = max(i - 1, 0)
        row = g.x_pivots + i * w
        a0 = step * g.own[i]
        a1 = 1.0 - step * g.own[n + i]
        a2 = step * g.own[2 * n + k]
        b0 = step * g.pull[i]
        b1 = step * g.pull[n + i]
        b2 = step * g.pull[2 * n + k]
        for j in range(w):
            row[j] = 1.0 / (a1 - b1 * y[j] - (a0 + b0 * y[j]) * (a2 + b2 * y[j]) * row[j - w])
    for j in range(g.ny):
        g.y_pivots[j] = 1.0 / (1.0 - step * (g.rate[w + j] + g.rate[j] * last))
        last = step * g.rate[2 * w + j] * g.y_pivots[j]


cdef void _solve(Grid* g, const_vec right, vec out, double step) noexcept nogil:
    """Solve (1 - step A_x) (1 - step A_y) out = right."""
    cdef Py_ssize_t i, j, block, first, last, n = g.nx, w = g.width
    cdef double a, b
    cdef const double* y = g.y
    cdef const double* pivots = g.x_pivots
    for i in range(n):
        a = step * g.own[i]
        b = step * g.pull[i]
        first = i * w
        for j in range(w):
            out[first + j] = pivots[first + j] * (
                right[first + j] + (a + b * y[j]) * out[first + j - w])
    for i in range(n - 2, -1, -1):
        a = step * g.own[2 * n + i]
        b = step * g.pull[2 * n + i]
        first = i * w
        for j in range(w):
            out[first + j] += (a + b * y[j]) * pivots[first + j] * out[first + j + w]
    for block in range((n + ROWS - 1) // ROWS if g.ny > 1 else 0):
        first = ROWS * block
        last = min(ROWS * block + ROWS, n)
        for j in range(g.ny):
            a = g.y_pivots[j]
            b = step * g.rate[j] * g.y_pivots[j]
            for i in range(first, last):
                out[i * w + j] = a * out[i * w + j] + b * out[i * w + j - 1]
        for j in range(g.ny - 2, -1, -1):
            b = step * g.rate[2 * w + j] * g.y_pivots[j]
            for i in range(first, last):
                out[i * w + j] += b * out[i * w + j + 1]


cdef double _advance(Grid* g, vec u, vec right, vec change, double dt) noexcept nogil:
    """Take one step, and return the sum of u beyond the first row."""
    cdef Py_ssize_t i, j, w = g.width
    cdef double[LANES] sums
    _factorise(g, THETA * dt)
    for i in range(g.nx * w):
        right[i] = SMALL_SQUARED  # keeps the tails above the slow subnormal numbers
    _add(g, u, right, dt, dt)
    _solve(g, right, change, THETA * dt)
    _add(g, change, right, (0.5 - THETA) * dt, 0.5 * dt)
    _solve(g, right, change, THETA * dt)
    for i in range(g.nx * w):
        u[i] += change[i]
    for j in range(LANES):
        sums[j] = 0.0
    for i in range(w // LANES, g.nx * w // LANES):
        for j in range(LANES):
            sums[j] += u[LANES * i + j]
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7]


cdef object _table(values, Py_ssize_t steps, Py_ssize_t nodes):
    """Coefficients as (step, node), without a copy along an axis on which they are constant."""
    return np.broadcast_to(np.asarray(values, dtype=float), (steps, nodes))


def march(
    values, const double[::1] x, const double[::1] y, const double[::1] steps, *, variance,
    drift=0.0, killing=0.0, covariance=0.0, coupling=0.0, y_variance=0.0, y_drift=0.0,
    double reversion=0.0, bint forward=False,
):
    """Take ``values``, shaped (x, y), through the steps in the order in which they are given.

    By default they are a payoff, and become its expectation: list the last period first. With
    ``forward`` they are the probabilities of the nodes, which the transposed operator carries
    on from today; one such solve prices every payoff.

    The first four coefficients broadcast to (step, x), so one that depends on time alone is a
    column; ``coupling``, ``y_variance`` and ``y_drift`` broadcast to (step,). Give each its mean
    over the step. x stops at its two end nodes: backwards they keep the payoff, and forwards they
    collect what reaches them. At its own ends y only drifts inwards. One node of y makes the
    problem one-dimensional. Steps that grow like 1, 3, 5, ... damp a rough start.

    Returns the final values and, after each step, their sum without the first node of x.
    """
    cdef Grid g
    cdef Py_ssize_t n = x.shape[0], m = y.shape[0]
    cdef Py_ssize_t w = (m + LANES - 1) // LANES * LANES
    cdef Py_ssize_t count = steps.shape[0]
    if n < 3 or m < 1:
        raise ValueError("x needs at least three nodes, and y one")
    cdef const double[:, :] var = _table(variance, count, n)
    cdef const double[:, :] mu = _table(drift, count, n)
    cdef const double[:, :] kill = _table(killing, count, n)
    cdef const double[:, :] cov = _table(covariance, count, n)
    cdef const double[::1] pull = np.full(count, coupling, dtype=float)
    cdef const double[:] y_var = _table(y_variance, 1, count)[0]
    cdef const double[:] y_mu = _table(y_drift, 1, count)[0]
    cdef double[:, :, ::1] dx = _differences(x)
    cdef double[:, :, ::1] dy = _differences(y)
    cdef double[:, :, ::1] x_bands = np.zeros((3, 3, n))
    cdef double[:, :, ::1] y_bands = np.zeros((3, 3, w))
    # Two rows of zeros on either side let every stencil read its neighbours.
    planes = np.zeros((4, n + 4, w))
    totals = np.empty(count)
    planes[0, 2:n + 2, :m] = values
    cdef double[:, :, ::1] work = planes
    cdef double[::1] total = totals
    g.nx, g.ny, g.width, g.x_pivots = n, m, w, &work[3, 2, 0]
    g.own, g.pull, g.cross = &x_bands[0, 0, 0], &x_bands[1, 0, 0], &x_bands[2, 0, 0]
    g.rate, g.slope = &y_bands[0, 0, 0], &y_bands[1, 0, 0]
    g.y, g.y_pivots = &y_bands[2, 0, 0], &y_bands[2, 1, 0]
    cdef Py_ssize_t i, k, s
    for k in range(3):
        for i in range(m):
            y_bands[1, k, i], g.y[i] = dy[0, k, i], y[i]
    if forward:
        _transpose(g.slope, w)
    with nogil:
        for s in range(count):
            checkpoint()
            if s == 0 or pull[s] != pull[s - 1]:
                for k in range(3):
                    for i in range(n):
                        g.pull[k * n + i] = pull[s] * dx[0, k, i]
                if forward:
                    _transpose(g.pull, n)
            for k in range(3):
                for i in range(n):
                    g.own[k * n + i] = var[s, i] * dx[1, k, i] + mu[s, i] * dx[0, k, i]
                    g.cross[k * n + i] = cov[s, i] * dx[0, k, i]
                for i in range(m):
                    g.rate[k * w + i] = (
                        y_var[s] * dy[1, k, i] + (y_mu[s] - reversion * y[i]) * dy[0, k, i])
            for i in range(1, n - 1):
                g.own[n + i] -= kill[s, i]
            if m > 1:
                g.rate[2 * w] = vmax(y_mu[s] - reversion * y[0], 0.0) / (y[1] - y[0])
                g.rate[m - 1] = vmin(y_mu[s] - reversion * y[m - 1], 0.0) / (
                    y[m - 2] - y[m - 1])
                g.rate[w] = -g.rate[2 * w]
                g.rate[w + m - 1] = -g.rate[m - 1]
            if forward:
                _transpose(g.own, n)
                _transpose(g.cross, n)
                _transpose(g.rate, w)
            total[s] = _advance(&g, &work[0, 2, 0], &work[1, 2, 0], &work[2, 2, 0], steps[s])
    return planes[0, 2:n + 2, :m].copy(), totals
