"""Sums of correlated lognormals with weights of any sign: their roots and their variance.

A sum is that of w_i exp(A_i . x - |A_i|^2 / 2) for independent standard normals x. The loads A
are stored factor by factor, each as a vector of m flows.
"""

from libc.math cimport INFINITY, copysign, expm1, fabs, log, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport HUGE, ROUNDING, SMALL, SMALL_SQUARED, TINY
from qpricing._kernels.maths.vmath cimport const_vec, vec, vexp, vexpm1, vmax, vmin, vncdf

cdef extern from *:
    # deviations beyond the largest load; the tail there is below 1e-38
    const double TAIL_REACH "13.0"
    const double MOST_EXPONENT "600.0"  # leaves a sum of weighted terms room before overflow
    const double CLIPPED_GAP "500.0"  # a larger |h| may come from a clipped term
    const double ROOT_TOL "1e-8"  # a step that ends provably this near a root is taken to reach it
    const double LEAST_STEP "1e-4"  # so that a walk passes a point where h only touches 0
    # on the terms of exp(variance), which foretell the series' order
    const double SERIES_TOL "1e-12"
    # the sum over pairs is preferred only past this many more terms
    const double PAIRS_OVERHEAD "500.0"

cdef enum:
    MOST_STEPS = 2000  # only ends a walk that cannot finish, as on a NaN
    SPARE_ORDERS = 10  # of DEPTH, since the foretold order is rough
    LONG = 128  # flows; a spread of fewer is too quick to need checkpoints


cdef double dot(const_vec x, const_vec y, Py_ssize_t m) noexcept nogil:
    cdef double[WIDTH] s
    cdef Py_ssize_t block, k
    for k in range(WIDTH):
        s[k] = 0.0
    for block in range(m // WIDTH):
        for k in range(WIDTH):
            s[k] += x[block * WIDTH + k] * y[block * WIDTH + k]
    return ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7]))


cdef void set_line(Line* line, const_vec w) noexcept nogil:
    """Find the bounds on h for the loads ``line.a``; they hold for any weights of these signs."""
    cdef double low = INFINITY, high = -INFINITY, bottom = INFINITY, top = -INFINITY
    cdef Py_ssize_t i
    for i in range(line.m):
        if w[i] > 0.0:
            low = vmin(low, line.a[i])
            high = vmax(high, line.a[i])
        elif w[i] < 0.0:
            bottom = vmin(bottom, line.a[i])
            top = vmax(top, line.a[i])
    line.span = vmax(high - bottom, top - low) if low <= high and bottom <= top else 0.0
    line.curvature[0] = 0.25 * (top - bottom) * (top - bottom) + SMALL_SQUARED
    line.curvature[1] = 0.25 * (high - low) * (high - low) + SMALL_SQUARED
    line.reach = TAIL_REACH + vmax(vmax(high, top), -vmin(low, bottom))


cdef void _terms(
    const_vec w, const_vec a, double z, vec gains, vec losses, Py_ssize_t m
) noexcept nogil:
    """The positive and the negative terms of the sum at z, both as sizes."""
    cdef Py_ssize_t i
    cdef double term
    for i in range(m):
        term = w[i] * vexp(vmin(a[i] * (z - 0.5 * a[i]), MOST_EXPONENT))
        gains[i] = vmax(term, 0.0)
        losses[i] = vmax(-term, 0.0)


cdef inline double _total(const_vec x, Py_ssize_t m) noexcept nogil:
    cdef double[WIDTH] s
    cdef Py_ssize_t block, k
    for k in range(WIDTH):
        s[k] = TINY
    for block in range(m // WIDTH):
        for k in range(WIDTH):
            s[k] += x[block * WIDTH + k]
    return ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7]))


