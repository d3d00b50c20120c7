"""Options on a sum of correlated lognormals, such as a coupon bond less its strike.

The factors are turned so that the first is normal to the exercise boundary at its likeliest
point. Conditioning on it gives a lower bound, and the variance that is left gives a correction
of second order. What these two miss is integrated over the other factors, on a sparse grid of
Gauss-Hermite rules that grows where it must (Gerstner and Griebel, "Dimension-adaptive
tensor-product quadrature"). At level 0 a factor is averaged out of the bonds; it is not set to 0.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, fmin, log, sqrt
from libc.stdint cimport uint64_t

from qpricing._kernels.lognormal_sums cimport (
    DEPTH, WIDTH, Line, dot, exercise, rotate, row_norms, set_line, spread,
)
from qpricing._kernels.vmath cimport const_vec, vec, vexp, vmax, vmin, vnpdf

cdef enum:
    AXES = 16  # factors that the grid can span; a key holds each one's level in four bits
    LEVELS = 9
    NODES = 220  # of the last level
    CELLS = 1024
    BUDGET = 40_000_000  # flows times nodes, for one option
    WAITING = 0  # a cell whose surplus is only guessed
    ACTIVE = 1
    REFINED = 2

cdef int[LEVELS + 1] COUNTS
COUNTS[:] = [1, 4, 7, 12, 20, 32, 52, 84, 136, NODES]
RULE_SIZES = tuple(COUNTS[level] for level in range(LEVELS + 1))

cdef struct Option:
    Line line
    Py_ssize_t m
    Py_ssize_t r
    double* w
    double* loads
    double* g       # the terms at the root
    double* p       # the probabilities of exercise there
    double* axis    # r numbers
    double* work    # DEPTH vectors
    const double* rules
    double side
    double root
    double control  # the second-order correction, per unit of variance
    double effort
    bint wary       # whether the boundary is too curved for the guesses to be trusted

cdef struct Grid:
    Py_ssize_t size
    uint64_t key[CELLS]
    double value[CELLS]
    double surplus[CELLS]
    double doubt[CELLS]
    char state[CELLS]
    double least[AXES]  # what each axis may add together with others


cdef void _tilt(const_vec w, const_vec a, double z, vec out, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = w[i] * vexp(vmin(a[i] * (z - 0.5 * a[i]), 300.0))


cdef double _face(Option* o, const double* g) noexcept nogil:
    """Turn the first factor towards the gradient of the sum whose terms are g."""
    cdef Py_ssize_t j
    for j in range(o.r):
        o.axis[j] = dot(g, o.loads + j * o.m, o.m)
    return rotate(o.loads, o.m, o.r, o.axis, o.work)


cdef double _bound(Option* o, double start) noexcept nogil:
    """The value given the first factor alone."""
    set_line(&o.line, o.w)
    exercise(&o.line, o.w, start, o.side, o.p)
    return o.side * dot(o.w, o.p, o.m)


cdef double _tensor(Option* o, uint64_t key, Py_ssize_t axis, const double* ratio) noexcept nogil:
    """Integrate what the bound and its correction miss by the product rule of a key."""
    cdef Py_ssize_t i, node, level, m = o.m
    cdef double* own = <double*> ratio + m
    cdef double total = 0.0, shift
    cdef const double* rule
    if key == 0:
        o.effort += m + 24
        for i in range(m):
            own[i] = ratio[i] - 1.0
        shift = dot(own, o.g, m)
        for i in range(m):
            own[i] = ratio[i] * o.w[i]
        exercise(&o.line, own, o.root, o.side, own + m)
        for i in range(m):
            own[m + i] -= o.p[i]
        return o.side * dot(own, own + m, m) - o.control * shift * shift
    while key & 15 == 0:
        key, axis = key >> 4, axis + 1
    level = key & 15
    rule = o.rules + 2 * NODES * level
    for node in range(COUNTS[level]):
        if rule[NODES + node] > 1e-40:
            _tilt(ratio, o.loads + axis * m, rule[node], own, m)
            total += rule[NODES + node] * _tensor(o, key >> 4, axis + 1, own)
    return total


cdef Py_ssize_t _find(Grid* grid, uint64_t key) noexcept nogil:
    cdef Py_ssize_t cell
    for cell in range(grid.size):
        if grid.key[cell] == key:
            return cell
    return -1


cdef double _surplus(Grid* grid, uint64_t key, Py_ssize_t axis) noexcept nogil:
    """The mixed difference of a key's rule along its axes from this one on."""
    while axis < AXES and (key >> 4 * axis) & 15 == 0:
        axis += 1
    if axis == AXES:
        return grid.value[_find(grid, key)] if key else 0.0
    return _surplus(grid, key, axis + 1) - _surplus(
        grid, key - (<uint64_t> 1 << 4 * axis), axis + 1)


