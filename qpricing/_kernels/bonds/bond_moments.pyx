"""Raw moments of a sum of bonds in double-double arithmetic, over every multiset of its flows.

Cumulants cancel about log10(2 / volatility) digits of these per order. Rounding in the inputs,
and the error of a fixed integration scheme, only perturb the law slightly and do not matter.
Both functions return (2, order): the moments' leading and trailing parts.
"""

import numpy as np

from libc.math cimport exp, fabs, sqrt

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.double_double cimport Wide, add, over, pair, scaled, times, wide
from qpricing._kernels.maths.sums cimport add_scaled
from qpricing._kernels.maths.vmath cimport vdecay, vexpm1, vmin

cdef extern from *:
    const double LARGEST_LOG "30.0"  # of a covariance; a larger one is cut, to keep the rest finite
    const double NOISE "1e-14"  # a variance below this share of the largest is rounding
    const double TAYLOR_REACH "0.01"  # within it, TAYLOR_TERMS of exp(x) give 32 digits

cdef enum:
    LONG_ROW = 100_000  # products in a row of the root; a shorter one needs no checkpoint
    USUAL_RANK = 16  # room for more pivots is made as they come
    LANES = 32  # multisets whose Riccati equations are solved side by side
    MOST = 64  # moments
    SHALLOW = 2  # with no more flows than this to add, a multiset is too quick for a checkpoint
    TAYLOR_TERMS = 12  # of exp(x); see TAYLOR_REACH
    MOST_HALVINGS = 20  # enough for any x whose exponential is finite

cdef enum:  # the columns of a factor, as in transforms/unspanned.pyx
    BETA, DELTA, V0, KAPPA, THETA, ETA, RHO, COLUMNS


cdef object _finish(Wide* sums, Py_ssize_t count):
    """Turn the sums over multisets, each over its multiplicities' factorials, into moments."""
    result = np.empty((2, count))
    cdef Wide factorial = pair(1.0, 0.0), moment
    cdef Py_ssize_t n
    for n in range(count):
        factorial = scaled(factorial, n + 1)
        moment = times(sums[n], factorial)
        result[0, n], result[1, n] = moment.hi, moment.lo
    return result


cdef int _extend(
    const double* excess, Py_ssize_t flows, Wide* gains, Wide value, Py_ssize_t last, double run,
    Wide* sums, Py_ssize_t left,
) except -1 nogil:
    """Add the multisets that extend one of this value; flow j would multiply it by gains[j]."""
    cdef Py_ssize_t i, j
    cdef Wide first = over(gains[last], run + 1.0)
    cdef Wide total = first
    if left > SHALLOW:
        checkpoint()
    for j in range(last + 1, flows):
        total = add(total, gains[j])
    sums[0] = add(sums[0], times(value, total))
    for j in range(last, flows if left > 1 else 0):
        for i in range(j, flows):
            gains[flows + i] = add(gains[i], scaled(gains[i], excess[j * flows + i]))
        _extend(
            excess, flows, gains + flows, times(value, first if j == last else gains[j]), j,
            run + 1.0 if j == last else 1.0, sums + 1, left - 1,
        )
    return 0


def lognormal(const double[::1] weights, const double[:, ::1] excess, Py_ssize_t count):
    """Of lognormals with mean 1, whose covariance matrix is ``excess``."""
    cdef Py_ssize_t flows = weights.shape[0], i
    cdef double[::1] memory = np.zeros(2 * (count + 1) * (flows + 1))
    cdef Wide* sums = <Wide*> &memory[0]
    for i in range(flows):
        sums[count + i].hi = weights[i]
    with nogil:
        _extend(&excess[0, 0], flows, sums + count, pair(1.0, 0.0), 0, 0.0, sums, count)
    return _finish(sums, count)


cdef struct Lanes:
    double hi[LANES]
    double lo[LANES]

cdef struct Queue:
    # Multisets that wait for their Riccati equations to be solved side by side.
    Py_ssize_t size
    Py_ssize_t factors
    Py_ssize_t flows
    Py_ssize_t steps
    double expiry
    const double* rows      # the factors, as in ``unspanned``
    const double* weights
    const double* loads     # (factor, flow)
    Lanes* powers           # p and q for each factor
    Wide value[LANES]
    Py_ssize_t order[LANES]
    Wide sums[MOST]


