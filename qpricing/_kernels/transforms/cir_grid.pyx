"""The exact transform of Black-Scholes with a correlated CIR rate, by finite differences.

Once the affine transform exp(A + C r) is divided out, what remains solves, in y = sqrt(r),

    dg/dtau = eta^2 g'' / 8 + ((4 kappa theta - eta^2) / (8 y) + (eta^2 C - kappa) y / 2 + p / 2) g'
              + p C y g,

from g = 1, where p = z rho sigma eta. Nodes are even in sqrt(y) and steps in sqrt(tau), so that
the error has an expansion in even powers, and a few small grids are extrapolated.
"""

import numpy as np

from libc.math cimport M_PI, ceil, fabs, log, sqrt
from libc.stdlib cimport free, malloc

from qpricing._kernels.maths.cmath cimport cexp, clog, cnorm, cscale, cshift
from qpricing._kernels.maths.vmath cimport (
    CACHE_LINE, aligned, const_vec, make_complex, vdecay, vec, vexp, vmax, vmin,
)
from qpricing._kernels.transforms.cir cimport CirTransform
from qpricing._kernels.transforms.complexes cimport Complexes, get, put
from qpricing._kernels.transforms.lanes cimport ROW, eliminate, lane, substitute
from qpricing._kernels.transforms.tilted cimport Factor, at_once, coefficient
from qpricing._kernels.transforms.transform cimport BATCH, Transform

cdef extern from *:
    # of mean reversion that still add steps; C has long settled by then
    const double MOST_EFOLDS "50.0"
    # the rate leaves the grid with a chance of about tol over this,
    const double TAIL_MARGIN "10.0"
    const double LEAST_TAIL_ODDS "1e4"  # and of one in this many however loose the tolerance
    # at a low volatility the grid still extends by this share of the drift,
    const double DRIFT_REACH "0.3"
    const double LEVEL_REACH "1e-3"  # by this share of the root of today's rate,
    const double LEAST_REACH "1e-9"  # and by this, so that its nodes stay apart
    const double BATCH_SHARE "0.5"  # of the tolerance that is left; later batches weigh ever less
    # of the whole tolerance, so that no batch is asked the impossible
    const double LEAST_SHARE "0.01"
    # of the change between grids; a smaller one may be an accident
    const double FASTEST_FALL "0.02"
    # of the tolerance; all the terms of a series then stay far below it
    const double NEGLIGIBLE_SHARE "1e-6"

cdef enum:
    LEVELS = 11  # grids, each a third or a half finer than the last
    DEPTH = 4    # grids that one extrapolation uses
    CELLS = 5    # of the coarsest grid, of which the others are multiples
    NODES = 321  # of the finest
    POINTS = 8   # of the interpolation at today's rate
    MOST_BATCHES = 24  # bounds the time that a slowly decaying transform may take

cdef int[LEVELS] MULTIPLES
MULTIPLES[:] = [2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64]

cdef struct Node:
    # The weights of the lower and the upper neighbour in the real part of the operator, and in g'.
    double y
    double below
    double above
    double below_slope
    double above_slope


class Unconverged(Exception):
    """The grids did not reach the tolerance, or the transform decays too slowly for them."""