cdef double _log_ratio(Line* line, const_vec w, double z, double* slope) noexcept nogil:
    """h(z), the log of the positive terms over the negative ones, and its slope."""
    cdef Py_ssize_t m = line.m
    _terms(w, line.a, z, line.work, line.work + m, m)
    cdef double gain = _total(line.work, m)
    cdef double loss = _total(line.work + m, m)
    slope[0] = dot(line.work, line.a, m) / gain - dot(line.work + m, line.a, m) / loss
    return log(vmax(vmin(gain / loss, HUGE), TINY))


cdef void _add_tail(const_vec a, double root, double weight, vec p, Py_ssize_t m) noexcept nogil:
    """Add each flow's chance of lying outside a root, signed by the root's side."""
    cdef Py_ssize_t i
    cdef double outward = 1.0 if root > 0.0 else -1.0
    for i in range(m):
        p[i] += weight * outward * vncdf(outward * (a[i] - root))


cdef void exercise(Line* line, const_vec w, double start, double side, double* p) noexcept nogil:
    """Find every root, and the probability p that side * F > 0 under each flow's own measure.

    From ``start`` it walks each way by steps that the bounds on h'' prove free of roots. Such
    steps close in on a root as Newton's do. With p NULL only the roots are found.
    """
    cdef Py_ssize_t i, turn, _
    cdef double first_slope, slope, z, h, direction, sign, gap, rate, curvature, step, root, size
    cdef double first = _log_ratio(line, w, start, &first_slope)
    cdef double at_zero = 1.0 if first > 0.0 else -1.0
    cdef bint crossed
    line.nearest = line.second = INFINITY
    if p != NULL:
        for i in range(line.m):
            p[i] = 0.0
    for turn in range(2 if line.span > SMALL else 0):
        direction = 1.0 - 2.0 * turn
        z = start
        h = first
        slope = first_slope
        sign = 1.0 if first > 0.0 else -1.0
        for _ in range(MOST_STEPS):
            gap = vmax(sign * h, 0.0)
            rate = sign * direction * slope
            curvature = line.curvature[sign < 0.0]
            size = sqrt(rate * rate + 2.0 * curvature * gap)
            step = 2.0 * gap / (size - rate) if rate < 0.0 else (size + rate) / curvature
            if gap > CLIPPED_GAP:  # h was clipped, so its slope is unknown
                step, rate = gap / line.span, 0.0
            if direction * z + step > line.reach:
                break
            crossed = (line.curvature[0] + line.curvature[1]) * step * step < -ROOT_TOL * rate
            if crossed:
                z = root = z + direction * step
                h = 0.0
            else:
                step = vmax(step, LEAST_STEP)
                z += direction * step
                h = _log_ratio(line, w, z, &slope)
                crossed = sign * h < 0.0
                root = z - direction * vmin(fabs(h) / vmax(fabs(slope), TINY), step)
            if crossed:
                sign = -sign
                if (root > 0.0) != (direction > 0.0):
                    at_zero = -at_zero
                line.second = vmin(line.second, vmax(fabs(root), fabs(line.nearest)))
                if fabs(root) < fabs(line.nearest):
                    line.nearest = root
                if p != NULL:
                    _add_tail(line.a, root, side * sign * direction, p, line.m)
    if p != NULL and at_zero == side:
        for i in range(line.m):
            p[i] += 1.0


