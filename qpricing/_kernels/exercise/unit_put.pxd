# An American put with strike 1 and expiry 1, under a flat rate, yield and volatility.
#
# Andersen, Lake and Offengenden (2016), "High-performance American option pricing". Its boundary
# is held as depths: at each node, the log of the boundary's limit at expiry over the boundary.

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.floors cimport SMALL, TINY
from qpricing._kernels.maths.sums cimport dot_in_lanes
from qpricing._kernels.maths.vmath cimport (
    const_vec,
    vec,
    vexp,
    vexpm1,
    vlog,
    vlog1p,
    vmax,
    vncdf,
)

cdef enum:
    LANES = 4
    MOST_ROUNDS = 100  # of the iteration
    ROOMS = 5  # arrays of scratch space, each as long as a rule

cdef extern from *:
    const double FIRST_FALL "1.5"  # a guess of the depth near expiry, in deviations


cdef struct Put:
    double rate
    double carry
    double vol
    double limit  # the log of the boundary just before expiry


cdef struct Rule:
    # The roots of ``size`` times ahead, their weights, and the roots of the times then left.
    Py_ssize_t size
    const double* roots
    const double* weights
    const double* lefts


cdef inline void _interpolate(
    const double* depths, Py_ssize_t nodes, const_vec basis, vec out, Py_ssize_t n
) noexcept nogil:
    """The depths at n times; a ``basis``, (node, time), gives their squares."""
    cdef Py_ssize_t i, k
    cdef double square
    for k in range(n):
        out[k] = 0.0
    for i in range(nodes):
        square = depths[i] * depths[i]
        for k in range(n):
            out[k] += square * basis[i * n + k]
    for k in range(n):
        out[k] = sqrt(vmax(out[k], 0.0))


cdef inline void sum_series(
    const double* series, Py_ssize_t terms, double scale, const_vec lefts, vec out, vec room,
    Py_ssize_t n,
) noexcept nogil:
    """The depths at n roots of times left, each scaled, by Clenshaw's sum of their squares."""
    cdef Py_ssize_t i, k
    cdef double later
    for k in range(n):
        out[k], room[k] = 0.0, 0.0
    for i in range(terms - 1, 0, -1):
        for k in range(n):
            later = out[k]
            out[k] = series[i] + (4.0 * scale * lefts[k] - 2.0) * later - room[k]
            room[k] = later
    for k in range(n):
        out[k] = sqrt(vmax(series[0] + (2.0 * scale * lefts[k] - 1.0) * out[k] - room[k], 0.0))


cdef inline void _chances(
    Put put, double side, const_vec heights, const_vec roots, vec cash, vec shares, Py_ssize_t n
) noexcept nogil:
    """N(side d-) and N(side d+), for log spots so high above a level, and roots of times."""
    cdef double vol = side * put.vol, per_vol = 1.0 / vol
    cdef double drift = (put.rate - put.carry) * per_vol - 0.5 * vol, d
    cdef Py_ssize_t k
    for k in range(n):
        d = heights[k] * per_vol / roots[k] + drift * roots[k]
        cash[k] = vncdf(d)
        shares[k] = vncdf(d + vol * roots[k])


cdef inline void weigh_flows(Put put, Rule rule, vec room) noexcept nogil:
    """Start the room with the rule's weights for the interest, and then for the dividends."""
    cdef Py_ssize_t k
    cdef double t
    for k in range(rule.size):
        t = rule.roots[k] * rule.roots[k]
        room[k] = put.rate * rule.weights[k] * vexp(-put.rate * t)
        room[rule.size + k] = put.carry * rule.weights[k] * vexp(-put.carry * t)


cdef inline void guess(Put put, Rule rule, double* depths, Py_ssize_t nodes) noexcept nogil:
    """Depths that run from 0 to that of the perpetual put."""
    cdef double drift = (put.rate - put.carry) / put.vol - 0.5 * put.vol
    cdef double power = (drift + sqrt(drift * drift + 2.0 * put.rate)) / put.vol
    cdef double deepest = vmax(vlog1p(1.0 / (power + SMALL)) + put.limit, SMALL)
    cdef Py_ssize_t i, width = rule.size // nodes
    for i in range(nodes):
        depths[i] = FIRST_FALL * put.vol * rule.roots[(i + 1) * width - 1]
        depths[i] = -deepest * vexpm1(-depths[i] / deepest)


cdef inline double improve(
    Put put, Rule rule, const double* basis, double* depths, Py_ssize_t nodes, double target,
    double* room,
) noexcept nogil:
    """Iterate the paper's system B; return the most by which the put misses its payoff there.

    The rule has a row for each node, whose last time is the expiry. A miss near the expiry
    counts for less, as few paths meet it.
    """
    cdef Py_ssize_t i, k, last, size = rule.size, width = rule.size // nodes
    cdef double* interest = room
    cdef double* dividends = room + size
    cdef double* heights = room + 2 * size
    cdef double* cash = room + 3 * size
    cdef double* shares = room + 4 * size
    cdef double above, below, depth, miss, worst = 0.0
    weigh_flows(put, rule, room)
    for i in range(nodes):
        last = (i + 1) * width - 1
        interest[last] = vexp(-put.rate * rule.roots[last] * rule.roots[last])
        dividends[last] = vexp(-put.carry * rule.roots[last] * rule.roots[last])

    for _ in range(MOST_ROUNDS):
        _interpolate(depths, nodes, basis, heights, size)
        for i in range(nodes):
            depth = depths[i]
            for k in range(i * width, (i + 1) * width):
                heights[k] -= depth
            heights[(i + 1) * width - 1] = put.limit - depth
        _chances(put, 1.0, heights, rule.roots, cash, shares, size)

        # The sums take the place of the first chances, which have been read by then.
        for i in range(nodes):
            cash[i] = dot_in_lanes(interest + i * width, cash + i * width, width, LANES)
            shares[i] = dot_in_lanes(dividends + i * width, shares + i * width, width, LANES)
        for i in range(nodes):
            above, below = cash[i], shares[i]
            heights[i] = fabs(above - vexp(put.limit - depths[i]) * below)
            depths[i] = vmax(put.limit - vlog(vmax(above, TINY) / vmax(below, TINY)), 0.0)
        worst = 0.0
        for i in range(nodes):
            miss = heights[i] * rule.roots[(i + 1) * width - 1]
            worst = miss if miss > worst or miss != miss else worst
        if not worst > target:
            break
    return worst


cdef inline double premium(
    Put put, Rule rule, const double* depths, double log_spot, double* room
) noexcept nogil:
    """What early exercise adds, given the depths at the rule's times, after ``weigh_flows``."""
    cdef Py_ssize_t k, n = rule.size
    for k in range(n):
        room[2 * n + k] = log_spot - put.limit + depths[k]
    _chances(put, -1.0, room + 2 * n, rule.roots, room + 3 * n, room + 4 * n, n)
    cdef double interest = dot_in_lanes(room, room + 3 * n, n, LANES)
    return vmax(interest - vexp(log_spot) * dot_in_lanes(room + n, room + 4 * n, n, LANES), 0.0)
