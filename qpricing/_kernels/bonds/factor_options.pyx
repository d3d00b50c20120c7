"""Options on bonds under a few Gaussian factors, side by side in the lanes of a vector.

As in ``sum_options``, the first normal z is turned across the exercise boundary, and the others
add a term of second order. A product of short Gauss-Hermite rules over those others gives the
derivatives, and any price that needs more. This takes one boundary that is nearly flat; an option
that has none gets an infinite error.

The loads on z are a, and those on the others b. A vector has m entries, and flow i of lane k is
entry i * LANES + k.
"""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, NAN, copysign, fabs, sqrt

from qpricing._kernels.bonds.bond_loads cimport MOST, Matrix, decayed, pivoted_root
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport HUGE, ROUNDING, SMALL, SMALL_SQUARED, TINY
from qpricing._kernels.maths.rows cimport next_row
from qpricing._kernels.maths.vmath cimport (
    CACHE_LINE, aligned, const_vec, select, vec, vexp, vlog_positive, vmax, vmills, vmin, vnpdf,
)

cdef extern from *:
    const double REACH "35.0"  # deviations within which a root is sought; its density is a float
    const double REMOTE "11.0"  # deviations beyond which nothing shows: the tail is below 1e-27
    const double ROOT_GAP "9.0"  # deviations from the centre within which no second root may lie
    const double LARGEST_LOAD "4.0"  # so that a term stays finite out to REACH
    const double LEAST_SUM "1e-150"  # for no flows of one sign; the ratio of two stays finite
    const double LEAST_SPREAD "1e-11"  # of the flows' size: a narrower sum is lost in rounding
    # a last step in z, times the largest load plus the next; Halley's method leaves about its cube
    const double LAST_STEP "3e-4"
    const double LEAST_WIDTH "0.1"
    const double MOST_BEND "0.1"  # the estimates of errors are expansions in the boundary's bend
    const double TURN_SHARE "0.25"  # of an error: a smaller gain is not worth a new root
    # Empirical, as in ``sparse_grid``: larger ones are safer, and cost nodes.
    const double SLOPE_REACH "3.0"
    const double CROSS_WEIGHT "0.3"
    const double NEXT_TERM_MARGIN "2.0"
    const double RULE_MARGIN "4.0"
    const double LEAST_DOUBT "1e-13"  # relative: the rounding of a derivative's further steps
    const double FAINT_DENSITY "1e-4"  # below it, a derivative is asked for fewer digits

cdef enum:
    LANES = 8
    MOST_ROOT_STEPS = 12
    MOST_TURNS = 3
    POWER_STEPS = 2  # the axes need only be roughly in order
    MOST_NODES = 12  # of a rule
    PRICE_NODES = 40  # of a product of rules; beyond it a sparse grid is the cheaper,
    SLOPE_NODES = 4096  # and beyond this, differences of prices
    LONGEST = 16384  # flows of an option, whose vectors then take some tens of MB
    SPARE_FLOWS = 1024  # the empty entries that a price may have, besides two for each flow
    SIZES = 256  # options are sorted by their numbers of flows up to this
    VECTORS = 10  # of a Batch, besides the three for each factor

cdef enum:  # the rows of the figures that come with derivatives
    VALUE, FIRST, SECOND, FLOOR, ERROR, FIRST_ERROR, SECOND_ERROR, DOUBT, FIGURES

RULE_NODES = MOST_NODES

ctypedef double[LANES] Lanes

cdef struct Terms:  # of one sign: their total, and the moments of a with them as weights
    Lanes total
    Lanes mean
    Lanes variance

