"""Expectations of a Gaussian state from one date's uniform grid to the next, an axis at a time."""

import numpy as np

from libc.math cimport fabs

from qpricing._kernels.exercise.regions cimport (
    EDGES,
    MOST_AXES,
    Grid,
    find_edges,
    sample_line,
    weigh_region,
)
from qpricing._kernels.exercise.stencils cimport (
    BEHIND,
    LANES,
    ORDER,
    TERMS,
    Bell,
    Window,
    count_taps,
    make_bell,
    place,
)
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.sums cimport add_scaled, dot_in_lanes
from qpricing._kernels.maths.vmath cimport vexp

cdef enum:
    PLACING_COST = 4  # of finding a weight, in uses of it
    CHECKED_NODES = 256  # between two checkpoints


cdef inline void _gather(Window w, double* line, double* out, Py_ssize_t inner) noexcept nogil:
    """Add up the weighted nodes of a line, each of which holds ``inner`` numbers."""
    cdef Py_ssize_t j
    if inner == 1:
        out[0] = dot_in_lanes(w.weights, line + w.first, w.count, LANES)
        return
    for j in range(w.count):
        add_scaled(out, line + (w.first + j) * inner, w.weights[j], inner)


cdef inline void _scatter(Window w, double* line, double* mass, Py_ssize_t inner) noexcept nogil:
    """The transpose of ``_gather``."""
    cdef Py_ssize_t j
    if inner == 1:
        add_scaled(line + w.first, w.weights, mass[0], w.count)
        return
    for j in range(w.count):
        add_scaled(line + (w.first + j) * inner, mass, w.weights[j], inner)


cdef int _require_tables(const double[:, :, ::1] tables) except -1:
    if not (tables.shape[0] == 2 and tables.shape[1] == TERMS and tables.shape[2] == ORDER):
        raise ValueError("the tables are for another order")
    return 0


def spread(
    const double[:, :, ::1] tables, const double[::1] masses, const double[::1] centres,
    double deviation, double reach, Py_ssize_t nodes,
):
    """Return what the nodes 0, 1, ... hold once each mass is spread normally about its centre."""
    _require_tables(tables)
    result = np.zeros(nodes)
    cdef double[::1] out = result, room = np.empty(2 * count_taps(deviation, reach))
    cdef Bell bell = make_bell(deviation, reach, &tables[0, 0, 0], &room[0])
    cdef Py_ssize_t i
    with nogil:
        for i in range(masses.shape[0]):
            if not i % CHECKED_NODES:
                checkpoint()
            _scatter(place(&bell, centres[i], nodes), &out[0], <double*> &masses[i], 1)
    return result


