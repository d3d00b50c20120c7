"""A table of leverage, and the update that steps an asset whose volatility it multiplies."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vmax, vmin
from qpricing._kernels.simulation.local_move cimport move
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    const double ROOT_3 "1.7320508075688772"
    const double LARGEST_B "0.2"  # below 1/4, from which the square of the asset has no mean

cdef enum:
    BUCKETS = 4096  # equal parts of the nodes' range, each of which knows its first cell
    TERMS = 4  # of a cubic

cdef enum:  # the rows of a LeveragedStep, whose docstring describes them
    ASSET, STEP_VARIANCE, STEP_VOL, GROWTH, LAST_GROWTH, LAST_BASE, LAST_VARIANCE


cdef class Surface:
    """Rows of values at two or more increasing nodes. The end values hold beyond the nodes.

    Between them a row is the monotone cubic of Fritsch and Butland, "A method for constructing
    local monotone piecewise cubic interpolants". Its slope is continuous, and it never overshoots.
    """

    cdef const double[::1] nodes
    cdef double[:, :, ::1] cubics  # (row, cell, power)
    cdef int[BUCKETS + 1] first_cells
    cdef double gain

    def __init__(self, const double[::1] nodes, const double[:, ::1] values):
        cdef Py_ssize_t bucket, cell = 0, last = nodes.shape[0] - 1
        if last < 1:
            raise ValueError("there must be at least two nodes")
        self.nodes, self.gain = nodes, BUCKETS / (nodes[last] - nodes[0])
        for bucket in range(BUCKETS + 1):
            while cell < last - 1 and (nodes[cell + 1] - nodes[0]) * self.gain < bucket:
                cell += 1
            self.first_cells[bucket] = <int> cell
        self.cubics = np.empty((values.shape[0], last, TERMS))
        for cell in range(values.shape[0]):
            self.replace(cell, values[cell])

    def replace(self, Py_ssize_t row, const double[::1] values):
        """Give a row other values."""
        cdef Py_ssize_t i, cells = self.cubics.shape[1]
        if values.shape[0] != cells + 1 or not 0 <= row < self.cubics.shape[0]:
            raise ValueError("there must be such a row, and a value for each node")
        cdef double width, chord, next_width, next_chord, start, end
        end = (values[1] - values[0]) / (self.nodes[1] - self.nodes[0])
        for i in range(cells):
            width = self.nodes[i + 1] - self.nodes[i]
            chord = (values[i + 1] - values[i]) / width
            start, end = end, chord
            if i + 1 < cells:
                next_width = self.nodes[i + 2] - self.nodes[i + 1]
                next_chord = (values[i + 2] - values[i + 1]) / next_width
                end = _inner_slope(width, chord, next_width, next_chord)
            self.cubics[row, i, 0], self.cubics[row, i, 1] = values[i], start
            self.cubics[row, i, 2] = (3.0 * chord - 2.0 * start - end) / width
            self.cubics[row, i, 3] = (start + end - 2.0 * chord) / (width * width)

    cdef void evaluate(self, Py_ssize_t row, vec points, Py_ssize_t n) noexcept nogil:
        """Replace some points by a row's values there."""
        cdef const double* nodes = &self.nodes[0]
        cdef const double* cubics = &self.cubics[row, 0, 0]
        cdef const double* c
        cdef Py_ssize_t i, cell
        cdef double x, low = nodes[0], high = nodes[self.cubics.shape[1]], gain = self.gain
        for i in range(n):
            points[i] = select(points[i] > low, vmin(points[i], high), low)
        for i in range(n):
            x = points[i]
            cell = self.first_cells[<int> ((x - low) * gain)]
            while x > nodes[cell + 1]:
                cell += 1
            c = cubics + TERMS * cell
            x -= nodes[cell]
            points[i] = c[0] + x * (c[1] + x * (c[2] + x * c[3]))

    def read(self, const Py_ssize_t[::1] rows, double[:, ::1] points):
        """Replace each row of points by the values there of the row that is named for it."""
        cdef Py_ssize_t i
        if rows.shape[0] != points.shape[0]:
            raise ValueError("each row of points must name a row")
        with nogil:
            for i in range(rows.shape[0] if points.shape[1] else 0):
                self.evaluate(rows[i], &points[i, 0], points.shape[1])


