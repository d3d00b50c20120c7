"""Options on a sum of correlated lognormals, such as a coupon bond less its strike.

The factors are turned so that the first is normal to the exercise boundary at its likeliest
point. Conditioning on it gives a lower bound, which is exact if there is no other factor;
``sparse_grid`` adds the rest.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, fmin, log, sqrt
from libc.string cimport memcpy

from qpricing._kernels.bonds.lognormal_sums cimport (
    DEPTH, WIDTH, dot, exercise, rotate, row_norms, set_line, spread,
)
from qpricing._kernels.bonds.sparse_grid cimport Option, beyond_bound, tilt
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport ROUNDING, SMALL_SQUARED, TINY
from qpricing._kernels.maths.vmath cimport vmax, vmin, vnpdf

cdef extern from *:
    # for no flows of one sign; the ratio of two totals stays finite
    const double LEAST_TOTAL "1e-150"
    # a smaller turn is not worth a new root; the grid makes up for it
    const double ANGLE_TOL "3e-3"
    const double REMOTE "1e-30"  # a chance of exercise so small that the bound is the value
    const double VARIANCE_FLOOR "1e-34"  # per squared size of the flows; its root is below rounding

cdef enum:
    OPTIONS_PER_CHECK = 16  # with one factor, an option costs only some checkpoints' time
    MANY_FACTORS = 32  # beyond this, BLAS should sum over them for every pair of flows
    MOST_PAIRED = 2048  # flows, whose covariance matrix then takes 32 MB
    MOST_TURNS = 6  # of the first factor; any direction gives a valid bound
    VECTORS = 7  # of an Option besides its loads and scratch: five, and room to spare

cdef enum:  # the tasks of ``evaluate``
    PRICE, BOUNDS, MOMENTS, ROOTS


cdef bint _turn_to(Option* o, const double* g, double slack=0.0) noexcept nogil:
    """Turn the first factor to the gradient of the terms g, if the angle exceeds ``slack``."""
    cdef Py_ssize_t j
    cdef double aside = 0.0
    for j in range(o.r):
        o.axis[j] = dot(g, o.loads + j * o.m, o.m)
        aside += o.axis[j] * o.axis[j] if j else 0.0
    if sqrt(aside) < slack * fabs(o.axis[0]):
        return False
    rotate(o.loads, o.m, o.r, o.axis, o.work)
    return True


cdef double _bound(Option* o, double start) noexcept nogil:
    """The value given the first factor alone."""
    set_line(&o.line, o.w)
    exercise(&o.line, o.w, start, o.side, o.p)
    return o.side * dot(o.w, o.p, o.m)


cdef double _remoteness(Option* o) noexcept nogil:
    """Roughly a bound on the probability of the less likely outcome, under any flow's measure."""
    cdef Py_ssize_t i
    cdef double gain = LEAST_TOTAL, loss = LEAST_TOTAL, widest = SMALL_SQUARED
    row_norms(o.loads, o.m, o.r, o.work)
    for i in range(o.m):
        gain += vmax(o.w[i], 0.0)
        loss += vmax(-o.w[i], 0.0)
        widest = vmax(widest, o.work[i])
    return vnpdf(vmax(fabs(log(gain / loss)) / sqrt(widest) - sqrt(widest), 0.0))


cdef double _converge(Option* o, double target, double* error) except? -1.0 nogil:
    """The lower bound across the boundary's likeliest point, plus what it misses."""
    cdef double value, remoteness, floor
    cdef Py_ssize_t turn
    o.root = 0.0
    if o.r == 1:
        return _bound(o, 0.0)
    _turn_to(o, o.w)
    for turn in range(MOST_TURNS):
        value = _bound(o, o.root)
        if o.line.nearest < INFINITY:
            o.root = o.line.nearest
        tilt(o.w, o.loads, o.root, o.g, o.m)
        if o.line.nearest == INFINITY or turn == MOST_TURNS - 1:
            break
        if not _turn_to(o, o.g, ANGLE_TOL):
            break
    remoteness = _remoteness(o)
    if remoteness < REMOTE:
        return value
    value += beyond_bound(o, remoteness, target, error)
    if o.wary:  # at extreme volatilities the rules may miss much; a lower bound then shows it
        _turn_to(o, o.w)
        floor = _bound(o, 0.0)
        if not value >= floor - error[0]:
            error[0] = INFINITY
        value = floor if not value >= floor else value
    return value