cdef double _fill(Option* o, Grid* grid, Py_ssize_t cell) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(o.m):
        o.work[i] = 1.0
    grid.value[cell] = _tensor(o, grid.key[cell], 1, o.work)
    grid.state[cell] = ACTIVE
    grid.surplus[cell] = _surplus(grid, grid.key[cell], 0)
    return grid.surplus[cell]


cdef bint _is_ready(Option* o, Grid* grid, uint64_t key) noexcept nogil:
    """Whether every coarser neighbour has been refined."""
    cdef Py_ssize_t axis, cell
    for axis in range(AXES):
        if (key >> 4 * axis) & 15:
            cell = _find(grid, key - (<uint64_t> 1 << 4 * axis))
            if cell < 0 or grid.state[cell] != REFINED:
                return False
    return True


cdef double _cost(Option* o, uint64_t key) noexcept nogil:
    cdef double cost = o.m + 24
    while key:
        cost *= COUNTS[key & 15] if key & 15 <= LEVELS else INFINITY
        key >>= 4
    return cost


cdef double _refine(Option* o, Grid* grid, double target, double* error) noexcept nogil:
    """Grow a grid that starts with a guess for each axis; return its integral."""
    cdef Py_ssize_t cell, best, axis, axes = grid.size
    cdef double total = 0.0, doubt, surplus
    cdef uint64_t key
    cdef bint stuck
    while True:
        doubt, best = 0.0, -1
        for cell in range(grid.size):
            if grid.state[cell] != REFINED:
                doubt += grid.doubt[cell]
                if best < 0 or grid.doubt[cell] > grid.doubt[best]:
                    best = cell
        if not doubt > vmax(target, 0.1 * error[0]) or grid.size > CELLS - AXES:
            error[0] += doubt
            return total
        if grid.state[best] == WAITING:
            surplus = _fill(o, grid, best)
            total += surplus
            doubt = grid.doubt[best] * (1.0 if o.wary else 0.01)
            grid.doubt[best] = fabs(surplus) + grid.least[best] + doubt
            continue
        grid.state[best], stuck = REFINED, False
        for axis in range(axes):
            key = grid.key[best] + (<uint64_t> 1 << 4 * axis)
            if not _is_ready(o, grid, key):
                continue
            if o.effort + _cost(o, key) > BUDGET:
                stuck = True
                continue
            cell, grid.size = grid.size, grid.size + 1
            grid.key[cell] = key
            surplus = _fill(o, grid, cell)
            total += surplus
            grid.doubt[cell] = fabs(surplus)
            if o.wary and best == axis:  # two short rules may both miss a distant feature
                grid.doubt[cell] += grid.doubt[best]
            elif o.wary and (grid.key[best] >> 4 * axis) & 15:  # a small surplus may be luck
                grid.doubt[cell] += 0.1 * fabs(grid.surplus[best])
        if stuck:
            error[0] += 3.0 * grid.doubt[best]


cdef void _principal_axes(Option* o, const double* mass, Py_ssize_t axes) noexcept nogil:
    """Order the factors after the first roughly by the curvature that they give the boundary."""
    cdef Py_ssize_t m = o.m, k, i, j, top, _
    cdef double* rest
    for k in range(1, min(axes + 1, o.r - 1)):
        rest, top = o.loads + k * m, 0
        row_norms(rest, m, o.r - k, o.work)
        for i in range(m):
            if mass[i] * o.work[i] > mass[top] * o.work[top]:
                top = i
        for j in range(o.r - k):
            o.axis[j] = rest[j * m + top]
        for _ in range(6):  # power iteration
            if rotate(rest, m, o.r - k, o.axis, o.work) < 1e-2 and _:
                break
            for i in range(m):
                o.work[i] = mass[i] * rest[i]
            for j in range(o.r - k):
                o.axis[j] = dot(o.work, rest + j * m, m)