cdef inline double _inner_slope(
    double width, double chord, double next_width, double next_chord
) noexcept nogil:
    """A weighted harmonic mean of the chords' slopes on either side, or 0 at a turn."""
    if chord * next_chord <= 0.0:
        return 0.0
    cdef double share = (width + 2.0 * next_width) / (3.0 * (width + next_width))
    return 1.0 / (share / chord + (1.0 - share) / next_chord)


cdef class LeveragedStep(Update):
    """Step dx = L dY - L^2 dI / 2, where a base asset's log has just moved by dY - dI / 2.

    The step is the Ito-Taylor expansion in Y and its variation I, to second order in the weak
    sense. Differences over sqrt(3) deviations stand for L's derivatives, so kinks do no harm. If
    the increment of Y is normal, exp(x) is exactly a martingale.

    ``base`` names four rows of that asset: its log, its variance over the last step, its mean
    volatility there, and its variance now, or -1 if that is not random. From row ``first`` on
    this update keeps:

    0. x;
    1. its variance over the last step;
    2. its mean volatility there;
    3. the log of the spot less x, which another update must bring up to date after each step;
    4. to 6. that row, and the base's log and variance, as the last step began.

    Step j reads L off the surface's row ``which[j]``, at the log of the spot. It adds ``leads[j]``
    times the last step's growth to that, to centre the drift.
    """

    cdef Surface surface
    cdef const Py_ssize_t[::1] which
    cdef const double[::1] steps, leads
    cdef Py_ssize_t first, base, variation, vol, variance

    def __init__(self, Surface surface, which, steps, leads, Py_ssize_t first, base):
        self.surface, self.which, self.steps, self.leads = surface, which, steps, leads
        self.first = first
        self.base, self.variation, self.vol, self.variance = base

    cdef void begin(self, double* rows, const uint64_t* key, Py_ssize_t block) noexcept nogil:
        self._note_variance(rows)

    cdef void _note_variance(self, double* rows) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(LANES if self.variance >= 0 else 0):
            rows[(self.first + LAST_VARIANCE) * LANES + i] = rows[self.variance * LANES + i]

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[LANES] place, here
        cdef double[2 * LANES] sides
        cdef double* own = rows + self.first * LANES
        cdef const double* variation = rows + self.variation * LANES
        cdef Py_ssize_t i
        cdef double growth, offset, lead = self.leads[step]
        for i in range(LANES):
            growth = own[GROWTH * LANES + i]
            place[i] = here[i] = own[i] + growth + lead * (growth - own[LAST_GROWTH * LANES + i])
            own[LAST_GROWTH * LANES + i] = growth
        self.surface.evaluate(self.which[step], here, LANES)
        for i in range(LANES):
            offset = ROOT_3 * here[i] * sqrt(variation[i])
            sides[i], sides[LANES + i] = place[i] - offset, place[i] + offset
        self.surface.evaluate(self.which[step], sides, 2 * LANES)
        for i in range(LANES if self.variance < 0 else 0):
            own[LAST_VARIANCE * LANES + i] = variation[i] / self.steps[step]
        _expand(
            own, here, sides, rows + self.base * LANES, variation, rows + self.vol * LANES,
            self.steps[step],
        )
        self._note_variance(rows)


cdef void _expand(
    vec own, const_vec here, const_vec sides, const_vec base, const_vec variation, const_vec vol,
    double dt,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double root, inverse, z, early, below, above, a, b
    for i in range(LANES):
        root = sqrt(variation[i])
        inverse = 1.0 / (root + SMALL)
        z = (base[i] - own[LAST_BASE * LANES + i] + 0.5 * variation[i]) * inverse
        # The trapezoid rule gives this share of I to the start, and the rest moves with Y.
        early = vmin(0.5 * dt * own[LAST_VARIANCE * LANES + i] * inverse * inverse, 1.0)
        below, above = sides[i], sides[LANES + i]
        b = vmin(vmax((above - below) * root * (0.25 / ROOT_3), -LARGEST_B), LARGEST_B)
        a = here[i] * (1.0 - (2.0 - early) * b) + (above - 2.0 * here[i] + below) * early / 6.0
        move(own, i, a * root, b, z, vol[i] * inverse)
        own[LAST_BASE * LANES + i] = base[i]