cdef inline void _eliminate(
    Node s, double half, double mean, const Complexes* c, const Complexes* p, const Complexes* pc,
    const_vec f, const_vec before, vec kept,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double complex drift, below, above
    for i in range(BATCH):
        drift = cscale(get(c, i), s.y) + get(p, i)
        below = cshift(cscale(drift, s.below_slope), half * s.below)
        above = cshift(cscale(drift, s.above_slope), half * s.above)
        eliminate(i, below, cshift(cscale(get(pc, i), s.y - mean) - below - above, 1.0), above,
                  f, before, kept)


cdef void _lay_nodes(
    Node* nodes, Py_ssize_t n, double low, double high, const Factor* rate
) noexcept nogil:
    """Place n nodes evenly in sqrt(y) from ``low`` to ``high``, with their weights."""
    cdef double inflow = rate.p.kappa * rate.p.theta
    cdef double diffusion = 0.125 * rate.p.sigma * rate.p.sigma
    cdef double left, right, y, curvature, drift, lower, upper
    cdef Py_ssize_t j
    for j in range(n):
        y = low + (high - low) * j / (n - 1)
        nodes[j].y = y * y
    for j in range(n):
        y = nodes[j].y
        left = y - nodes[j - 1].y if j else 0.0
        right = nodes[j + 1].y - y if j < n - 1 else 0.0
        # At the ends g is taken as linear in y.
        curvature = 2.0 * diffusion if left and right else 0.0
        nodes[j].below_slope = -(right or left) / (left * (left + right)) if left else 0.0
        nodes[j].above_slope = (left or right) / (right * (left + right)) if right else 0.0
        if y > 0.0:
            drift = (0.5 * inflow - diffusion) / y - 0.5 * rate.p.kappa * y
            lower = drift - (curvature / right if curvature else 0.0)
            upper = drift + (curvature / left if curvature else 0.0)
            nodes[j].below = nodes[j].below_slope * lower
            nodes[j].above = nodes[j].above_slope * upper
        else:  # only the inflow acts at 0, where g is linear in r
            nodes[j].below = nodes[j].above_slope = 0.0
            nodes[j].above = inflow / (right * right)


cdef void _interpolate(
    const Node* nodes, Py_ssize_t n, double y, const double* f, const Complexes* gauge, Complexes* g
) noexcept nogil:
    """Lagrange's formula at y, times the exponential of ``gauge``."""
    cdef Complexes total
    cdef Py_ssize_t first = 0, i, j
    cdef double weight
    while first + POINTS < n and nodes[first + POINTS // 2].y < y:
        first += 1
    for i in range(BATCH):
        total.re[i] = total.im[i] = 0.0
    for j in range(first, first + POINTS):
        weight = 1.0
        for i in range(first, first + POINTS):
            if i != j:
                weight *= (y - nodes[i].y) / (nodes[j].y - nodes[i].y)
        for i in range(BATCH):
            put(&total, i, get(&total, i) + cscale(lane(f + j * ROW, i), weight))
    for i in range(BATCH):
        put(&total, i, get(&total, i) * cexp(get(gauge, i)))
    g[0] = total


cdef void _extrapolate(const Complexes* solved, Py_ssize_t last, Complexes* limit) noexcept nogil:
    """Richardson's limit, in the squared step, of the last DEPTH grids."""
    cdef Py_ssize_t first = max(last + 1 - DEPTH, 0)
    cdef Py_ssize_t level, i
    cdef double weight
    for i in range(BATCH):
        limit.re[i] = limit.im[i] = 0.0
    for level in range(first, last + 1):
        weight = 1.0
        for i in range(first, last + 1):
            if i != level:
                weight /= 1.0 - <double> (MULTIPLES[i] * MULTIPLES[i]) / (
                    MULTIPLES[level] * MULTIPLES[level])
        for i in range(BATCH):
            put(limit, i, get(limit, i) + cscale(get(solved + level, i), weight))


cdef class GridTransform(CirTransform):
    """It serves a series, at even steps in u, and raises Unconverged for anything else.

    ``pieces`` holds the times and the values of the asset's volatility. ``errors`` gathers the
    estimated error of each expiry's damped price, which should stay below ``tol``; the finest
    grid may add up to ``slack`` for each batch.
    """

    cdef const double[:, ::1] pieces
    cdef double[::1] missed
    cdef readonly object errors
    cdef double tol, slack
    cdef bint digital, failed

    def __init__(self, affine, pieces, double tol, double slack, bint digital):
        CirTransform.__init__(self, *affine)
        self.pieces = pieces
        self.missed = self.errors = np.zeros(self.count)
        self.tol = tol
        self.slack = slack
        self.digital = digital

    cdef int log_values(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Py_ssize_t n
    ) except -1 nogil:
        self.failed = n != BATCH or u[n - 1] > MOST_BATCHES * BATCH * (u[1] - u[0])
        if not self.failed:
            Transform.log_values(self, e, u, re, im, n)
        if self.failed:
            with gil:
                raise Unconverged
        return 0

    cdef void _march(
        self, double expiry, const_vec u, const Factor* rate, Py_ssize_t multiple, double mean,
        const Node* nodes, double* f, Complexes* gauge,
    ) noexcept nogil:
        """Solve for g over exp(gauge), the integral of p C mean; each piece has its own steps."""
        cdef Complexes c, p, pc
        cdef Py_ssize_t n = CELLS * multiple + 1
        cdef Py_ssize_t piece, step, steps, i, j
        cdef double* kept = f + (NODES + 2) * ROW
        cdef double eta = rate.p.sigma, late = expiry, early, load, start, half
        cdef double count = 1.0 + sqrt(vmin((rate.p.kappa + eta) * expiry, MOST_EFOLDS))
        for j in range(n):
            for i in range(BATCH):
                f[j * ROW + i], f[j * ROW + BATCH + i] = 1.0, 0.0
        for i in range(BATCH):
            gauge.re[i] = gauge.im[i] = 0.0
        for i in range(2 * ROW):
            kept[i - 2 * ROW] = 0.0
        for piece in range(self.pieces.shape[1] - 1, -1, -1):
            early = self.pieces[0, piece - 1] if piece else 0.0
            if early >= late:
                continue
            load = self.rho_spot * eta * self.pieces[1, piece]
            steps = multiple * <Py_ssize_t> ceil(count * sqrt((late - early) / expiry))
            for step in range(steps):
                start = (late - early) * step * step / (steps * steps)
                half = (late - early) * (step + 0.5) / (steps * steps)
                coefficient(rate, at_once(expiry - late + start + half), &c)
                # The rows are those of 1 - half times the operator.
                for i in range(BATCH):
                    put(&p, i, make_complex(-0.25 * half * load, -0.5 * half * load * u[i]))
                    put(&pc, i, cscale(get(&p, i) * get(&c, i), 2.0))
                    put(&c, i, cscale(get(&c, i), -0.5 * half * eta * eta))
                    put(gauge, i, get(gauge, i) - cscale(get(&pc, i), 2.0 * mean))
                for j in range(n):
                    _eliminate(nodes[j], -half, mean, &c, &p, &pc, f + j * ROW,
                               kept + 2 * (j - 1) * ROW, kept + 2 * j * ROW)
                substitute(kept, f, n, 1.0)
            late = early

    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil:
        cdef Node[NODES] nodes
        cdef Complexes[LEVELS] solved
        cdef Complexes gauge, limit, previous
        cdef double[BATCH] weights
        cdef Py_ssize_t level, i, n
        cdef double t = self.expiries[e]
        cdef double span = vdecay(rate.p.kappa, t)
        cdef double eta = rate.p.sigma
        cdef double start = sqrt(rate.p.v0)
        cdef double left = rate.p.v0 * vexp(-rate.p.kappa * t)
        cdef double end = sqrt(left + rate.p.kappa * rate.p.theta * span)
        cdef double deviations = sqrt(2.0 * log(TAIL_MARGIN / self.tol + LEAST_TAIL_ODDS))
        cdef double reach = 0.5 * eta * sqrt(span) * (deviations + 0.5 * sqrt(self._gaussian(e)))
        reach = vmax(reach, DRIFT_REACH * fabs(end - start) + LEVEL_REACH * start + LEAST_REACH)
        cdef double low = sqrt(vmax(vmin(start, end) - reach, 0.0))
        cdef double high = sqrt(vmax(start, end) + reach)
        cdef double change = 0.0, before = 0.0, error = 0.0
        for i in range(BATCH):
            weights[i] = 1.0 / (u[i] * u[i] + 0.25)
            weights[i] = sqrt(weights[i]) if self.digital else weights[i]
            weights[i] *= vexp(out.re[i]) * (u[1] - u[0]) / M_PI
        cdef double unspent = self.tol - self.missed[e]
        cdef double allowance = vmax(BATCH_SHARE * unspent, LEAST_SHARE * self.tol)
        cdef double last = vmax(allowance, self.slack)
        cdef double* room = <double*> malloc(((3 * NODES + 2) * ROW + CACHE_LINE) * sizeof(double))
        self.failed = True
        if room == NULL:
            return
        cdef double* f = aligned(room)
        for level in range(LEVELS):
            n = CELLS * MULTIPLES[level] + 1
            _lay_nodes(nodes, n, low, high, rate)
            self._march(t, u, rate, MULTIPLES[level], 0.5 * (start + end), nodes, f, &gauge)
            _interpolate(nodes, n, start, f, &gauge, &solved[level])
            _extrapolate(solved, level, &limit)
            before, change = change, 0.0
            for i in range(BATCH if level else 0):
                change += weights[i] * sqrt(cnorm(get(&limit, i) - get(&previous, i)))
            previous = limit
            error = vmax(change, FASTEST_FALL * before)
            if level >= 2 and error <= (allowance if level < LEVELS - 1 else last):
                self.failed = False
                self.missed[e] += error
                break
        free(room)
        for i in range(BATCH):
            # A value that weighs nothing need not have converged, and is left as it was.
            if weights[i] * (1.0 + sqrt(cnorm(get(&limit, i)))) > NEGLIGIBLE_SHARE * self.tol:
                put(out, i, get(out, i) + clog(get(&limit, i)))
