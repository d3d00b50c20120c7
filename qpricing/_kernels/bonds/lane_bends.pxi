# Part of factor_options.pyx: what the other normals, with the loads b, add along the boundary.

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from qpricing._kernels.bonds.bond_loads cimport MOST
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport HUGE, SMALL, TINY
from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vlog_positive, vmax, vmin, vnpdf

cdef extern from *:
    const double REMOTE "11.0"  # deviations beyond which nothing shows: the tail is below 1e-27
    const double LARGEST_LOAD "4.0"  # so that a term stays finite out to REACH
    const double LEAST_SPREAD "1e-11"  # of the flows' size: a narrower sum is lost in rounding
    const double MOST_BEND "0.1"  # the estimates of errors are expansions in the boundary's bend
    const double TURN_SHARE "0.25"  # of an error: a smaller gain is not worth a new root
    # Empirical, as in ``sparse_grid``: larger ones are safer, and cost nodes.
    const double SLOPE_REACH "3.0"
    const double CROSS_WEIGHT "0.3"
    const double NEXT_TERM_MARGIN "2.0"
    const double RULE_MARGIN "4.0"

cdef enum:
    MOST_TURNS = 3
    POWER_STEPS = 2  # the axes need only be roughly in order
    MOST_NODES = 12  # of a rule
    PRICE_NODES = 40  # of a product of rules; beyond it a sparse grid is cheaper

cdef struct Bend:  # of the boundary along some normals, in units of z
    Lanes angle      # to the first order
    Lanes curvature  # a bound on it
    Lanes tilt       # the square of the share by which the sum's slope changes
    Lanes widest     # the largest variance that they give a flow