cdef double _root(Option* o, double reach, double* sign) noexcept nogil:
    """The root nearest 0, and the sign of the slope there; see ``evaluate``."""
    set_line(&o.line, o.w)
    o.line.reach = vmax(o.line.reach, reach)
    exercise(&o.line, o.w, 0.0, 1.0, NULL)
    cdef double root = o.line.nearest
    cdef Py_ssize_t i
    if root == INFINITY:
        tilt(o.w, o.loads, 0.0, o.g, o.m)
        sign[0] = 0.0
        for i in range(o.m):
            sign[0] += o.g[i]
    else:
        exercise(&o.line, o.w, root, 1.0, NULL)  # once more, for the last digits
        root = o.line.nearest if o.line.nearest < INFINITY else root
        tilt(o.w, o.loads, root, o.g, o.m)
        sign[0] = dot(o.g, o.loads, o.m)
    sign[0] = 1.0 if sign[0] > 0.0 else -1.0
    return root


cdef object _padded_covariance(const double[:, ::1] loads):
    """The covariance of the logs, with the flows padded as an Option's are."""
    cdef Py_ssize_t flows = loads.shape[1]
    padded = np.zeros((loads.shape[0], (flows + WIDTH - 1) // WIDTH * WIDTH))
    padded[:, :flows] = loads
    return padded.T @ padded


def evaluate(
    str task, const double[::1] weights, const Py_ssize_t[::1] starts, const double[:, ::1] loads,
    const double[::1] signs, double target=0.0, const double[:, :, ::1] rules=None,
):
    """Return two figures for each option, which pays max(sign * sum, 0), as (2, option).

    Option c has the flows ``starts[c]:starts[c + 1]``. ``loads`` is (factor, flow), for every
    flow or for those of one option if all are alike. By ``task`` the figures are

    - "price": the value and its error. With several factors it needs a ``target`` for the error
      and ``rules``, the nodes and weights (level, 2, node) of the ``sparse_grid`` rules;
    - "bounds": the lower and the upper bound of conditioning;
    - "moments": the mean and the variance of the sum;
    - "roots": for one factor, the root nearest 0 and the sign of the slope there, or infinity and
      the sign of the sum. Roots are sought at least as far out as ``target``.
    """
    cdef int mode = ("price", "bounds", "moments", "roots").index(task)
    cdef Py_ssize_t count = starts.shape[0] - 1
    cdef Py_ssize_t r = loads.shape[0]
    cdef Py_ssize_t c, i, j, n, first, m = 0
    cdef bint shared = loads.shape[1] != weights.shape[0]
    cdef double total, size, value, other, ceiling, floor
    cdef Option o
    cdef double[:, ::1] covariance
    for c in range(count):
        m = max(m, starts[c + 1] - starts[c] + WIDTH)
    result = np.empty((2, count))
    cdef double[:, ::1] out = result
    cdef double[::1] memory = np.empty((r + DEPTH + VECTORS) * m + r + 1)
    o.r = max(r, 1)
    if mode == PRICE and r > 1:
        o.rules = &rules[0, 0, 0]
    o.covariance = NULL
    cdef bint alike = shared or count == 1
    if mode == PRICE and alike and r > MANY_FACTORS and loads.shape[1] <= MOST_PAIRED:
        covariance = _padded_covariance(loads)
        o.covariance = &covariance[0, 0]
    with nogil:
        for c in range(count):
            if r > 1 or c % OPTIONS_PER_CHECK == 0:
                checkpoint()
            first = starts[c]
            n = starts[c + 1] - starts[c]
            o.m = o.line.m = m = (n + WIDTH - 1) // WIDTH * WIDTH
            o.w = &memory[0]
            o.line.a = o.loads = o.w + m
            o.g = o.loads + o.r * m
            o.p = o.g + m
            o.line.work = o.g + 2 * m
            o.work = o.g + 4 * m
            o.axis = o.work + DEPTH * m
            for i in range((o.r + 1) * m):
                o.w[i] = 0.0
            total = size = other = o.effort = 0.0
            for i in range(n):
                o.w[i] = weights[first + i]
                total += o.w[i]
                size += fabs(o.w[i])
            for j in range(r):
                memcpy(o.loads + j * m, &loads[j, 0 if shared else first], n * sizeof(double))
            o.side = -1.0 if total > 0.0 else 1.0  # the other side follows by parity
            ceiling = 0.5 * (size - fabs(total))
            if mode == MOMENTS:
                out[0, c], out[1, c] = total, spread(o.w, o.loads, m, o.r, 0, TINY, o.work)
                continue
            if mode == ROOTS:
                out[0, c] = _root(&o, target, &out[1, c])
                continue
            if mode == PRICE:
                value = _converge(&o, target, &other)
                other = fmin(other, ceiling) + ROUNDING * size
            else:
                _turn_to(&o, o.w)
                value = _bound(&o, 0.0)
                floor = VARIANCE_FLOOR * size * size
                other = 0.5 * sqrt(spread(o.w, o.loads, m, o.r, 1, floor, o.work))
            value = vmax(vmin(value, ceiling), 0.0)
            total = vmax(signs[c] * total, 0.0)
            out[0, c] = value + total
            out[1, c] = other if mode == PRICE else fmin(value + other, ceiling) + total
    return result