cdef class Lattice:
    """A grid for each date; that of date 0 is today's one node. Its last axis varies fastest.

    Each argument has the dates along its first axis. A node's coordinate is a whole number of
    ``spacings``, from -``below`` on, and an axis has ``counts`` nodes. On the way to a date the
    coordinates are multiplied by a lower triangle, ``flows``; they then gain a drift, and
    independent normal noises of ``deviations``, which are cut off at ``reaches`` of these.
    """

    cdef const double[:, :, ::1] tables, flows
    cdef const double[:, ::1] spacings, deviations, reaches
    cdef const Py_ssize_t[:, ::1] below, counts
    cdef double[::1] room
    cdef Py_ssize_t axes
    cdef readonly double work  # the multiplications in taking one row through every date
    cdef readonly double largest  # the most numbers that one row has on the way

    def __init__(self, tables, spacings, below, counts, flows, deviations, reaches):
        self.tables, self.spacings, self.below, self.counts = tables, spacings, below, counts
        self.flows, self.deviations, self.reaches = flows, deviations, reaches
        self.axes = self.counts.shape[1]
        _require_tables(self.tables)
        if not 0 < self.axes <= MOST_AXES:
            raise ValueError("a lattice has one to three axes")

        cdef Py_ssize_t date, axis, taps, most_taps = ORDER
        cdef double lines, inner
        for date in range(1, self.counts.shape[0]):
            self.largest = max(self.largest, self._size(date, 0, self.axes))
            for axis in range(self.axes):
                taps = count_taps(self._deviation(date, axis), self.reaches[date, axis])
                lines = self._size(date - 1, 0, axis + 1)
                inner = self._size(date, axis + 1, self.axes)
                self.work += lines * taps * (inner + PLACING_COST)
                self.largest = max(self.largest, lines * inner)
                most_taps = max(most_taps, taps)
        self.room = np.empty(2 * most_taps)

    cdef inline Py_ssize_t _size(
        self, Py_ssize_t date, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        """The nodes that some axes span."""
        cdef Py_ssize_t axis, size = 1
        for axis in range(start, stop):
            size *= self.counts[date, axis]
        return size

    cdef inline double _deviation(self, Py_ssize_t date, Py_ssize_t axis) noexcept nogil:
        return self.deviations[date, axis] / self.spacings[date, axis]

    cdef double _form(
        self, Py_ssize_t date, Py_ssize_t axes, Py_ssize_t node, const double* slopes
    ) noexcept nogil:
        """A linear form in the first so many coordinates, at a node of the grid that they span."""
        cdef Py_ssize_t axis, steps
        cdef double total = 0.0
        for axis in range(axes - 1, -1, -1):
            steps = node % self.counts[date, axis] - self.below[date, axis]
            total += slopes[axis] * self.spacings[date, axis] * steps
            node //= self.counts[date, axis]
        return total

    cdef int _cross(
        self, Py_ssize_t date, Py_ssize_t axis, double drift, double[:, ::1] later,
        double[:, ::1] earlier, bint forwards,
    ) except -1 nogil:
        """Take one axis between a date and the one before, whose grid the earlier axes are on."""
        cdef Py_ssize_t nodes = self.counts[date, axis], starts = self.counts[date - 1, axis]
        cdef Py_ssize_t inner = self._size(date, axis + 1, self.axes), line, i, row
        cdef const double* flow = &self.flows[date, axis, 0]
        cdef double spacing = self.spacings[date, axis], first
        cdef double stride = flow[axis] * self.spacings[date - 1, axis] / spacing
        cdef double whole = 1.0
        cdef Window window = Window(0, 1, &whole)
        cdef Bell bell = make_bell(
            self._deviation(date, axis), self.reaches[date, axis], &self.tables[0, 0, 0],
            &self.room[0])
        cdef double* ends
        cdef double* start
        for line in range(self._size(date - 1, 0, axis)):
            first = (drift + self._form(date - 1, axis + 1, line * starts, flow)) / spacing
            first += self.below[date, axis]
            for i in range(starts):
                if not i % CHECKED_NODES:
                    checkpoint()
                if nodes > 1:
                    window = place(&bell, first + i * stride, nodes)
                for row in range(later.shape[0]):
                    ends = &later[row, line * nodes * inner]
                    start = &earlier[row, (line * starts + i) * inner]
                    if forwards:
                        _scatter(window, ends, start, inner)
                    else:
                        _gather(window, ends, start, inner)
        return 0

    cdef _zeros(self, Py_ssize_t rows, Py_ssize_t date, Py_ssize_t crossed):
        """Rows on the grid whose first axes are those of the date before."""
        size = self._size(date - 1, 0, crossed) * self._size(date, crossed, self.axes)
        return np.zeros((rows, size))

    cdef int _require_nodes(self, Py_ssize_t date, Py_ssize_t nodes) except -1:
        if not (0 <= date < self.counts.shape[0] and nodes == self._size(date, 0, self.axes)):
            raise ValueError("there must be one number for each node")
        return 0

    def expect(
        self, Py_ssize_t date, const double[:, ::1] drifts, const double[:, :, ::1] discounts,
        values,
    ):
        """Return the mean of each row of a date's values from each node of the date before.

        It is multiplied by the exponential of that earlier date's form in ``discounts``.
        """
        cdef double[:, ::1] later = values, earlier
        cdef Py_ssize_t axis
        self._require_nodes(date, later.shape[1])
        for axis in range(self.axes):
            earlier = values = self._zeros(later.shape[0], date, axis + 1)
            with nogil:
                self._cross(date, axis, drifts[date, axis], later, earlier, False)
            later = earlier
        self._discount(date - 1, discounts, later)
        return values

    def carry(
        self, Py_ssize_t date, const double[:, ::1] drifts, const double[:, :, ::1] discounts,
        masses,
    ):
        """The transpose of ``expect``: take rows of masses, which it changes, on to a date."""
        self._require_nodes(date - 1, masses.shape[1])
        self._discount(date - 1, discounts, masses)
        return self._spread(date, drifts, masses)

    cdef int _discount(
        self, Py_ssize_t date, const double[:, :, ::1] discounts, double[:, ::1] rows
    ) except -1:
        cdef double[::1] factors = np.empty(rows.shape[1])
        cdef Py_ssize_t row, i
        with nogil:
            self._exponential(date, &discounts[date, 0, 0], &factors[0])
            for row in range(rows.shape[0]):
                for i in range(rows.shape[1]):
                    rows[row, i] *= factors[i]
        return 0

    cdef _spread(self, Py_ssize_t date, const double[:, ::1] drifts, masses):
        cdef double[:, ::1] earlier = masses, later
        cdef Py_ssize_t axis
        for axis in range(self.axes - 1, -1, -1):
            later = masses = self._zeros(earlier.shape[0], date, axis)
            with nogil:
                self._cross(date, axis, drifts[date, axis], later, earlier, True)
            earlier = later
        return masses

    def chances(self, const double[:, ::1] drifts, dict stops, Py_ssize_t rows):
        """Return the chance of stopping at each date, (date, row), given some dates' weights."""
        result = np.zeros((self.counts.shape[0], rows))
        masses = np.ones((rows, 1))
        cdef double[:, ::1] out = result, alive
        cdef const float[:, ::1] weights
        cdef Py_ssize_t date, row, i
        cdef double stopped, total
        for date in range(1, max(stops, default=0) + 1):
            alive = masses = self._spread(date, drifts, masses)
            if date not in stops:
                continue
            weights = stops[date]
            self._require_nodes(date, weights.shape[1] * (weights.shape[0] == rows))
            with nogil:
                for row in range(rows):
                    total = 0.0
                    for i in range(alive.shape[1]):
                        stopped = alive[row, i] * weights[row, i]
                        alive[row, i] -= stopped
                        total += stopped
                    out[date, row] = total
        return result

    cdef void _exponential(self, Py_ssize_t date, const double* form, double* out) noexcept nogil:
        cdef Py_ssize_t last = self.axes - 1, line
        cdef int i, nodes = self.counts[date, last], below = self.below[date, last]
        cdef double factor, slope = form[last] * self.spacings[date, last]
        for i in range(nodes):
            out[i] = vexp(slope * (i - below))
        for line in range(self._size(date, 0, last) - 1, -1, -1):  # each copies the first
            factor = vexp(form[last + 1] + self._form(date, last, line, form))
            for i in range(nodes):
                out[line * nodes + i] = factor * out[i]

    def exponentials(self, Py_ssize_t date, const double[:, ::1] forms):
        """Return exp(form), (form, node); a form has a slope for each axis, then a constant."""
        result = np.empty((forms.shape[0], self._size(date, 0, self.axes)))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t row
        with nogil:
            for row in range(forms.shape[0]):
                checkpoint()
                self._exponential(date, &forms[row, 0], &out[row, 0])
        return result

    cdef Grid _grid(self, Py_ssize_t date) noexcept nogil:
        cdef Grid grid
        cdef Py_ssize_t axis
        grid.axes, grid.size = self.axes, self._size(date, 0, self.axes)
        grid.tables = &self.tables[0, 0, 0]
        for axis in range(MOST_AXES):
            grid.strides[axis] = self._size(date, axis + 1, self.axes)
        for axis in range(self.axes):
            grid.counts[axis], grid.below[axis] = self.counts[date, axis], self.below[date, axis]
        return grid

    def above(self, Py_ssize_t date, const double[:, ::1] margins, double level):
        """Return each node's weight in the region where its row's margin exceeds a level."""
        self._require_nodes(date, margins.shape[1])
        result = np.empty((margins.shape[0], margins.shape[1]))
        cdef double[:, ::1] out = result
        cdef Grid grid = self._grid(date)
        cdef Py_ssize_t row
        with nogil:
            for row in range(margins.shape[0]):
                checkpoint()
                weigh_region(&grid, &margins[row, 0], level, &out[row, 0])
        return result

    def edges(
        self, Py_ssize_t date, const double[:, ::1] margins, double level,
        const double[:, ::1] rays,
    ):
        """Return the first two t from -1 to 1 at which each row's margin crosses a level, or NaN.

        The margin is that at t times the date's ray, which is given by its coordinates.
        """
        self._require_nodes(date, margins.shape[1])
        cdef Grid grid = self._grid(date)
        cdef Py_ssize_t axis, row, i
        cdef double[MOST_AXES] steps
        cdef double length = TINY  # of the ray, in steps of at most a node on any axis
        for axis in range(self.axes):
            steps[axis] = rays[date, axis] / self.spacings[date, axis]
            length = max(length, fabs(steps[axis]))
        for axis in range(self.axes):
            steps[axis] /= length

        cdef Py_ssize_t points = 2 * (<Py_ssize_t> length + BEHIND) + 1
        result = np.empty((margins.shape[0], EDGES))
        cdef double[:, ::1] out = result, line = np.empty((margins.shape[0], points))
        with nogil:
            sample_line(&grid, steps, margins, line)
            for row in range(margins.shape[0]):
                find_edges(&line[row, 0], points, level, grid.tables, &out[row, 0])
                for i in range(EDGES):
                    out[row, i] /= length
        return result