cdef inline Wide _at(const Lanes* x, Py_ssize_t i) noexcept nogil:
    cdef Wide value
    value.hi, value.lo = x.hi[i], x.lo[i]
    return value


cdef inline void _put(Lanes* x, Py_ssize_t i, Wide value) noexcept nogil:
    x.hi[i], x.lo[i] = value.hi, value.lo


cdef void _add_factor(Queue* q, Py_ssize_t f, Lanes* out) noexcept nogil:
    """Add a factor's part of the log moments, by the classical Runge-Kutta scheme."""
    cdef const double* row = q.rows + COLUMNS * f
    cdef Lanes p = q.powers[2 * f], logs = out[0], force, d, trial, ahead
    cdef double h = q.expiry / q.steps
    cdef double tilt = row[ETA] * row[RHO]
    cdef double t, decay, speed, share, reach
    cdef double half_square = 0.5 * row[ETA] * row[ETA]
    cdef double level = row[KAPPA] * row[THETA]
    cdef Py_ssize_t step, stage, i
    cdef Wide x, slope
    for i in range(LANES):
        x = add(times(_at(&p, i), _at(&p, i)), scaled(_at(&q.powers[2 * f + 1], i), -1.0))
        _put(&force, i, x)
        d.hi[i] = d.lo[i] = 0.0
    for step in range(q.steps):
        trial = d
        ahead = d
        for stage in range(4):
            t = h * (step + 0.5 * ((stage + 1) // 2))
            decay = exp(-row[BETA] * t)
            speed = row[KAPPA] + tilt * row[DELTA] * vdecay(row[BETA], t)
            share = h / (6.0 if stage % 3 == 0 else 3.0)
            reach = h * (0.5 if stage < 2 else 1.0)
            for i in range(LANES):
                x = _at(&trial, i)
                slope = add(scaled(x, half_square), scaled(_at(&p, i), -tilt * decay))
                slope = times(add(slope, pair(-speed, 0.0)), x)
                slope = add(slope, scaled(_at(&force, i), 0.5 * decay * decay))
                _put(&logs, i, add(_at(&logs, i), scaled(x, level * share)))
                _put(&ahead, i, add(_at(&ahead, i), scaled(slope, share)))
                _put(&trial, i, add(_at(&d, i), scaled(slope, reach)))
        d = ahead
    for i in range(LANES):
        _put(out, i, add(_at(&logs, i), scaled(_at(&d, i), row[V0])))


cdef Wide _exp(Wide x) noexcept nogil:
    """exp(x) by halving, Taylor's series and squaring."""
    cdef int halvings = 0, n, _
    cdef Wide excess = pair(0.0, 0.0)
    while fabs(x.hi) > TAYLOR_REACH and halvings < MOST_HALVINGS:
        x = scaled(x, 0.5)
        halvings += 1
    for n in range(TAYLOR_TERMS, 0, -1):
        excess = over(add(x, times(x, excess)), n)
    for _ in range(halvings):
        excess = add(scaled(excess, 2.0), times(excess, excess))
    return add(excess, pair(1.0, 0.0))


cdef int _flush(Queue* q) except -1 nogil:
    """Solve the queued multisets, and add each to the sum of its order."""
    cdef Lanes logs
    cdef Py_ssize_t i
    for i in range(LANES):
        logs.hi[i] = logs.lo[i] = 0.0
    for i in range(q.factors):
        checkpoint()
        _add_factor(q, i, &logs)
    for i in range(q.size):
        q.sums[q.order[i]] = add(q.sums[q.order[i]], times(q.value[i], _exp(_at(&logs, i))))
    q.size = 0
    return 0


cdef int _enqueue(
    Queue* q, Wide* powers, Wide value, Py_ssize_t last, double run, Py_ssize_t order,
    Py_ssize_t count,
) except -1 nogil:
    """Queue a multiset, with its p and q in ``powers``, and all that extend it."""
    cdef Py_ssize_t width = 2 * q.factors
    cdef Py_ssize_t j, f
    cdef double b, repeats
    for f in range(width):
        _put(&q.powers[f], q.size, powers[f])
    q.value[q.size], q.order[q.size] = value, order
    q.size += 1
    if q.size == LANES:
        _flush(q)
    for j in range(last, q.flows if order < count else 0):
        for f in range(q.factors):
            b = q.loads[f * q.flows + j]
            powers[width + 2 * f] = add(powers[2 * f], wide(b, 0.0))
            powers[width + 2 * f + 1] = add(powers[2 * f + 1], scaled(wide(b, 0.0), b))
        repeats = run + 1.0 if j == last else 1.0
        _enqueue(q, powers + width, over(scaled(value, q.weights[j]), repeats), j, repeats,
                 order + 1, count)
    return 0


def unspanned(
    const double[::1] weights, const double[:, ::1] loads, const double[::1] numeraire,
    const double[:, ::1] factors, double expiry, Py_ssize_t steps, Py_ssize_t count,
):
    """Of bonds over their forwards under unspanned volatility, given their b as (factor, flow).

    The measure is that of the bond whose b are ``numeraire``.
    """
    if count >= MOST:
        raise ValueError("too many moments")
    cdef Queue q
    cdef Py_ssize_t f, n
    cdef double[::1] memory = np.zeros(4 * factors.shape[0] * (LANES + count + 1))
    q.size, q.factors, q.flows, q.steps = 0, factors.shape[0], weights.shape[0], steps
    q.expiry, q.rows, q.weights, q.loads = expiry, &factors[0, 0], &weights[0], &loads[0, 0]
    q.powers = <Lanes*> &memory[0]
    cdef Wide* powers = <Wide*> (q.powers + 2 * q.factors)
    for f in range(q.factors):
        powers[2 * f] = wide(numeraire[f], 0.0)
        powers[2 * f + 1] = scaled(powers[2 * f], numeraire[f])
    for n in range(MOST):
        q.sums[n] = pair(0.0, 0.0)
    with nogil:
        _enqueue(&q, powers, pair(1.0, 0.0), 0, 0.0, 0, count)
        _flush(&q)
    return _finish(&q.sums[1], count)


cdef void _from_logs(double* covariances, Py_ssize_t count) noexcept nogil:
    """Turn the covariances of logs into those of lognormal variables of mean 1."""
    cdef Py_ssize_t i
    for i in range(count):
        covariances[i] = vexpm1(vmin(covariances[i], LARGEST_LOG))


cdef Py_ssize_t _largest(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, best = 0
    for i in range(count):
        best = i if values[i] > values[best] else best
    return best


def cholesky(const double[:, :] loads):
    """Factor the covariance of lognormal bonds down to rounding, forming only the pivots' rows.

    Returns the pivots, the root as (pivot, bond), and what it leaves of each bond's variance.
    """
    cdef Py_ssize_t count = loads.shape[1], rank = 0, f, i, j, pivot
    left, rows, pivots = np.zeros(count), np.zeros((USUAL_RANK, count)), np.empty(count, np.intp)
    cdef Py_ssize_t[::1] earlier = pivots
    cdef double[::1] variances = left
    cdef double[:, ::1] root = rows
    cdef double* row
    cdef double noise, scale
    for f in range(loads.shape[0]):
        for i in range(count):
            variances[i] += loads[f, i] * loads[f, i]
    _from_logs(&variances[0], count)
    pivot = _largest(&variances[0], count)
    noise = NOISE * variances[pivot]
    while variances[pivot] > noise:
        if rank == root.shape[0]:
            root = rows = np.concatenate([rows, np.zeros_like(rows)])
        with nogil:
            if count * (rank + loads.shape[0]) > LONG_ROW:
                checkpoint()
            row, scale = &root[rank, 0], 1.0 / sqrt(variances[pivot])
            for f in range(loads.shape[0]):
                for i in range(count):
                    row[i] += loads[f, pivot] * loads[f, i]
            _from_logs(row, count)
            for j in range(rank):
                add_scaled(row, &root[j, 0], -root[j, pivot], count)
            for i in range(count):
                row[i] *= scale
                variances[i] -= row[i] * row[i]
            variances[pivot] = 0.0
            for j in range(rank):  # rounding would spoil the triangle
                row[earlier[j]] = 0.0
            earlier[rank] = pivot
            pivot, rank = _largest(&variances[0], count), rank + 1
    return pivots[:rank], rows[:rank], abs(left)
