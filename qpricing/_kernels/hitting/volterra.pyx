"""The hitting-density recursion (Prazeres, 3.52 and 4.56), and the kernels that it is run with.

A path that is beyond a level at t has first reached it at some s before, so

    P(beyond at t) = integral over s of P(beyond at t | on the level at s) dQ(s).

The unknowns are the masses of Q in the cells of a mesh. A kernel makes its rows one at a time,
so memory is linear in the cells. Its arrays are given on the half mesh: the ends of the cells
at even positions, and their middles at odd ones. The error is a series in h from h^2 on.
"""

import numpy as np

from libc.math cimport exp, expm1, log, log1p, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.chi_square cimport Tails, split_near
from qpricing._kernels.maths.floors cimport SMALL_SQUARED
from qpricing._kernels.maths.vmath cimport const_vec, vec, vexp, vlog1p, vmax, vmin, vncdf
from qpricing._kernels.options.black cimport black

cdef extern from *:
    const double LEAST_DIAGONAL "0.04"  # stops noise from growing where hits have died out
    # the weight that makes _MIDPOINTS exact for sqrt(lag)
    const double THIRD_DIFFERENCE "0.00206105392"
    # of the clock over a cell that is extrapolated to longer lags
    const double MOST_ACCELERATION "0.2"
    # a faster slowing of the clock is the start of a piece of the mesh
    const double MESH_BREAK "(-0.6)"
    const double LEAST_CLOCK "1e-140"  # keeps both arguments of the chi-square law below its 1e150
    const double MOST_LOG_FORWARD "300.0"  # so that its ratio to a strike stays finite

cdef enum:
    STRIKES_PER_CHECK = 64  # on a coarse mesh, a strike costs little more than a checkpoint
    NODES = 12  # of the rule that integrates a kernel over the last two cells
    EXTRA = NODES + 4  # lags at which the kernel is sampled: those nodes, and four midpoints
    BLOCK = 256  # points of a Chebyshev sum whose work arrays stay in the first cache

cdef enum:  # the rows of a Gaussian kernel's ``sources``: x at the source, then x given a hit there
    MEAN, VARIANCE, PRECISION, CENTRE, SD, SOURCE_ROWS

cdef double[NODES] _nodes, _weights
_nodes[:] = (0.5 * np.polynomial.legendre.leggauss(NODES)[0]).tolist()  # on [-1/2, 1/2]
_weights[:] = np.polynomial.legendre.leggauss(NODES)[1].tolist()

# At lags of 0.5 to 3.5 cells: minus the midpoint rule on two cells, and Euler and Maclaurin's
# error of it on the rest.
cdef double[4] _MIDPOINTS
_MIDPOINTS[:] = (
    np.array([-24, -23, -1, 0]) / 24.0 + THIRD_DIFFERENCE * np.array([-1, 3, -3, 1])).tolist()


cdef class Kernel:
    """The matrix of a Volterra equation. One thread at a time may use it."""

    cdef Py_ssize_t cells

    cdef void row(self, Py_ssize_t i, vec out) noexcept nogil:
        """Write row i up to the diagonal; rows are asked for in order, from 0."""

    def solve(self, const double[::1] beyond):
        """Return the masses, given the left-hand side at the end of each cell."""
        return self._sweep(beyond, True)

    def apply(self, const double[::1] masses):
        """Return the integral at the end of each cell."""
        return self._sweep(masses, False)

    cdef object _sweep(self, const double[::1] given, bint invert):
        if given.shape[0] != self.cells:
            raise ValueError("there must be one number for each cell")
        result = np.empty(self.cells)
        cdef double[::1] out = result
        cdef double[::1] row = np.empty(self.cells + EXTRA)
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.cells):
                checkpoint()
                self.row(i, &row[0])
                if invert:
                    out[i] = (given[i] - dot(&row[0], &out[0], i)) / vmax(row[i], LEAST_DIAGONAL)
                else:
                    out[i] = dot(&row[0], &given[0], i + 1)
        return result


