# The inner loops of ``marching.pyx``. Each runs across the n lanes of one node of x.

from qpricing._kernels.maths.vmath cimport const_vec, vec, vmax

cdef struct Weight:  # of a node of x, in the lane (y, v): one + per_y y + per_v v
    double one, per_y, per_v

cdef struct Row:  # the operators along x at a node; each triple is below, itself and above
    Weight own[3]
    double slope[3]
    double quanto

cdef struct Band:  # a three-point operator across the lanes
    double* lower
    double* middle
    double* upper

cdef struct Lanes:
    double* y
    double* v


cdef inline double weight_in(Weight w, Lanes lanes, Py_ssize_t k) noexcept nogil:
    return w.one + w.per_y * lanes.y[k] + w.per_v * lanes.v[k]


cdef inline double x_times(
    Row row, Lanes lanes, const_vec u, Py_ssize_t k, Py_ssize_t n
) noexcept nogil:
    return (
        weight_in(row.own[0], lanes, k) * u[k - n] + weight_in(row.own[1], lanes, k) * u[k]
        + weight_in(row.own[2], lanes, k) * u[k + n]
    )


cdef inline void add_along_x(
    Row row, Lanes lanes, const_vec u, double kept, double own, vec out, vec slopes, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = kept * out[k] + own * x_times(row, lanes, u, k, n)
        slopes[k] = row.slope[0] * u[k - n] + row.slope[1] * u[k] + row.slope[2] * u[k + n]


cdef inline void _add_two(
    const_vec a0, const_vec a1, const_vec a2, const_vec u, double a, const_vec b0, const_vec b1,
    const_vec b2, const_vec w, double b, Py_ssize_t stride, vec out, Py_ssize_t n,
) noexcept nogil:
    """Its pointers stand apart, since a compiler must be told that so many do not overlap."""
    cdef Py_ssize_t k
    for k in range(n):
        out[k] += a * (a0[k] * u[k - stride] + a1[k] * u[k] + a2[k] * u[k + stride]) + b * (
            b0[k] * w[k - stride] + b1[k] * w[k] + b2[k] * w[k + stride]
        )


cdef inline void add_across(
    Band band, Band cross, const_vec u, const_vec slopes, Py_ssize_t stride, double own,
    double mixed, vec out, Py_ssize_t n,
) noexcept nogil:
    """Add the terms along v or y, and the mixed ones, given the slopes along the other axes."""
    _add_two(
        band.lower, band.middle, band.upper, u, own, cross.lower, cross.middle, cross.upper, slopes,
        mixed, stride, out, n,
    )


cdef inline void slopes_for_y(
    Band v_slope, const_vec u, const_vec slopes, const_vec roots, double xy, double quanto,
    vec out, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = (
            v_slope.lower[k] * u[k - 1] + v_slope.middle[k] * u[k] + v_slope.upper[k] * u[k + 1]
            + xy * roots[k] * (slopes[k] - quanto * u[k])
        )


cdef inline void find_pivots(
    Weight middle, Weight back, Weight ahead, Lanes lanes, const_vec last, vec out, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double fill
    for k in range(n):
        fill = weight_in(back, lanes, k) * weight_in(ahead, lanes, k)
        out[k] = 1.0 / (1.0 - weight_in(middle, lanes, k) - fill * last[k])


cdef inline void eliminate(
    Weight back, Lanes lanes, const_vec right, double length, const_vec multipliers,
    const_vec pivots, const_vec last, vec out, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = pivots[k] * (
            right[k] + length * multipliers[k] + weight_in(back, lanes, k) * last[k]
        )


cdef inline void substitute(
    Weight ahead, Lanes lanes, const_vec pivots, const_vec last, vec out, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] += weight_in(ahead, lanes, k) * pivots[k] * last[k]


cdef inline void substitute_above(
    Weight ahead, Lanes lanes, const_vec pivots, const_vec last, const_vec floor,
    const_vec change, vec out, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double free
    for k in range(n):
        free = out[k] + weight_in(ahead, lanes, k) * pivots[k] * last[k]
        out[k] = vmax(free, floor[k] - change[k])


cdef inline void apply_lift(
    Row row, Lanes lanes, const_vec lift, const_vec floor, double per_length, vec change,
    vec multipliers, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double pushed, lifted
    cdef bint touches
    for k in range(n):
        pushed = multipliers[k] + per_length * (lift[k] - x_times(row, lanes, lift, k, n))
        lifted = change[k] + lift[k]
        touches = lift[k] <= floor[k] - change[k]
        multipliers[k] = vmax(pushed, 0.0) if touches else 0.0
        change[k] = floor[k] if touches else lifted


cdef inline void drain(
    Row row, Lanes lanes, const_vec kept, vec right, vec masses, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double left
    for k in range(n):
        left = kept[k] - x_times(row, lanes, kept, k, n)
        masses[k] += left - right[k]
        right[k] = left


cdef inline void combine(
    vec out, double own, double weight, const_vec u, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = own * out[k] + weight * u[k]


cdef inline void subtract(
    const_vec u, const_vec w, double scale, vec out, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = scale * (u[k] - w[k])


cdef inline void replace(
    vec out, const unsigned char* where, double scale, const_vec u, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double new, old
    for k in range(n):
        new, old = scale * u[k], out[k]
        out[k] = new if where[k] else old
