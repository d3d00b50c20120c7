# The region of a uniform grid in which a smooth margin exceeds a level: its weights, and its edges.

from libc.math cimport NAN, fabs

from qpricing._kernels.exercise.stencils cimport (
    BEHIND,
    ORDER,
    Bell,
    Window,
    find_root,
    make_bell,
    place,
    step_corrections,
)
from qpricing._kernels.maths.floors cimport TINY

cdef enum:
    MOST_AXES = 3
    EDGES = 2  # of a region, that are reported
    SPAN = 3  # nodes on either side that give a slope; with fewer, the shares change too fast
    CLEARLY = 50  # levels by which a margin must be short beside an edge; less is a tie


cdef struct Grid:
    Py_ssize_t axes
    Py_ssize_t size
    Py_ssize_t[MOST_AXES] counts
    Py_ssize_t[MOST_AXES] strides
    Py_ssize_t[MOST_AXES] below  # nodes, before the origin
    const double* tables


cdef inline double _share(
    const Grid* grid, Py_ssize_t axis, const double* margins, Py_ssize_t node
) noexcept nogil:
    """An axis's smooth share of a node, which vanishes where the margin is level along it."""
    cdef Py_ssize_t other, stride
    cdef double[MOST_AXES] slopes
    cdef double steepest = TINY, total = TINY
    for other in range(grid.axes):
        stride = SPAN * grid.strides[other] * (grid.counts[other] > 1)
        slopes[other] = margins[min(node + stride, grid.size - 1)] - margins[max(node - stride, 0)]
        steepest = max(steepest, fabs(slopes[other]))
    for other in range(grid.axes):
        slopes[other] = (slopes[other] / steepest) ** 2
        slopes[other] *= slopes[other]
        total += slopes[other]
    return slopes[axis] / total


cdef inline void _correct(
    const Grid* grid, Py_ssize_t axis, const double* margins, double level, double* weights
) noexcept nogil:
    """Add an axis's share of the corrections about each root along it."""
    cdef Py_ssize_t nodes = grid.counts[axis], stride = grid.strides[axis], i, j, node, cell
    cdef double[ORDER] near
    for i in range(grid.size - stride):
        if (margins[i] > level) == (margins[i + stride] > level):
            continue
        cell = i // stride % nodes
        if cell == nodes - 1:  # the next node is on another line
            continue
        for j in range(ORDER):
            node = min(max(cell + j - BEHIND, 0), nodes - 1)
            near[j] = margins[i + (node - cell) * stride] - level
        step_corrections(find_root(near, grid.tables), grid.tables, near)
        for j in range(max(BEHIND - cell, 0), min(nodes + BEHIND - cell, ORDER)):
            node = i + (j - BEHIND) * stride
            if grid.axes > 1:
                near[j] *= _share(grid, axis, margins, node)
            weights[node] += -near[j] if margins[i] > level else near[j]


cdef inline void weigh_region(
    const Grid* grid, const double* margins, double level, double* weights
) noexcept nogil:
    """Along an axis, the weights integrate a smooth function's interpolant from root to root.

    That fails where the edge runs along the axis, so the axes share the function out.
    """
    cdef Py_ssize_t i, axis
    for i in range(grid.size):
        weights[i] = 1.0 if margins[i] > level else 0.0
    for axis in range(grid.axes):
        _correct(grid, axis, margins, level, weights)


cdef inline double _weighted_sum(
    const Grid* grid, const Window* windows, const double* values
) noexcept nogil:
    """Over a window on each of the most axes; one that the grid lacks has a single node."""
    cdef Py_ssize_t i, j, k
    cdef const double* plane
    cdef const double* line
    cdef double weight, total = 0.0
    for i in range(windows[0].count):
        plane = values + (windows[0].first + i) * grid.strides[0]
        for j in range(windows[1].count):
            line = plane + (windows[1].first + j) * grid.strides[1] + windows[2].first
            weight = windows[0].weights[i] * windows[1].weights[j]
            for k in range(windows[2].count):
                total += weight * windows[2].weights[k] * line[k]
    return total


cdef inline void sample_line(
    const Grid* grid, const double* steps, const double[:, ::1] margins, double[:, ::1] line
) noexcept nogil:
    """Interpolate each row at even ``steps``, given in nodes; the middle point is the origin."""
    cdef Py_ssize_t axis, i, row, half = line.shape[1] // 2
    cdef Window[MOST_AXES] windows
    cdef double[MOST_AXES][2 * ORDER] rooms
    cdef double position, whole = 1.0
    cdef Bell bell
    for axis in range(MOST_AXES):
        windows[axis] = Window(0, 1, &whole)
    for i in range(line.shape[1]):
        for axis in range(grid.axes):
            position = grid.below[axis] + (i - half) * steps[axis]
            position = min(max(position, 0.0), grid.counts[axis] - 1.0)
            windows[axis] = Window(<Py_ssize_t> position, 1, &whole)
            if position != windows[axis].first:
                bell = make_bell(0.0, 0.0, grid.tables, rooms[axis])
                windows[axis] = place(&bell, position, grid.counts[axis])
        for row in range(line.shape[0]):
            if grid.axes == 1 and windows[0].count == 1:
                line[row, i] = margins[row, windows[0].first]
            else:
                line[row, i] = _weighted_sum(grid, windows, &margins[row, 0])


cdef inline void find_edges(
    double* line, Py_ssize_t points, double level, const double* tables, double* edges
) noexcept nogil:
    """The first places where a line's margins cross the level, in steps from its middle, or NaN.

    It takes the level off the margins.
    """
    cdef Py_ssize_t i, found = 0
    cdef double short
    for i in range(EDGES):
        edges[i] = NAN
    for i in range(points):
        line[i] -= level
    for i in range(BEHIND, points - 1 - BEHIND):
        if (line[i] > 0.0) == (line[i + 1] > 0.0) or found == EDGES:
            continue
        short = line[i - 1] if line[i + 1] > 0.0 else line[i + 2]
        if short < -CLEARLY * level:
            edges[found] = i - points // 2 + 0.5 + find_root(line + i - BEHIND, tables)
            found += 1