cdef class Gaussian(Kernel):
    """A Gaussian log-price x, conditioned on x(s) alone (Prazeres, 3.44).

    Parameters
    ----------
    mean
        Of x less the level, whose far side is above it if ``side`` is 1 and below if -1.
    flows, covariances
        Of a linear state that has x first; its first ``size`` entries are used.
    """

    cdef const double[::1] mean
    cdef const double[:, :, ::1] flows, covariances
    cdef double side
    cdef Py_ssize_t size
    cdef double[:, ::1] carried  # for each source, Cov(state - x(s), x(s)); then scratch rows
    cdef double[:, ::1] sources  # for each source

    def __init__(self, mean, flows, covariances, double side, Py_ssize_t size):
        self.mean = mean
        self.flows = flows
        self.covariances = covariances
        self.side = side
        self.size = size
        self.cells = self.mean.shape[0] // 2
        self.carried = np.empty((2 * size, self.cells))
        self.sources = np.empty((SOURCE_ROWS, self.cells))

    cdef void _carry(self, Py_ssize_t at, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t j, k, m, size = self.size
        cdef double weight
        for k in range(size):
            for j in range(count):
                self.carried[size + k, j] = 0.0
            for m in range(size):
                weight = self.flows[at, k, m]
                for j in range(count if weight else 0):
                    self.carried[size + k, j] += weight * self.carried[m, j]
        for k in range(size):
            for j in range(count):
                self.carried[k, j] = self.carried[size + k, j]

    cdef void row(self, Py_ssize_t i, vec out) noexcept nogil:
        cdef Py_ssize_t middle = 2 * i + 1
        cdef Py_ssize_t k
        self._carry(middle, i)
        for k in range(self.size):
            self.carried[k, i] = self.covariances[middle, k, 0] if k else 0.0
        self._carry(middle + 1, i + 1)
        self.sources[MEAN, i] = self.mean[middle]
        self.sources[VARIANCE, i] = self.covariances[middle, 0, 0]
        self.sources[PRECISION, i] = 1.0 / vmax(self.sources[VARIANCE, i], SMALL_SQUARED)
        _condition(
            self.mean[middle + 1], self.covariances[middle + 1, 0, 0], self.side,
            &self.carried[0, 0], &self.sources[MEAN, 0], &self.sources[VARIANCE, 0],
            &self.sources[PRECISION, 0], &self.sources[CENTRE, 0], &self.sources[SD, 0], out, i + 1)
        out[i] = 0.5 + ZETA_SHARE * (out[i] - 0.5)

    def beyond(self):
        """Return the chance that x is beyond the level at the end of each cell."""
        result = np.empty(self.cells)
        cdef double[::1] out = result
        cdef Py_ssize_t i
        for i in range(self.cells):
            out[i] = vncdf(self.side * self.mean[2 * i + 2] / sqrt(
                vmax(self.covariances[2 * i + 2, 0, 0], SMALL_SQUARED)))
        return result

    def final(self):
        """After a solve, return the mean and the sd of the last x, given a hit in each cell."""
        return np.asarray(self.sources[<int>CENTRE]), np.asarray(self.sources[<int>SD])


cdef void _condition(
    double mean, double variance, double side, const_vec carried, const_vec means,
    const_vec variances, const_vec inverses, vec centre, vec sd, vec out, Py_ssize_t n,
) noexcept nogil:
    """The mean and the sd of x now, and its chance to be beyond, given a hit at each source."""
    cdef Py_ssize_t j
    cdef double slope
    for j in range(n):
        slope = carried[j] * inverses[j]
        centre[j] = (mean - means[j]) - slope * means[j]
        sd[j] = sqrt(vmax((variance - variances[j]) - (2.0 + slope) * carried[j], SMALL_SQUARED))
        out[j] = vncdf(side * centre[j] / sd[j])


cdef class Bessel(Kernel):
    """A Bessel process that starts on a moving boundary (Prazeres, 4.52 and 4.58).

    Parameters
    ----------
    clocks, changes
        For each half cell, the advance of the process's clock and the relative change of the
        squared boundary, in units of the squared boundary at its start.
    width
        The root of the clock over which the kernel first changes.
    index, outwards
        The kernel is the chance of being outside the boundary, or else inside it; a process of
        negative index is absorbed at 0.
    table, reach
        If the kernel depends on the clock alone, as it does for constant parameters, its
        Chebyshev series in z = log(1 + sqrt(clock) / width) from 0 to ``reach``.
    """

    cdef const double[::1] clocks, changes, table
    cdef double width, index, reach
    cdef bint outwards
    cdef double[:, ::1] sources  # the clock and the change since each

    def __init__(
        self, clocks, changes, double width, *, double index=0.0, bint outwards=False, table=None,
        double reach=0.0,
    ):
        self.clocks = clocks
        self.changes = changes
        self.table = table
        self.width = width
        self.index = index
        self.outwards = outwards
        self.reach = reach
        self.cells = self.clocks.shape[0] // 2
        self.sources = np.empty((2, self.cells + EXTRA))

    cdef void row(self, Py_ssize_t i, vec out) noexcept nogil:
        cdef double* clock = &self.sources[0, 0]
        cdef double* change = &self.sources[1, 0]
        cdef double early = self.changes[2 * i]
        cdef double late = self.changes[2 * i + 1]
        cdef double span = self.clocks[2 * i] + (1.0 + early) * self.clocks[2 * i + 1]
        cdef double moved = early + late + early * late
        cdef double[EXTRA] lags, weights
        cdef Py_ssize_t j
        for j in range(i):
            clock[j] += (1.0 + change[j]) * span
            change[j] += (1.0 + change[j]) * moved
        clock[i] = self.clocks[2 * i + 1]
        change[i] = late
        # The midpoint rule errs only near the diagonal, where the kernel is rough and may be far
        # narrower than a cell. So measure that error on a model of the clock at a lag of v cells.
        cdef double top = log1p(sqrt(2.0 * span) / self.width)
        cdef double root, total = 0.0
        cdef double acceleration = 2.0 * log(0.5 * span / clock[i])
        cdef double last = expm1(top)
        for j in range(NODES):
            root = expm1(top * (0.5 + _nodes[j]))
            lags[j] = 2.0 * (root / last) ** 2
            weights[j] = _weights[j] * root * (1.0 + root)
            total += weights[j]
        for j in range(NODES):
            weights[j] *= 2.0 / total
        for j in range(4):
            lags[NODES + j], weights[NODES + j] = j + 0.5, _MIDPOINTS[j]
        for j in range(EXTRA):
            root = lags[j] * vexp(vmin(acceleration, MOST_ACCELERATION) * (lags[j] - 1.0))
            clock[i + 1 + j] = span * root
            change[i + 1 + j] = moved * root
        if self.table is None:
            for j in range(i + 1 + EXTRA):
                out[j] = _beyond(clock[j], change[j], self.index, self.outwards)
        else:
            for j in range((i + EXTRA) // BLOCK + 1):
                _chebyshev(
                    &self.table[0], self.table.shape[0], self.width, self.reach,
                    clock + j * BLOCK, out + j * BLOCK, min(BLOCK, i + 1 + EXTRA - j * BLOCK))
        cdef double flat = 0.0, sloped = 0.0
        for j in range(EXTRA):
            flat += weights[j] * out[i + 1 + j]
            sloped += weights[j] * out[i + 1 + j] * (lags[j] - 0.5)
        out[i] += flat
        if i and acceleration > MESH_BREAK:  # at a break the masses jump
            out[i] -= sloped
            out[i - 1] += sloped


cdef double _beyond(double clock, double change, double index, bint outwards) noexcept nogil:
    """The chance of being beyond the boundary, a time ``clock`` after being on it."""
    cdef double start = 1.0 / vmax(clock, LEAST_CLOCK * (2.0 + change))
    cdef double end = start * vmax(1.0 + change, 0.0)
    cdef Tails tails
    if index < 0.0:
        tails = split_near(start, -start * change, -2.0 * index, end, 0.0, 1.0)
        return tails.lower if outwards else tails.upper
    tails = split_near(end, start * change, 2.0 + 2.0 * index, start, 0.0, 1.0)
    return tails.upper if outwards else tails.lower


cdef void _chebyshev(
    const_vec table, Py_ssize_t terms, double width, double reach, const_vec clock, vec out,
    Py_ssize_t n,
) noexcept nogil:
    cdef double[BLOCK] twice, last, before
    cdef double[4] c
    cdef Py_ssize_t k = (terms + 2) // 4 * 4
    cdef Py_ssize_t lanes = (n + LANES - 1) // LANES * LANES
    cdef Py_ssize_t j
    cdef double inverse = 1.0 / width
    cdef double scale = 4.0 / reach
    cdef double even, odd
    for j in range(lanes):
        twice[j] = last[j] = before[j] = 0.0
    for j in range(n):
        twice[j] = clock[j]
    for j in range(lanes):
        twice[j] = vmin(scale * vlog1p(sqrt(twice[j]) * inverse) - 2.0, 2.0)
    while k:  # Clenshaw's recurrence, four terms at a time
        for j in range(4):
            c[j] = table[k - j] if k - j < terms else 0.0
        for j in range(lanes):
            even = (c[0] - before[j]) + twice[j] * last[j]
            odd = (c[1] - last[j]) + twice[j] * even
            even = (c[2] - even) + twice[j] * odd
            before[j] = even
            last[j] = (c[3] - odd) + twice[j] * even
        k -= 4
    for j in range(n):
        out[j] = table[0] + 0.5 * twice[j] * last[j] - before[j]


def knocked_in(
    const double[::1] masses, const double[::1] centre, const double[::1] sd,
    const double[::1] strikes, const double[::1] signs,
):
    """Return each option's payoff, summed over hits; strikes are in units of the level.

    After each hit the log-price ends normal, with mean ``centre`` from the level.
    """
    cdef Py_ssize_t i, j, n = masses.shape[0]
    if not 0 < n == centre.shape[0] == sd.shape[0] or strikes.shape[0] != signs.shape[0]:
        raise ValueError("the arrays must have matching lengths")
    result = np.empty(strikes.shape[0])
    cdef double[::1] out = result
    cdef double[::1] forward = np.empty(n)
    cdef double[::1] values = np.empty(n)
    cdef double log_forward, strike, sign
    with nogil:
        for j in range(n):
            log_forward = centre[j] + 0.5 * sd[j] * sd[j]
            forward[j] = exp(min(max(log_forward, -MOST_LOG_FORWARD), MOST_LOG_FORWARD))
        for i in range(strikes.shape[0]):
            if i % STRIKES_PER_CHECK == 0:
                checkpoint()
            strike, sign = strikes[i], signs[i]
            for j in range(n):
                values[j] = black(forward[j], strike, sd[j], sign)
            out[i] = dot(&values[0], &masses[0], n)
    return result