cdef double _guess(Option* o, Grid* grid, double remoteness) noexcept nogil:
    """Set the control, and guess each axis's share of the next order; return the others' share.

    In units of the first factor the boundary is z = root - h y^2 / 2 along an axis y, and the
    sum's slope changes by the fraction s y. The next order is then about h^3 + h^2 s^2.
    """
    cdef Py_ssize_t m = o.m, axes = min(o.r - 1, AXES), i, j, k
    cdef double[AXES + 1] h, s, mixed, cubic
    cdef double* mass = o.work + m
    cdef double* column = o.work + 2 * m
    cdef double* norms = o.work + 3 * m
    cdef const double* load
    cdef double slope = vmax(fabs(dot(o.g, o.loads, m)), 1e-100), z = fabs(o.root)
    cdef double total = 0.0, square = 0.0, tilts = 0.0, widest = 0.0, weight = 1e-300, x, scale
    for i in range(m):
        mass[i] = fabs(o.g[i])
        weight += mass[i]
    _principal_axes(o, mass, axes)
    for k in range(AXES + 1):
        h[k] = s[k] = mixed[k] = cubic[k] = 0.0
    row_norms(o.loads + m, m, o.r - 1, norms)
    for i in range(m):
        widest = vmax(widest, norms[i])
    for j in range(o.r - 1):
        k, load = min(j, AXES), o.loads + (j + 1) * m
        for i in range(m):
            column[i] = mass[i] * load[i]
        h[k] += (dot(column, load, m) + fabs(dot(o.g, load, m))) / slope
        for i in range(m):
            column[i] = o.g[i] * load[i]
        s[k] += (dot(column, o.loads, m) / slope) ** 2
        cubic[k] += (dot(column, norms, m) / slope) ** 2
        for i in range(j if j < AXES else 0):
            x = (dot(column, o.loads + (i + 1) * m, m) / slope) ** 2
            mixed[i] += x
            mixed[k] += x
    for k in range(AXES + 1):
        total += h[k]
        square += h[k] * vmin(h[k], h[k - 1] if k == AXES else INFINITY)
        tilts += s[k]
    o.wary = not (sqrt(square) * (1.0 + z) < 0.1 and tilts < 0.1 and o.line.second > z + 5.0)
    o.control = 0.0
    if o.line.nearest < INFINITY and square < 1.0 and widest < 2.0:
        o.control = 0.5 * vnpdf(z) / slope
    scale = slope * vnpdf(z / sqrt(1.0 + 2.0 * total * z))
    z += 1.0 + 3.0 * slope / weight
    grid.size = axes
    for k in range(AXES + 1):
        x = vmin(h[k], h[k - 1]) if k == AXES else h[k]
        grid.key[k], grid.state[k] = <uint64_t> 1 << 4 * (k % AXES), WAITING
        grid.value[k] = scale * (
            (square - h[k] * x) * (s[k] + h[k] * x * z * z) + h[k] * x * (tilts - s[k])
            + sqrt(vmax(square - h[k] * x, 0.0)) * z * (mixed[k] + cubic[k] + 0.3 * h[k] * x * widest))
        grid.doubt[k] = grid.value[k] + scale * h[k] * x * (
            x * z * (0.3 + x * z) + s[k] + sqrt(s[k] * widest))
        if o.control == 0.0 or (o.wary and k < 3):  # Rogers and Shi's bound
            grid.doubt[k] = remoteness * sqrt(h[k] * slope * weight)
            grid.value[k] = 0.0
        if k < AXES:
            grid.least[k] = grid.value[k]
    return grid.doubt[AXES]


cdef double _remoteness(Option* o) noexcept nogil:
    """Roughly a bound on the probability of the less likely outcome, under any flow's measure."""
    cdef Py_ssize_t i
    cdef double gain = 1e-150, loss = 1e-150, widest = 1e-200
    row_norms(o.loads, o.m, o.r, o.work)
    for i in range(o.m):
        gain += vmax(o.w[i], 0.0)
        loss += vmax(-o.w[i], 0.0)
        widest = vmax(widest, o.work[i])
    return vnpdf(vmax(fabs(log(gain / loss)) / sqrt(widest) - sqrt(widest), 0.0))


cdef double _converge(Option* o, Grid* grid, double target, double* error) noexcept nogil:
    cdef double value, remoteness
    cdef Py_ssize_t _
    o.root = 0.0
    if o.r == 1:
        return _bound(o, 0.0)
    _face(o, o.w)
    for _ in range(6):
        set_line(&o.line, o.w)
        exercise(&o.line, o.w, o.root, o.side, NULL)
        if o.line.nearest == INFINITY:
            break
        o.root = o.line.nearest
        _tilt(o.w, o.loads, o.root, o.g, o.m)
        if _face(o, o.g) < 3e-3:
            break
    value = _bound(o, o.root)
    remoteness = _remoteness(o)
    if remoteness < 1e-30:
        return value
    if o.line.nearest < INFINITY:
        o.root = o.line.nearest
    _tilt(o.w, o.loads, o.root, o.g, o.m)
    error[0] = _guess(o, grid, remoteness)
    if o.control > 0.0:
        value += o.control * spread(
            o.g, o.loads + o.m, o.m, o.r - 1, 0, 1e-5 * target / o.control, o.work)
    return value + _refine(o, grid, target, error)