cdef struct Batch:
    Py_ssize_t m
    Py_ssize_t n        # factors, and normals
    double* discounts
    double* w           # the flows' values
    double* exposures   # to each factor
    double* loads       # on each normal
    double* tilts       # exp(a z - a^2 / 2) at the root
    double* g           # the terms there
    double* chances     # of the side of the boundary that is out of the money
    double* moves       # the first derivatives of w in some direction
    double* boundary    # for each factor, E[delta(sum) g U], where U is g times its exposures
    double* work        # four vectors
    const double* rules
    Lanes total, size, side, width
    Lanes z, slope, value, error
    Lanes live          # 0 if the root is out of reach
    Lanes sound         # 1 if there is one boundary, and its root was found
    Lanes doubt         # of a product of rules, relative to what it integrates
    Lanes convexity     # E[delta(sum) times the square of its move]


# Vectors. A comparison in a sum over flows would keep its lanes from being vectorised, so the
# larger of two numbers comes from their distance.

cdef inline double _twice_positive(double x) noexcept nogil:
    return x + fabs(x)


cdef void _fill(vec out, double value, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = value


cdef void _multiply(vec out, const_vec x, const_vec y, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = x[i] * y[i]


cdef void _add(vec out, const_vec factor, const_vec x, Py_ssize_t m) noexcept nogil:
    """Add x times each lane's factor."""
    cdef Py_ssize_t i, k
    for i in range(m // LANES):
        for k in range(LANES):
            out[i * LANES + k] += factor[k] * x[i * LANES + k]


cdef void _dot(vec out, const_vec x, const_vec y, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k
    for k in range(LANES):
        out[k] = 0.0
    for i in range(m // LANES):
        for k in range(LANES):
            out[k] += x[i * LANES + k] * y[i * LANES + k]


cdef void _largest(vec out, const_vec x, Py_ssize_t m) noexcept nogil:
    """The largest size, to rounding; two rows at a time, which halves the chain of results."""
    cdef Py_ssize_t i, k, rows = m // LANES
    cdef double one, other
    for k in range(LANES):
        out[k] = fabs(x[m - LANES + k])
    for i in range(rows // 2):
        for k in range(LANES):
            one, other = fabs(x[2 * i * LANES + k]), fabs(x[(2 * i + 1) * LANES + k])
            one += 0.5 * _twice_positive(other - one)
            out[k] = 0.5 * ((one + out[k]) + fabs(one - out[k]))


cdef void _exponentiate(vec x, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        x[i] = vexp(x[i])


cdef void _tilt(vec out, const_vec a, const_vec z, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(m // LANES):
        for k in range(LANES):
            out[i * LANES + k] = a[i * LANES + k] * (z[k] - 0.5 * a[i * LANES + k])
    _exponentiate(out, m)


cdef void _sizes(vec out, const_vec x, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = fabs(x[i])


cdef void _rotate(vec x, vec y, const_vec cos, const_vec sin, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k, at
    for i in range(m // LANES):
        for k in range(LANES):
            at = i * LANES + k
            x[at], y[at] = cos[k] * x[at] + sin[k] * y[at], cos[k] * y[at] - sin[k] * x[at]


cdef void _turn(Batch* o, Py_ssize_t first, const double* terms) noexcept nogil:
    """Turn the normals from one on, so that it alone moves the sum of some terms."""
    cdef Lanes along, aside, cos, sin
    cdef Py_ssize_t j, k, m = o.m
    cdef double length
    _dot(along, terms, o.loads + first * m, m)
    for j in range(first + 1, o.n):
        _dot(aside, terms, o.loads + j * m, m)
        for k in range(LANES):
            length = copysign(sqrt(along[k] * along[k] + aside[k] * aside[k]), along[k])
            cos[k] = select(fabs(length) > SMALL, along[k] / length, 1.0)
            sin[k] = select(fabs(length) > SMALL, aside[k] / length, 0.0)
            along[k] = length
        _rotate(o.loads + first * m, o.loads + j * m, cos, sin, m)


# The root along z.

cdef void _weigh(Terms* out, const_vec g, const_vec a, double sign, Py_ssize_t m) noexcept nogil:
    cdef Lanes total, first, second
    cdef Py_ssize_t i, k
    cdef double term
    for k in range(LANES):
        total[k] = LEAST_SUM
        first[k] = second[k] = 0.0
    for i in range(m // LANES):
        next_row()
        for k in range(LANES):
            term = _twice_positive(sign * g[i * LANES + k])
            total[k] += term
            term *= a[i * LANES + k]
            first[k] += term
            second[k] += term * a[i * LANES + k]
    for k in range(LANES):
        term = 1.0 / total[k]
        out.total[k] = 0.5 * total[k]
        out.mean[k] = first[k] * term
        out.variance[k] = second[k] * term - out.mean[k] * out.mean[k]


cdef inline double _halley(double z, double h, double slope, double bend) noexcept nogil:
    """A step towards a root, no more than twice Newton's, and not beyond the reach."""
    cdef double inverse = 1.0 / select(fabs(slope) > SMALL, slope, SMALL)
    cdef double step = -h * inverse
    return vmin(vmax(z + step / vmax(1.0 + 0.5 * step * bend * inverse, 0.5), -REACH), REACH)


cdef void _start(Batch* o) noexcept nogil:
    """Guess the root, taking the terms of either sign as one lognormal of their mean load."""
    cdef Terms gains, losses
    cdef Py_ssize_t k
    cdef double h, up, down, widest
    _weigh(&gains, o.w, o.loads, 1.0, o.m)
    _weigh(&losses, o.w, o.loads, -1.0, o.m)
    for k in range(LANES):
        o.size[k] = gains.total[k] + losses.total[k]
        o.total[k] = gains.total[k] - losses.total[k]
        o.side[k] = select(o.total[k] > 0.0, -1.0, 1.0)  # the other side follows by parity
        up, down = gains.mean[k], losses.mean[k]
        h = vlog_positive(vmin(vmax(gains.total[k] / losses.total[k], TINY), HUGE))
        h -= 0.5 * (up * up - down * down + gains.variance[k] - losses.variance[k])
        h += 0.5 * (gains.variance[k] * up * up - losses.variance[k] * down * down)
        o.z[k] = _halley(
            0.0, h, up * (1.0 - gains.variance[k]) - down * (1.0 - losses.variance[k]),
            gains.variance[k] - losses.variance[k])


cdef void _solve(Batch* o, const double* w, vec z, vec slope) noexcept nogil:
    """Take z to the root of h, the log of the gains over the losses; set the tilts and terms."""
    cdef Terms gains, losses
    cdef Lanes step
    cdef Py_ssize_t k, _, m = o.m
    cdef const double* a = o.loads
    cdef double* tilts = o.tilts
    cdef double x
    cdef bint moving
    for _ in range(MOST_ROOT_STEPS):
        _tilt(tilts, a, z, m)
        _multiply(o.g, w, tilts, m)
        _weigh(&gains, o.g, a, 1.0, m)
        _weigh(&losses, o.g, a, -1.0, m)
        for k in range(LANES):
            x = vlog_positive(vmin(vmax(gains.total[k] / losses.total[k], TINY), HUGE))
            x = _halley(
                z[k], x, gains.mean[k] - losses.mean[k], gains.variance[k] - losses.variance[k])
            step[k], z[k] = x - z[k], x
        moving = False
        for k in range(LANES):
            moving |= fabs(step[k]) * (o.width[k] + LEAST_WIDTH) > LAST_STEP
        if not moving:
            break
    for k in range(LANES):
        o.sound[k] *= fabs(step[k]) * (o.width[k] + LEAST_WIDTH) <= LAST_STEP
    _nudge(tilts, a, step, m)
    _multiply(o.g, w, tilts, m)
    _dot(slope, o.g, a, m)


cdef void _nudge(vec tilts, const_vec a, const_vec step, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double x
    for i in range(m // LANES):
        for k in range(LANES):
            x = a[i * LANES + k] * step[k]
            tilts[i * LANES + k] *= 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0)))


cdef void _find_chances(vec out, Batch* o, const_vec z, const_vec slope) noexcept nogil:
    """Each flow's probability, under its own measure, of the side that is out of the money."""
    cdef Lanes density, outward
    cdef Py_ssize_t i, k, at, m = o.m
    cdef const double* a = o.loads
    cdef const double* tilts = o.tilts
    cdef double x, tail
    for k in range(LANES):
        density[k] = o.live[k] * vnpdf(z[k])
        outward[k] = copysign(1.0, select(o.live[k] > 0.0, o.side[k] * slope[k], z[k]))
    for i in range(m // LANES):
        for k in range(LANES):
            at = i * LANES + k
            x = outward[k] * (a[at] - z[k])
            tail = tilts[at] * density[k] * vmills(fabs(x))
            out[at] = select(x > 0.0, 1.0 - tail, tail)


cdef void _find_masses(
    vec masses, vec usual, vec moment, vec odd, const_vec g, const_vec a, const_vec slope,
    Py_ssize_t m,
) noexcept nogil:
    """K's integral from each load to the next, and twice the totals of its usual and odd signs."""
    cdef Lanes partial, sign
    cdef Py_ssize_t i, k, at
    for k in range(LANES):
        partial[k] = usual[k] = moment[k] = odd[k] = 0.0
        sign[k] = copysign(1.0, slope[k])
    for i in range(m // LANES):
        next_row()
        for k in range(LANES):
            at = i * LANES + k
            partial[k] += sign[k] * g[at]
            masses[at] = partial[k] * (a[at] - a[at + LANES])
            usual[k] += _twice_positive(masses[at])
            moment[k] += _twice_positive(masses[at]) * 0.5 * (a[at] + a[at + LANES])
            odd[k] += _twice_positive(-masses[at])


cdef void _rule_out_roots(Batch* o) noexcept nogil:
    """Mark the lanes that may have a second root, by Laguerre's rule of partial sums.

    A step t from the root, the sum is t times the integral of K(a) exp(a t), where K is minus the
    terms' partial sum. That cannot vanish until K's odd part outweighs its usual one.
    """
    cdef Lanes usual, mean, odd, reach
    cdef Py_ssize_t i, k, at, m = o.m - LANES
    cdef const double* a = o.loads
    cdef double* masses = o.work
    cdef bint is_plain = True
    _find_masses(masses, usual, mean, odd, o.g, a, o.slope, m)
    for k in range(LANES):
        is_plain &= odd[k] == 0.0
    if is_plain:
        return
    for k in range(LANES):
        mean[k] /= usual[k] + TINY
    for i in range(m // LANES):  # from masses to the distances of the odd ones from that mean
        for k in range(LANES):
            at = i * LANES + k
            masses[at] = select(
                masses[at] < 0.0, vmax(fabs(a[at] - mean[k]), fabs(a[at + LANES] - mean[k])), 0.0)
    _largest(reach, masses, m)
    for k in range(LANES):
        o.sound[k] *= usual[k] >= odd[k] * vexp(reach[k] * (fabs(o.z[k]) + ROOT_GAP + o.width[k]))


# The other normals.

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
        _solve(o, o.w, o.z, o.slope)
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
        ratio = vmin((o.size[k] + fabs(o.total[k])) / vmax(o.size[k] - fabs(o.total[k]), TINY), HUGE)
        if o.sound[k] or not (fabs(o.total[k]) > LEAST_SPREAD * o.size[k]):
            continue
        if widest[k] < LARGEST_LOAD and (
                vlog_positive(ratio) > 2.0 * widest[k] * (REMOTE + widest[k])):
            o.sound[k], o.live[k], o.error[k], o.z[k] = 1.0, 0.0, 0.0, REACH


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
    _solve(o, w, z, slope)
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
    _fill(o.chances, 0.0, m)
    _fill(o.convexity, 0.0, LANES)
    _fill(o.boundary, 0.0, o.n * m if spreads else 0)
    for node in range(nodes):
        if node:
            checkpoint()
        weight, rest = 1.0, node
        _fill(ratios, 0.0, m)
        for j in range(1, o.n):
            if counts[j] > 1:  # a single node averages the normal out of the bonds
                rule = o.rules + 2 * MOST_NODES * (counts[j] - 1) + rest % counts[j]
                y, weight, rest = rule[0], weight * rule[MOST_NODES], rest // counts[j]
                b = o.loads + j * m
                for i in range(m):
                    ratios[i] += b[i] * (y - 0.5 * b[i])
        _exponentiate(ratios, m)
        _add_node(o, ratios, weight, slopes, spreads)
    for k in range(LANES):
        o.doubt[k] = select(o.sound[k] > 0.0, o.doubt[k], INFINITY) if o.live[k] else 0.0
        o.sound[k] = sound[k]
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
    if needed:
        _solve(o, o.w, o.z, o.slope)  # which puts the terms back at the centre
    return 0


# The options' own arrays.

cdef void _gather(
    vec out, const double* given, const Py_ssize_t* firsts, const Py_ssize_t* counts,
    Py_ssize_t m, double kept,
) noexcept nogil:
    """A short option is padded with its last entry, times ``kept``."""
    cdef Py_ssize_t i, k
    cdef const double* own
    for k in range(LANES):
        own = given + firsts[k]
        for i in range(counts[k]):
            out[i * LANES + k] = own[i]
        for i in range(counts[k], m // LANES):
            out[i * LANES + k] = kept * own[counts[k] - 1]


cdef class FactorOptions:
    """Options that pay max(sign * sum of flows, 0); option c has ``starts[c]:starts[c + 1]``.

    Each flow has an amount and a log discount. ``factors`` is either what ``decaying_loads`` takes
    before ``starts``, or what ``factor_loads`` does. ``rules`` holds, for several factors, the
    Gauss-Hermite nodes and weights (count - 1, 2, RULE_NODES).
    """

    cdef list held  # the arrays that the pointers lead into
    cdef const double* amounts
    cdef const double* logs
    cdef const double* signs
    cdef const double* tenors
    cdef const double* expiries
    cdef const double* correlation
    cdef const double* exposures
    cdef const double* covariance
    cdef const Py_ssize_t* starts
    cdef double* memory
    cdef double[MOST] speeds, sigmas
    cdef bint is_decaying
    cdef Py_ssize_t count, flows
    cdef Py_ssize_t* order
    cdef Batch batch
    cdef Py_ssize_t[LANES] options, firsts, counts  # of the batch
    cdef Matrix[LANES] matrices  # its factors' covariances

    def __init__(self, amounts, logs, starts, signs, tuple factors, rules):
        cdef Py_ssize_t c, n = len(factors[0]), longest = 0
        if not 0 < n <= MOST:
            raise ValueError("too many factors, or none")
        cdef Py_ssize_t count = len(signs), flows = len(amounts)
        self.held, self.count, self.flows, self.batch.n = [], count, flows, n
        self.amounts, self.logs = self._hold(amounts, flows), self._hold(logs, flows)
        self.signs = self._hold(signs, count)
        self.starts = <Py_ssize_t*> self._bytes(starts, (count + 1) * sizeof(Py_ssize_t), False)
        self.is_decaying = len(factors) > 2
        if self.is_decaying:
            for c in range(n):
                self.speeds[c], self.sigmas[c] = factors[0][c], factors[1][c]
            self.correlation = self._hold(factors[2], n * n)
            self.tenors, self.expiries = self._hold(factors[3], flows), self._hold(factors[4], count)
        else:
            self.exposures = self._hold(factors[0], n * flows)
            self.covariance = self._hold(factors[1], count * n * n)
        if n > 1:
            self.batch.rules = self._hold(rules, 2 * MOST_NODES * MOST_NODES)
        for c in range(count):
            longest = max(longest, min(self.starts[c + 1] - self.starts[c], LONGEST))
        c = count + CACHE_LINE + (3 * n + VECTORS) * LANES * longest
        self.memory = self._hold(np.empty(c), c)
        self.order = <Py_ssize_t*> self.memory
        self._sort()

    cdef void* _bytes(self, array, size_t size, bint of_floats) except NULL:
        """An array's memory; a memoryview for each would cost a tenth of a grid's prices."""
        cdef Py_buffer view
        PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        cdef bint fits = <size_t> view.len == size and (view.format[0] == b"d") == of_floats
        cdef void* start = view.buf
        PyBuffer_Release(&view)
        if not fits:
            raise ValueError("an array has the wrong size or type")
        self.held.append(array)
        return start

    cdef double* _hold(self, array, Py_ssize_t size) except NULL:
        return <double*> self._bytes(array, size * sizeof(double), True)

    cdef void _sort(self) noexcept nogil:
        """Order the options by their numbers of flows, so that those of a batch are alike."""
        cdef Py_ssize_t[SIZES + 1] places
        cdef Py_ssize_t c, size
        for size in range(SIZES + 1):
            places[size] = 0
        for c in range(self.count):
            places[min(self.starts[c + 1] - self.starts[c], SIZES - 1) + 1] += 1
        for size in range(SIZES):
            places[size + 1] += places[size]
        for c in range(self.count):
            size = min(self.starts[c + 1] - self.starts[c], SIZES - 1)
            self.order[places[size]] = c
            places[size] += 1

    cdef Py_ssize_t _choose(self, Py_ssize_t first) noexcept nogil:
        """Take the next options, repeating the last to fill the lanes; return their flows."""
        cdef Batch* o = &self.batch
        cdef Py_ssize_t c, k, flows = 0, m = 0
        for k in range(LANES):
            c = self.options[k] = self.order[min(first + k, self.count - 1)]
            self.firsts[k], self.counts[k] = self.starts[c], self.starts[c + 1] - self.starts[c]
            flows += self.counts[k] if first + k < self.count else 0
            m = max(m, LANES * self.counts[k])
        o.m = m
        o.w = aligned(self.memory + self.count)
        o.tilts, o.g, o.chances, o.moves = o.w + m, o.w + 2 * m, o.w + 3 * m, o.w + 4 * m
        o.discounts, o.work = o.w + 5 * m, o.w + 6 * m
        o.exposures = o.w + VECTORS * m
        o.loads = o.exposures + o.n * m
        o.boundary = o.loads + o.n * m
        return flows

    cdef void _take(self, double* out, const double* given, double kept) noexcept nogil:
        _gather(out, given, self.firsts, self.counts, self.batch.m, kept)

    cdef void _decay(self) noexcept nogil:
        """Set the exposures and the covariances of factors that each decay on their own."""
        cdef Batch* o = &self.batch
        cdef Py_ssize_t i, j, k, m = o.m
        cdef Lanes expiries, spans
        self._take(o.work, self.tenors, 1.0)
        for k in range(LANES):
            expiries[k] = self.expiries[self.options[k]]
        for i in range(o.n):
            _decayed(o.exposures + i * m, self.speeds[i], o.work, m)
            for j in range(i + 1):
                _decayed(spans, self.speeds[i] + self.speeds[j], expiries, LANES)
                for k in range(LANES):
                    self.matrices[k][i][j] = self.matrices[k][j][i] = (
                        self.sigmas[i] * self.sigmas[j] * self.correlation[i * o.n + j] * spans[k])

    cdef void _load(self) noexcept nogil:
        """Set the batch's values, exposures and loads."""
        cdef Batch* o = &self.batch
        cdef Py_ssize_t i, j, k, m = o.m, n = o.n
        cdef Matrix left, root
        cdef Lanes[MOST][MOST] roots
        self._take(o.g, self.amounts, 0.0)
        self._take(o.discounts, self.logs, 1.0)
        _exponentiate(o.discounts, m)
        _multiply(o.w, o.g, o.discounts, m)
        if self.is_decaying:
            self._decay()
        for i in range(0 if self.is_decaying else n):
            self._take(o.exposures + i * m, self.exposures + i * self.flows, 1.0)
            for j in range(n):
                for k in range(LANES):
                    self.matrices[k][i][j] = self.covariance[(self.options[k] * n + i) * n + j]
        for k in range(LANES):
            for i in range(n):
                for j in range(n):
                    left[i][j] = self.matrices[k][i][j]
            pivoted_root(left, n, root)
            for i in range(n):
                for j in range(n):
                    roots[i][j][k] = root[i][j]
        _fill(o.loads, 0.0, n * m)
        for i in range(n):
            for j in range(n):
                _add(o.loads + i * m, roots[i][j], o.exposures + j * m, m)

    cdef int _price(self, double target, double* values, double* errors) except -1 nogil:
        cdef Batch* o = &self.batch
        cdef Py_ssize_t k, c
        cdef double ceiling
        checkpoint()
        self._load()
        _expand(o, target)
        _refine(o, target)
        for k in range(LANES):
            c, ceiling = self.options[k], 0.5 * (o.size[k] - fabs(o.total[k]))
            if o.sound[k] and o.error[k] <= target:
                values[c] = vmax(vmin(o.value[k], ceiling), 0.0)
                values[c] += vmax(self.signs[c] * o.total[k], 0.0)
                errors[c] = o.error[k] + ROUNDING * o.size[k]
        return 0

    def prices(self, double target):
        """Return the values and their errors, (2, option), and the largest error."""
        cdef Py_ssize_t batch, c, flows, count = self.count
        result = np.empty((2, count))
        cdef double* out = self._hold(result, 2 * count)
        cdef double worst = 0.0
        with nogil:
            _fill(out, INFINITY, 2 * count)
            for batch in range((count + LANES - 1) // LANES):
                flows = self._choose(batch * LANES)
                if self.batch.m <= min(3 * flows + SPARE_FLOWS, LANES * LONGEST):
                    self._price(target, out, out + count)
            for c in range(count):
                worst = vmax(out[count + c], worst)
        return result, worst

    cdef void _scatter(self, double* out, const double* found) noexcept nogil:
        cdef Py_ssize_t i, k
        for k in range(LANES):
            for i in range(self.counts[k]):
                out[self.firsts[k] + i] = found[i * LANES + k]

    cdef void _write_spreads(self, double* by_exposure, double* by_covariance) noexcept nogil:
        """The price solves the heat equation, so these follow from the terms on the boundary."""
        cdef Batch* o = &self.batch
        cdef Py_ssize_t i, j, k, m = o.m
        cdef Lanes each
        for i in range(o.n):
            _fill(o.work, 0.0, m)
            for j in range(o.n):
                _dot(each, o.boundary + i * m, o.exposures + j * m, m)
                for k in range(LANES):
                    by_covariance[(self.options[k] * o.n + i) * o.n + j] = 0.5 * each[k]
                    each[k] = self.matrices[k][i][j]
                _add(o.work, each, o.boundary + j * m, m)
            self._scatter(by_exposure + i * self.flows, o.work)

    cdef int _differentiate(
        self, double tol, const double* moves, bint spreads, double* figures, double* by_amount
    ) except -1 nogil:
        """Write the derivatives of a batch that has been priced, if all its options have them."""
        cdef Batch* o = &self.batch
        cdef Py_ssize_t c, k
        cdef Lanes allowed, parity
        cdef double spread
        for k in range(LANES):
            allowed[k] = tol * vmax(FAINT_DENSITY / vnpdf(o.z[k]), 1.0)
            if not o.sound[k]:
                return False
        if moves != NULL:
            self._discount(o.moves, moves)
        if not _integrate(o, allowed, SLOPE_NODES, moves != NULL, spreads):
            return False
        for k in range(LANES):
            if not o.doubt[k] <= allowed[k]:
                return False
            c = self.options[k]
            spread = vmax(fabs(o.slope[k]) / o.size[k], LEAST_SPREAD)
            o.doubt[k] = vmin(o.doubt[k], 1.0) + LEAST_DOUBT
            o.doubt[k] += ROUNDING * o.live[k] * (1.0 + fabs(o.z[k])) / spread  # moves the root
            figures[DOUBT * self.count + c] = o.doubt[k]
            figures[FLOOR * self.count + c] = ROUNDING * o.size[k]
            parity[k] = self.signs[c] if self.signs[c] != o.side[k] else 0.0
        _hold_side(o.chances, o.side, parity, o.m)
        _multiply(o.work, o.chances, o.discounts, o.m)
        self._scatter(by_amount, o.work)
        if moves != NULL:
            self._write_slope(figures + FIRST * self.count, False)
            self._discount(o.moves, moves + self.flows)
            self._write_slope(figures + SECOND * self.count, True)
        return True

    cdef void _discount(self, double* out, const double* amounts) noexcept nogil:
        self._take(self.batch.work, amounts, 0.0)
        _multiply(out, self.batch.work, self.batch.discounts, self.batch.m)

    cdef void _write_slope(self, double* out, bint is_second) noexcept nogil:
        """Write the effect of the moves, and ERROR rows further its error."""
        cdef Batch* o = &self.batch
        cdef Lanes total, size
        cdef Py_ssize_t k
        _dot(total, o.chances, o.moves, o.m)
        _sizes(o.work, o.moves, o.m)
        _dot(size, o.chances, o.work, o.m)  # an option's chances have one sign
        for k in range(LANES):
            out[self.options[k]] = total[k] + is_second * o.convexity[k]
            out[ERROR * self.count + self.options[k]] = ROUNDING * o.size[k] + o.doubt[k] * (
                fabs(size[k]) + is_second * o.convexity[k])

    def derivatives(self, double target, double tol, moves, bint spreads):
        """Return None if an option has no single boundary that is nearly flat, and else these.

        - (2, 4, option). The first three rows are the value, as from ``prices``, and its two
          derivatives where those of the flows' values are ``moves`` (2, flow) times their
          discounts, if it is not None; their errors follow. The last has the least error of any other derivative,
          and then its relative error, which aims at ``tol``.
        - The derivative in each flow's amount.
        - If ``spreads``, those in the exposures, (factor, flow),
        - and in the entries of the covariance, (option, factor, factor).
        - The largest error of a value.
        """
        cdef Py_ssize_t batch, c, n = self.batch.n, count = self.count, flows = self.flows
        results = [np.empty((2, FIGURES // 2, count)), np.empty(flows), None, None]
        cdef double* figures = self._hold(results[0], FIGURES * count)
        cdef double* by_amount = self._hold(results[1], flows)
        cdef const double* rates = NULL if moves is None else self._hold(moves, 2 * flows)
        cdef double* by_exposure = NULL
        cdef double* by_covariance = NULL
        if spreads:
            results[2], results[3] = np.empty((n, flows)), np.empty((count, n, n))
            by_exposure = self._hold(results[2], n * flows)
            by_covariance = self._hold(results[3], count * n * n)
        cdef double worst = 0.0
        cdef bint served = True
        with nogil:
            _fill(figures, NAN, FIGURES * count)
            _fill(figures + ERROR * count, INFINITY, count)
            for batch in range((count + LANES - 1) // LANES):
                self._choose(batch * LANES)
                served = self.batch.m <= LANES * LONGEST
                if served:
                    self._price(target, figures, figures + ERROR * count)
                    served = self._differentiate(tol, rates, spreads, figures, by_amount)
                if not served:
                    break
                if spreads:
                    self._write_spreads(by_exposure, by_covariance)
            for c in range(count):
                worst = vmax(figures[ERROR * count + c], worst)
        return (*results, worst) if served else None


cdef void _hold_side(vec chances, const_vec side, const_vec parity, Py_ssize_t m) noexcept nogil:
    """Turn the chances of the side that is out of the money into the holder's, with its sign."""
    cdef Py_ssize_t i, k
    for i in range(m // LANES):
        for k in range(LANES):
            chances[i * LANES + k] = side[k] * chances[i * LANES + k] + parity[k]


cdef void _decayed(vec out, double rate, const_vec t, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = decayed(rate, t[i])
