"""An update that steps an asset with a tabulated local volatility."""

from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vmin
from qpricing._kernels.simulation.local_move cimport move
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    # off the count of nodes, it leaves a place just inside the last cell
    const double LAST_CELL "1.000001"


cdef void _step(
    vec own, const_vec z, const_vec table, double last, double origin, double gain, double scale
) noexcept nogil:
    cdef double[LANES] place, linear, square
    cdef int[LANES] cell
    cdef Py_ssize_t i
    cdef double a
    cdef const double* ends
    for i in range(LANES):
        a = vmin((own[i] - origin) * gain, last)
        a = select(a > 0.0, a, 0.0)
        cell[i] = <int> a
        place[i] = a - cell[i]
    for i in range(LANES):
        ends = table + 2 * cell[i]
        linear[i] = ends[0] + place[i] * (ends[2] - ends[0])
        square[i] = ends[1] + place[i] * (ends[3] - ends[1])
    for i in range(LANES):
        move(own, i, linear[i], square[i], z[i], scale)


cdef class LocalStep(Update):
    """Add a z + b z^2 - log E[exp(a z + b z^2)] to x, so that exp(x) is exactly a martingale.

    The normals z are in row ``shock``. From row ``first`` on it keeps x, its variance over the
    last step and its mean volatility there. Step j interpolates (a, b) in ``tables[which[j]]``,
    whose nodes start at ``origins`` and are 1 / ``gains`` apart; the end values hold beyond.
    """

    cdef const double[:, :, ::1] tables
    cdef const double[::1] origins, gains, scales
    cdef const Py_ssize_t[::1] which
    cdef Py_ssize_t first, shock

    def __init__(self, tables, origins, gains, which, steps, Py_ssize_t first, Py_ssize_t shock):
        self.tables = tables
        self.origins = origins
        self.gains = gains
        self.which = which
        self.scales = steps ** -0.5
        self.first = first
        self.shock = shock

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t k = self.which[step]
        _step(rows + self.first * LANES, rows + self.shock * LANES, &self.tables[k, 0, 0],
              self.tables.shape[1] - LAST_CELL, self.origins[k], self.gains[k], self.scales[step])