cdef double _root(Option* o, double reach, double* sign) noexcept nogil:
    set_line(&o.line, o.w)
    o.line.reach = vmax(o.line.reach, reach)
    exercise(&o.line, o.w, 0.0, 1.0, NULL)
    cdef double root = o.line.nearest
    cdef Py_ssize_t i
    if root == INFINITY:
        _tilt(o.w, o.loads, 0.0, o.g, o.m)
        sign[0] = 0.0
        for i in range(o.m):
            sign[0] += o.g[i]
    else:
        exercise(&o.line, o.w, root, 1.0, NULL)  # once more, for the last digits
        root = o.line.nearest if o.line.nearest < INFINITY else root
        _tilt(o.w, o.loads, root, o.g, o.m)
        sign[0] = dot(o.g, o.loads, o.m)
    sign[0] = 1.0 if sign[0] > 0.0 else -1.0
    return root


def evaluate(
    str task, const double[::1] weights, const Py_ssize_t[::1] starts, const double[:, ::1] loads,
    const double[::1] signs, double target=0.0, const double[:, :, ::1] rules=None,
):
    """Return two figures for each option, which pays max(sign * sum, 0), as (2, option).

    Option c has the flows ``starts[c]:starts[c + 1]``. ``loads`` is (factor, flow), for every
    flow or for those of one option if all are alike. By ``task`` the figures are

    - "price": the value and its error. With several factors it needs a ``target`` for the error
      and ``rules``, the nodes and weights (level, 2, node) of the rules in RULE_SIZES;
    - "bounds": the lower and the upper bound of conditioning;
    - "moments": the mean and the variance of the sum;
    - "roots": for one factor, the root nearest 0 and the sign of the slope there, or infinity and
      the sign of the sum. Roots are sought at least as far out as ``target``.
    """
    cdef int mode = ("price", "bounds", "moments", "roots").index(task)
    cdef Py_ssize_t count = starts.shape[0] - 1, r = loads.shape[0], c, i, j, n, first, m = 0
    cdef bint shared = loads.shape[1] != weights.shape[0]
    cdef double total, size, value, other, ceiling, effort = 0.0
    cdef Option o
    cdef Grid grid
    for c in range(count):
        m = max(m, starts[c + 1] - starts[c] + WIDTH)
    result = np.empty((2, count))
    cdef double[:, ::1] out = result
    cdef double[::1] memory = np.empty((r + DEPTH + 7) * m + r + 1)
    o.r = max(r, 1)
    if mode == 0 and r > 1:
        o.rules = &rules[0, 0, 0]
    with nogil:
        for c in range(count):
            first, n = starts[c], starts[c + 1] - starts[c]
            o.m = o.line.m = m = (n + WIDTH - 1) // WIDTH * WIDTH
            o.w = &memory[0]
            o.line.a = o.loads = o.w + m
            o.g = o.loads + o.r * m
            o.p, o.line.work, o.work = o.g + m, o.g + 2 * m, o.g + 4 * m
            o.axis = o.work + DEPTH * m
            for i in range((o.r + 1) * m):
                o.w[i] = 0.0
            total = size = other = o.effort = 0.0
            for i in range(n):
                o.w[i] = weights[first + i]
                total += o.w[i]
                size += fabs(o.w[i])
            for j in range(r):
                for i in range(n):
                    o.loads[j * m + i] = loads[j, i if shared else first + i]
            o.side = -1.0 if total > 0.0 else 1.0  # the other side follows by parity
            ceiling = 0.5 * (size - fabs(total))
            if mode == 2:
                out[0, c], out[1, c] = total, spread(o.w, o.loads, m, o.r, 0, 1e-300, o.work)
                continue
            if mode == 3:
                out[0, c] = _root(&o, target, &out[1, c])
                continue
            if mode == 0:
                value = _converge(&o, &grid, target, &other)
                other = fmin(other, ceiling) + 1e-15 * size
            else:
                _face(&o, o.w)
                value = _bound(&o, 0.0)
                other = 0.5 * sqrt(spread(o.w, o.loads, m, o.r, 1, 1e-34 * size * size, o.work))
            value, total = vmax(vmin(value, ceiling), 0.0), vmax(signs[c] * total, 0.0)
            out[0, c] = value + total
            out[1, c] = other if mode == 0 else fmin(value + other, ceiling) + total
            effort += o.effort + m * o.r * o.r
            if effort > 1e7:
                effort = 0.0
                with gil:
                    PyErr_CheckSignals()
    return result