cdef void _add_multiple(vec y, double factor, const_vec x, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        y[i] += factor * x[i]


cdef double rotate(double* loads, Py_ssize_t m, Py_ssize_t r, vec axis, vec work) noexcept nogil:
    """Reflect r factors so that the first lies along ``axis``; return the sine of the angle."""
    cdef Py_ssize_t i, j
    cdef double size = 0.0, rest = 0.0
    for j in range(r):
        size = vmax(size, fabs(axis[j]))
    if not TINY < size < INFINITY:
        return 0.0
    for j in range(r):
        axis[j] /= size
    for j in range(1, r):
        rest += axis[j] * axis[j]
    size = sqrt(rest + axis[0] * axis[0])
    axis[0] += copysign(size, axis[0])
    for i in range(m):
        work[i] = 0.0
    for j in range(r):
        _add_multiple(work, axis[j] / (size * fabs(axis[0])), loads + j * m, m)
    for j in range(r):
        _add_multiple(loads + j * m, -axis[j], work, m)
    for i in range(m):  # so that a small turn keeps the first factor's sign
        loads[i] = -loads[i]
    return sqrt(rest) / size


cdef void row_norms(const_vec loads, Py_ssize_t m, Py_ssize_t r, vec out) noexcept nogil:
    """The variance that r factors give each flow."""
    cdef Py_ssize_t i, j
    for i in range(m):
        out[i] = 0.0
    for j in range(r):
        for i in range(m):
            out[i] += loads[j * m + i] * loads[j * m + i]


cdef struct Series:
    const double* loads
    Py_ssize_t m
    double growth  # bounds the sum of a term's descendants, relative to the term
    double floor
    double total


cdef int _descend(
    Series* s, const_vec parent, vec child, Py_ssize_t low, Py_ssize_t high, double run,
    double weight, int depth,
) except -1 nogil:
    """Add the squares (sum of w A_j A_k ...)^2 / multiplicities! that extend a product."""
    cdef Py_ssize_t i, j, m = s.m
    cdef double count, term
    if m > LONG:
        checkpoint()
    for j in range(high, low - 1, -1):
        count = run + 1.0 if j == high else 1.0
        for i in range(m):
            child[i] = parent[i] * s.loads[j * m + i]
            child[m + i] = fabs(child[i])
        term = _total(child, m)
        s.total += weight / count * term * term
        term = _total(child + m, m)
        if depth > 2 and weight / count * term * term * s.growth > s.floor + ROUNDING * s.total:
            _descend(s, child, child + m, 0, j, count, weight / count, depth - 1)
    return 0


cdef double spread(
    const double* w, const double* loads, Py_ssize_t m, Py_ssize_t r, Py_ssize_t given,
    double floor, double* work,
) except -1.0 nogil:
    """The mean of the sum's variance given its first ``given`` factors (0 or 1), to ``floor``.

    A series of squares does it without cancellation and in time linear in m. With many factors
    the sum over pairs of flows is cheaper.
    """
    cdef Py_ssize_t i, j, k, order = 0
    cdef double largest = 0.0, size = 1.0, terms = 1.0, total = 0.0
    cdef Series s
    row_norms(loads, m, r, work)
    for i in range(m):
        largest = vmax(largest, work[i])
    while size > SERIES_TOL and order < DEPTH:
        order += 1
        size *= largest / order
        terms *= (r + order) / <double> order
    if order < DEPTH - SPARE_ORDERS and terms < PAIRS_OVERHEAD + 2.0 * m * r:
        s.loads = loads
        s.m = m
        s.growth = expm1(largest)
        s.floor = floor
        s.total = 0.0
        _descend(&s, w, work, given, r - 1, 0.0, 1.0, DEPTH)
        return s.total
    for i in range(m):
        if m > LONG:
            checkpoint()
        for k in range(m):
            work[k] = 0.0
        for j in range(given, r):
            _add_multiple(work, loads[j * m + i], loads + j * m, m)
        size = given * loads[i]
        for k in range(m):
            work[k] = vexpm1(work[k]) * vexp(size * loads[k])
        total += w[i] * dot(work, w, m)
    return vmax(total, 0.0)


cdef double spread_of_rest(
    const double* w, const double* covariance, const double* first, Py_ssize_t m, double* work
) noexcept nogil:
    """The sum's variance without its first factor, given the logs' covariance, (m, m).

    Its time does not depend on the number of factors.
    """
    cdef Py_ssize_t i, k
    cdef double total = 0.0, load
    for i in range(m):
        load = first[i]
        for k in range(m):
            work[k] = vexpm1(covariance[i * m + k] - load * first[k])
        total += w[i] * dot(work, w, m)
    return vmax(total, 0.0)
