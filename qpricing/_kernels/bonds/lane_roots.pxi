# Part of factor_options.pyx: where the first normal z, with the loads a, meets the boundary.

from libc.math cimport copysign, fabs, sqrt

from qpricing._kernels.maths.floors cimport HUGE, SMALL, TINY
from qpricing._kernels.maths.rows cimport next_row
from qpricing._kernels.maths.vmath cimport (
    const_vec, select, vec, vexp, vlog_positive, vmax, vmills, vmin, vnpdf,
)

cdef extern from *:
    const double REACH "35.0"  # deviations within which a root is sought; its density is a float
    const double ROOT_GAP "9.0"  # deviations from the centre within which no second root may lie
    const double LEAST_SUM "1e-150"  # for no flows of one sign; the ratio of two stays finite
    # a last step in z, times the largest load plus the next; Halley's method leaves about its cube
    const double LAST_STEP "3e-4"
    const double LEAST_WIDTH "0.1"

cdef enum:
    MOST_ROOT_STEPS = 12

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
    double* centre      # the tilts where the other normals are averaged out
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


cdef void _nudge(vec tilts, const_vec a, const_vec step, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double x
    for i in range(m // LANES):
        for k in range(LANES):
            x = a[i * LANES + k] * step[k]
            tilts[i * LANES + k] *= 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0)))


cdef void _solve(Batch* o, const double* w, vec z, vec slope, bint is_tilted) noexcept nogil:
    """Take z to the root of h, the log of the gains over the losses; set the tilts and terms.

    If ``is_tilted``, the tilts are already those of the first z.
    """
    cdef Terms gains, losses
    cdef Lanes step
    cdef Py_ssize_t k, count, m = o.m
    cdef const double* a = o.loads
    cdef double* tilts = o.tilts
    cdef double x
    cdef bint moving
    for count in range(MOST_ROOT_STEPS):
        if count or not is_tilted:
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


cdef void _find_chances(vec out, Batch* o, const_vec z, const_vec slope) noexcept nogil:
    """Each flow's probability, under its own measure, of the side that is out of the money."""
    cdef Lanes live, density, outward
    cdef Py_ssize_t i, k, at, m = o.m
    cdef const double* a = o.loads
    cdef const double* tilts = o.tilts
    cdef double x, tail
    for k in range(LANES):
        live[k] = o.live[k]
        density[k] = live[k] * vnpdf(z[k])
        outward[k] = copysign(1.0, o.side[k] * slope[k])
    for i in range(m // LANES):
        for k in range(LANES):
            at = i * LANES + k
            x = outward[k] * (a[at] - z[k])
            tail = tilts[at] * density[k] * vmills(fabs(x))
            out[at] = select(x > 0.0, live[k] - tail, tail)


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