cdef void _measure(Bend* bend, Batch* o, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t i, j, k, m = o.m
    cdef double* norms = o.work
    cdef double* column = o.work + m
    cdef const double* b
    cdef const double* g = o.g
    cdef Lanes inverse, aside, tilted
    for k in range(LANES):
        inverse[k] = 1.0 / vmax(fabs(o.slope[k]), SMALL)
        bend.angle[k] = bend.tilt[k] = 0.0
    _fill(norms, 0.0, m)
    for j in range(first, stop):
        b = o.loads + j * m
        for i in range(m):
            norms[i] += b[i] * b[i]
        _multiply(column, g, b, m)
        _dot(aside, g, b, m)
        _dot(tilted, column, o.loads, m)
        for k in range(LANES):
            bend.angle[k] += fabs(aside[k]) * inverse[k]
            bend.tilt[k] += (tilted[k] * inverse[k]) ** 2
    _sizes(column, g, m)
    _dot(bend.curvature, column, norms, m)
    _largest(bend.widest, norms, m)
    for k in range(LANES):
        bend.curvature[k] *= inverse[k]


cdef inline void _add_square(
    vec out, double weight, const double* x, const double* y, Py_ssize_t m
) noexcept nogil:
    cdef Lanes total
    cdef Py_ssize_t k
    _dot(total, x, y, m)
    for k in range(LANES):
        out[k] += weight * total[k] * total[k]


cdef void _find_variance(vec out, Batch* o) noexcept nogil:
    """The sum's variance at the root, by the first three orders of its series of squares."""
    cdef Py_ssize_t i, j, k, m = o.m
    cdef double* once = o.work
    cdef double* twice = o.work + m
    _fill(out, 0.0, LANES)
    for i in range(1, o.n):
        _add_square(out, 1.0, o.g, o.loads + i * m, m)
        _multiply(once, o.g, o.loads + i * m, m)
        for j in range(i, o.n):
            _add_square(out, 0.5 if i == j else 1.0, once, o.loads + j * m, m)
            _multiply(twice, once, o.loads + j * m, m)
            for k in range(j, o.n):
                _add_square(
                    out, 1.0 / 6.0 if i == k else 0.5 if i == j or j == k else 1.0, twice,
                    o.loads + k * m, m)


cdef bint _estimate(Batch* o, double target, vec flat) noexcept nogil:
    """Size what the term of second order leaves; tell whether another turn would help."""
    cdef Bend bend
    cdef Lanes skewed  # the part that a turn would remove
    cdef Py_ssize_t k
    cdef double h, z, nearest, scale, tilt, widest
    cdef bint helps = False
    _measure(&bend, o, 1, o.n)
    for k in range(LANES):
        h, z = bend.curvature[k] + bend.angle[k], fabs(o.z[k])
        tilt, widest = bend.tilt[k], bend.widest[k]
        nearest = z / sqrt(1.0 + 2.0 * h * z)  # to which the curved boundary may come
        flat[k] = select(nearest > REMOTE or vmax(h * (1.0 + z), tilt) < MOST_BEND, 1.0, 0.0)
        z += 1.0 + SLOPE_REACH * fabs(o.slope[k]) / o.size[k]
        scale = NEXT_TERM_MARGIN * fabs(o.slope[k]) * vnpdf(nearest) * h
        skewed[k] = scale * bend.angle[k] * (sqrt(tilt) + h * z * (CROSS_WEIGHT + h * z))
        o.error[k] = skewed[k] + scale * (
            bend.curvature[k] * h * z * (CROSS_WEIGHT + h * z)
            + h * (tilt + sqrt(tilt * widest) + widest * widest))
    for k in range(LANES):
        helps |= (o.error[k] > target or not flat[k]) and skewed[k] > TURN_SHARE * o.error[k]
    return helps


cdef void _settle(Batch* o) noexcept nogil:
    """Accept a lane, whatever its boundary, if no flow could move far enough to reach it."""
    cdef Lanes widest, each
    cdef Py_ssize_t j, k
    cdef double ratio
    cdef bint needed = False
    for k in range(LANES):
        needed |= not o.sound[k]
    if not needed:
        return
    _fill(widest, SMALL, LANES)
    for j in range(o.n):
        _largest(each, o.loads + j * o.m, o.m)
        for k in range(LANES):
            widest[k] = sqrt(widest[k] * widest[k] + each[k] * each[k])
    for k in range(LANES):
        ratio = (o.size[k] + fabs(o.total[k])) / vmax(o.size[k] - fabs(o.total[k]), TINY)
        if o.sound[k] or not (fabs(o.total[k]) > LEAST_SPREAD * o.size[k]):
            continue
        if widest[k] < LARGEST_LOAD and (
                vlog_positive(vmin(ratio, HUGE)) > 2.0 * widest[k] * (REMOTE + widest[k])):
            o.sound[k], o.live[k], o.error[k], o.z[k] = 1.0, 0.0, 0.0, REACH


cdef void _expand(Batch* o, double target) noexcept nogil:
    """Find the root, the value to the second order, and its error."""
    cdef Lanes flat, variance
    cdef Py_ssize_t turn, k, m = o.m
    cdef double gap
    _fill(o.error, 0.0, LANES)
    _fill(variance, 0.0, LANES)
    _fill(flat, 1.0, LANES)
    for turn in range(MOST_TURNS):
        if o.n > 1:
            _turn(o, 0, o.g if turn else o.w)
        if not turn:
            _start(o)
        _largest(o.width, o.loads, m)
        _fill(o.sound, 1.0, LANES)
        _solve(o, o.w, o.z, o.slope, False)
        if o.n == 1 or not _estimate(o, target, flat):
            break
    _rule_out_roots(o)
    for k in range(LANES):
        o.live[k] = fabs(o.z[k]) < REACH
        o.sound[k] *= flat[k] * (o.width[k] < LARGEST_LOAD)
        gap = vmax(fabs(o.total[k]), o.live[k] * fabs(o.slope[k]))
        o.sound[k] *= gap > LEAST_SPREAD * o.size[k]
    _settle(o)
    _find_chances(o.chances, o, o.z, o.slope)
    _dot(o.value, o.w, o.chances, m)
    if o.n > 1:
        _find_variance(variance, o)
    for k in range(LANES):
        gap = 0.5 * vnpdf(o.z[k]) * variance[k] / vmax(fabs(o.slope[k]), SMALL)
        o.value[k] = o.side[k] * o.value[k] + o.live[k] * gap


cdef Py_ssize_t _choose_rules(
    Batch* o, const_vec allowed, Py_ssize_t* counts, Py_ssize_t most
) noexcept nogil:
    """Give each normal the nodes that leave the relative errors allowed; return their product."""
    cdef Py_ssize_t i, j, k, _, m = o.m, nodes = 1
    cdef Bend bend
    cdef Lanes ratio, left
    cdef bint enough
    for j in range(1, o.n - 1):  # the principal axes of the curvature
        for _ in range(POWER_STEPS):
            for i in range(m):
                o.work[i] = fabs(o.g[i]) * o.loads[j * m + i]
            _turn(o, j, o.work)
    _fill(o.doubt, 0.0, LANES)
    for j in range(1, o.n):
        _measure(&bend, o, j, j + 1)
        for k in range(LANES):
            ratio[k] = 0.5 * bend.curvature[k] + bend.angle[k] ** 2 * (1.0 + fabs(o.z[k]))
            ratio[k] = ratio[k] * (1.0 + fabs(o.z[k])) + bend.tilt[k] + 0.25 * bend.widest[k]
            left[k] = RULE_MARGIN * o.live[k]
        counts[j], enough = 0, False
        while not enough and counts[j] < MOST_NODES:
            counts[j] += 1
            enough = True
            for k in range(LANES):
                left[k] *= counts[j] * ratio[k]
                enough &= not (o.sound[k] and left[k] * (o.n - 1) > allowed[k])
        for k in range(LANES):
            o.doubt[k] += left[k]
        nodes *= counts[j]
    return nodes if nodes <= most else 0


cdef void _add_node(
    Batch* o, const double* ratios, double weight, bint slopes, bint spreads
) noexcept nogil:
    """Add a node of the other normals, at which the flows are so many times their means."""
    cdef Py_ssize_t j, k, m = o.m
    cdef double* w = o.work
    cdef double* found = o.work + m
    cdef double* weighted = o.work + 2 * m
    cdef Lanes z, slope, density, total
    for k in range(LANES):
        z[k], total[k] = o.z[k], weight
    _multiply(w, o.w, ratios, m)
    memcpy(o.tilts, o.centre, m * sizeof(double))
    _solve(o, w, z, slope, True)
    _find_chances(found, o, z, slope)
    _multiply(weighted, found, ratios, m)
    _add(o.chances, total, weighted, m)
    for k in range(LANES):
        density[k] = weight * o.live[k] * vnpdf(z[k]) / vmax(fabs(slope[k]), SMALL)
    if slopes:
        _multiply(weighted, o.tilts, ratios, m)
        _dot(total, weighted, o.moves, m)
        for k in range(LANES):
            o.convexity[k] += density[k] * total[k] * total[k]
    for j in range(o.n if spreads else 0):
        _dot(total, o.g, o.exposures + j * m, m)
        for k in range(LANES):
            total[k] *= density[k]
        _add(o.boundary + j * m, total, o.g, m)


cdef int _integrate(
    Batch* o, const_vec allowed, Py_ssize_t most, bint slopes, bint spreads
) except -1 nogil:
    """Sum the product of rules, unless it has too many nodes; then return 0."""
    cdef Py_ssize_t[MOST] counts
    cdef Py_ssize_t nodes = _choose_rules(o, allowed, counts, most)
    cdef Py_ssize_t node, rest, i, j, k, m = o.m
    cdef double* ratios = o.work + 3 * m
    cdef const double* rule
    cdef const double* b
    cdef Lanes sound
    cdef double weight, y
    for k in range(LANES):
        sound[k] = o.sound[k]
    memcpy(o.centre, o.tilts, m * sizeof(double))
    _fill(o.chances, 0.0, m)
    _fill(o.convexity, 0.0, LANES)
    _fill(o.boundary, 0.0, o.n * m if spreads else 0)
    for node in range(nodes):
        if node:
            checkpoint()
        weight, rest = 1.0, node
        _fill(ratios, 0.0 if nodes > 1 else 1.0, m)
        for j in range(1, o.n):
            if counts[j] > 1:  # a single node averages the normal out of the bonds
                rule = o.rules + 2 * MOST_NODES * (counts[j] - 1) + rest % counts[j]
                y, weight, rest = rule[0], weight * rule[MOST_NODES], rest // counts[j]
                b = o.loads + j * m
                for i in range(m):
                    ratios[i] += b[i] * (y - 0.5 * b[i])
        _exponentiate(ratios, m if nodes > 1 else 0)
        _add_node(o, ratios, weight, slopes, spreads)
    for k in range(LANES):
        o.doubt[k] = select(o.sound[k] > 0.0, o.doubt[k], INFINITY) if o.live[k] else 0.0
        o.sound[k] = sound[k]
    memcpy(o.tilts, o.centre, m * sizeof(double))
    _multiply(o.g, o.w, o.tilts, m)
    return nodes


cdef int _refine(Batch* o, double target) except -1 nogil:
    """Integrate the lanes whose errors miss the target."""
    cdef Lanes allowed, scale, value
    cdef Py_ssize_t k
    cdef bint needed = False
    for k in range(LANES):
        scale[k] = fabs(o.slope[k]) * vnpdf(o.z[k]) + TINY
        allowed[k] = target / scale[k] if o.error[k] > target else INFINITY
        needed |= o.sound[k] > 0.0 and o.error[k] > target
    if needed and _integrate(o, allowed, PRICE_NODES, False, False):
        _dot(value, o.w, o.chances, o.m)
        for k in range(LANES):
            if o.error[k] > vmax(target, o.doubt[k] * scale[k]):
                o.value[k], o.error[k] = o.side[k] * value[k], o.doubt[k] * scale[k]
    return 0
