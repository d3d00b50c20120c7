"""Transforms with a Gaussian volatility, from today or from a later start.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives".
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from qpricing._kernels.maths.cmath cimport cexpm1, cinv, clog1p, cscale, cshift
from qpricing._kernels.maths.square_root cimport SquareRoot, square_root
from qpricing._kernels.maths.systems cimport W, eliminate, lanes
from qpricing._kernels.maths.vmath cimport const_vec, select, vatan2, vec, vmax
from qpricing._kernels.transforms.complexes cimport Complexes, clear, get, put
from qpricing._kernels.transforms.heston cimport HestonTransform
from qpricing._kernels.transforms.riccati cimport Riccati, heston_riccati
from qpricing._kernels.transforms.tilted cimport Chain
from qpricing._kernels.transforms.transform cimport (
    BATCH, BLOW_UP_MARGIN, HOELDER_P, HOELDER_Q, Transform,
)

cdef enum:
    STAGES = 8  # Gauss nodes in a panel
    KEY_GAUSSIAN = 1  # positions in a Key
    KEY_VARIANCE = 5  # likewise
    NODE_WEIGHT = 1  # and in a Node

NODES = STAGES

cdef struct Point:
    # A batch of values of z, and the Riccati equation of each.
    Complexes z, alpha, d, root

cdef struct Model:
    SquareRoot p
    double reversion
    double level

cdef struct Key:
    double length    # of the window over which the return is taken
    double gaussian  # the variance that rates add
    double spread    # (1 - exp(-speed start)) / speed, for the variance's speed before the window
    double mean      # of the root at the start, and
    double tilt      # its slope in z
    double variance  # a rough total

cdef struct Node:
    double remaining, weight, asset, vol, numeraire, drift, noise

cdef struct Closed:
    double complex d, e, lift, span, square, inverse


cdef void _prepare(SquareRoot p, Point* q) noexcept nogil:
    cdef Py_ssize_t i
    cdef Riccati r
    for i in range(BATCH):
        r = heston_riccati(p, get(&q.z, i))
        put(&q.alpha, i, r.alpha)
        put(&q.d, i, r.d)
        put(&q.root, i, r.root)


cdef inline Closed _closed(Model m, const Point* q, Py_ssize_t i, double t) noexcept nogil:
    """D and E without rates, from one exponential."""
    cdef Closed c
    cdef double complex per_d = cinv(get(&q.d, i))
    cdef double complex half = cexpm1(cscale(get(&q.d, i), -0.5 * t))
    cdef double complex h = half * per_d
    cdef double complex scaled
    c.span = -h * cshift(half, 2.0)
    c.square = cscale(h * h, 4.0)
    c.lift = cscale(get(&q.root, i) * c.span, 0.5 * m.p.sigma * m.p.sigma)
    c.inverse = cinv(cshift(c.lift, 1.0))
    scaled = get(&q.alpha, i) * c.inverse
    c.d = scaled * c.span
    c.e = cscale(scaled * c.square, m.level)
    return c


cdef void _finish(
    Model m, Key key, const Point* given, const Complexes* added, const Complexes* extra,
    Complexes* out, double* room,
) noexcept nogil:
    """Add the closed forms to the parts of A and E that rates cause, and average over the start.

    For a real z the moment is finite if ``room`` is positive.
    """
    cdef Point q = given[0]
    cdef Complexes a = added[0], e = extra[0], d, result
    cdef double[BATCH] left
    cdef Py_ssize_t i
    cdef double sigma2 = m.p.sigma * m.p.sigma
    cdef double shape = 2.0 * m.p.kappa * m.p.theta / sigma2
    cdef double scale = 0.5 * sigma2 * key.spread
    cdef double complex z, value, per_d, mean, slope, shrink
    cdef Closed c
    for i in range(BATCH):
        c = _closed(m, &q, i, key.length)
        per_d = cinv(get(&q.d, i))
        z = cshift(cscale(get(&q.z, i), -0.5 * m.p.rho * m.p.sigma), 0.5 * m.p.kappa)
        value = cshift(-(c.span + z * c.square) * c.inverse, key.length)
        value = cscale(value * get(&q.alpha, i) * per_d * per_d, 4.0 * m.level * m.level)
        value = value + cscale(get(&q.root, i), m.p.kappa * m.p.theta * key.length)
        put(&a, i, get(&a, i) + value - cscale(clog1p(c.lift), shape))
        put(&e, i, get(&e, i) + c.e)
        put(&d, i, c.d)
        left[i] = 1.0 + c.lift.real
    for i in range(BATCH):
        mean = cshift(cscale(get(&q.z, i), key.tilt), key.mean)
        slope = get(&e, i)
        shrink = cscale(get(&d, i), -scale)
        value = mean * (mean * get(&d, i) + slope) + cscale(slope * slope, 0.25 * scale)
        value = value * cinv(cshift(shrink, 1.0)) - cscale(clog1p(shrink), shape)
        put(&result, i, get(&a, i) + value)
    out[0] = result
    if room != NULL:
        for i in range(BATCH):
            if q.d.im[i] != 0.0:  # 1 + lift then first vanishes at some angle
                left[i] = vatan2(fabs(q.d.im[i]), m.p.rho * m.p.sigma * q.z.re[i] - m.p.kappa)
                left[i] -= 0.5 * key.length * fabs(q.d.im[i])
            room[i] = select(scale * d.re[i] < 1.0, left[i], 0.0)


cdef void _terms(
    Model m, Node n, const Point* given, Chain chain, Complexes* source, Complexes* speed,
    Complexes* linear, Complexes* total,
) noexcept nogil:
    """At one node, E' = source - speed E and A' = linear E + ..., all times the weight."""
    cdef Point q = given[0]
    cdef Complexes d, e, f, k, g, a = total[0]
    cdef Py_ssize_t i
    cdef double complex z, pull, value
    cdef Closed c
    if chain is None:
        for i in range(BATCH):
            c = _closed(m, &q, i, n.remaining)
            put(&d, i, c.d)
            put(&e, i, c.e)
    else:
        m.p = chain.coefficient(chain.periods[chain.last].end - n.remaining, &d).p
        clear(&e)
    for i in range(BATCH):
        c.d, c.e = get(&d, i), get(&e, i)
        z = get(&q.z, i)
        pull = cshift(cscale(z, n.vol), -n.numeraire)
        value = cscale(get(&q.alpha, i), 2.0 * n.asset) + cscale(pull * c.d, m.p.sigma)
        put(&f, i, cscale(value, n.weight))
        value = cscale(cscale(z, m.p.rho) + cscale(c.d, m.p.sigma), -n.noise)
        put(&k, i, cscale(cshift(value, m.reversion), n.weight))
        value = cshift(cscale(pull + cscale(c.e, n.noise), n.noise), n.drift)
        put(&g, i, cscale(value, n.weight))
        put(&a, i, get(&a, i) + cscale(pull * c.e, n.noise * n.weight))
    source[0], speed[0], linear[0], total[0] = f, k, g, a


cdef void _panel(
    Model m, const Node* nodes, const double* partial, const Point* q, Chain chain, Complexes* a,
    Complexes* e,
) noexcept nogil:
    """Carry the rates' parts of A and E over a panel, by Gauss collocation."""
    cdef Complexes[STAGES] source, speed, linear
    cdef double[STAGES * (STAGES + 1) * 2 * W] work
    cdef lanes* row
    cdef lanes re, im, gain_re, gain_im
    cdef Py_ssize_t part, i, j
    cdef double weight
    for j in range(STAGES):
        _terms(m, nodes[j], q, chain, &source[j], &speed[j], &linear[j], a)
    for part in range(BATCH // W):
        for i in range(STAGES):
            row = <lanes*> work + 2 * i * (STAGES + 1)
            re, im = (<lanes*> e.re)[part], (<lanes*> e.im)[part]
            for j in range(STAGES):
                weight = partial[i * STAGES + j]
                row[2 * j] = weight * (<lanes*> speed[j].re)[part]
                row[2 * j + 1] = weight * (<lanes*> speed[j].im)[part]
                re += weight * (<lanes*> source[j].re)[part]
                im += weight * (<lanes*> source[j].im)[part]
            row[2 * i] += 1.0
            row[2 * STAGES], row[2 * STAGES + 1] = re, im
        eliminate(<lanes*> work, STAGES)
        for j in range(STAGES):
            row = <lanes*> work + 2 * (j * (STAGES + 1) + STAGES)
            re, im = row[0], row[1]
            weight = 0.5 * nodes[j].weight * nodes[j].noise * nodes[j].noise
            gain_re = (<lanes*> linear[j].re)[part] + weight * re
            gain_im = (<lanes*> linear[j].im)[part] + weight * im
            (<lanes*> a.re)[part] += gain_re * re - gain_im * im
            (<lanes*> a.im)[part] += gain_re * im + gain_im * re
            gain_re, gain_im = (<lanes*> speed[j].re)[part], (<lanes*> speed[j].im)[part]
            (<lanes*> e.re)[part] += (<lanes*> source[j].re)[part] - gain_re * re + gain_im * im
            (<lanes*> e.im)[part] += (<lanes*> source[j].im)[part] - gain_re * im - gain_im * re


cdef class GaussianRootTransform(Transform):
    """exp(A + D v + E x), where the variance v has the Gaussian process x as its root.

    That is exact in Schobel and Zhu's model (Lemma 1.3.1), and is H2 for Heston's (Lemma 2.4.2).
    D is Heston's for ``parameters``, and dx = (drift - reversion x) dt + noise dZ. The part of E
    and A that is due to a constant drift ``level`` has a closed form. The part due to rates is
    integrated over ``nodes``, whose last axis holds the fields of Node, by panels in order of
    rising time to expiry; ``partial`` integrates from a panel's start to each of its nodes.

    Each row of ``keys`` holds the fields of Key. If the window starts later than today, the
    transform is averaged over the volatility at its start (1.42).
    """

    cdef Model m
    cdef const double[:, ::1] keys, partial
    cdef const double[:, :, ::1] nodes
    cdef Py_ssize_t panels

    def __init__(self, parameters, double reversion, double level, keys, nodes=None, partial=None):
        self.m.p = square_root(
            parameters[0], parameters[1], parameters[2], parameters[3], parameters[4])
        self.m.reversion = reversion
        self.m.level = level
        self.keys = keys
        if nodes is not None:
            self.nodes = nodes
            self.partial = partial
            self.panels = nodes.shape[1] // STAGES

    cdef void _solve(
        self, Py_ssize_t e, Point* q, Py_ssize_t panels, Complexes* out, double* room
    ) noexcept nogil:
        cdef Complexes a, extra
        cdef Py_ssize_t i
        for i in range(BATCH):
            a.re[i] = a.im[i] = extra.re[i] = extra.im[i] = 0.0
        _prepare(self.m.p, q)
        for i in range(panels):
            if self.nodes[e, i * STAGES, NODE_WEIGHT] > 0.0:
                _panel(self.m, <const Node*> &self.nodes[e, i * STAGES, 0], &self.partial[0, 0],
                       q, None, &a, &extra)
        _finish(self.m, (<const Key*> &self.keys[e, 0])[0], q, &a, &extra, out, room)

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Point q
        cdef Complexes out
        cdef Py_ssize_t i
        for i in range(BATCH):
            q.z.re[i] = 0.5
            q.z.im[i] = u[i]
        self._solve(e, &q, self.panels, &out, NULL)
        for i in range(BATCH):
            re[i] = out.re[i] + self.keys[e, KEY_GAUSSIAN] * q.alpha.re[i]
            im[i] = out.im[i]

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        cdef Point q
        cdef Complexes logs
        cdef double[BATCH] room
        cdef Py_ssize_t i
        # Hoelder's inequality separates the rates from the rest.
        cdef double hoelder = HOELDER_P if self.panels else 1.0
        cdef double gaussian = vmax(self.keys[e, KEY_GAUSSIAN], 0.0)
        gaussian *= 0.5 * HOELDER_Q if self.panels else 0.5
        for i in range(BATCH):
            q.z.re[i] = hoelder * p[i]
            q.z.im[i] = 0.0
        self._solve(e, &q, 0, &logs, room)
        for i in range(BATCH):
            out[i] = select(
                room[i] > BLOW_UP_MARGIN,
                logs.re[i] / hoelder + gaussian * p[i] * (p[i] - 1.0), INFINITY)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        return self.keys[e, KEY_VARIANCE]


cdef class ChainedRootTransform(HestonTransform):
    """H2 from today, for a variance whose parameters change with time, at the panels' edges.

    The arguments are those of HestonTransform, and then those of GaussianRootTransform.
    """

    cdef const double[:, :, ::1] nodes
    cdef const double[:, ::1] partial

    def __init__(self, process, expiries, gaussian, nodes, partial):
        HestonTransform.__init__(self, process, expiries, gaussian, True, np.zeros(len(expiries)))
        self.nodes = nodes
        self.partial = partial

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Model m
        cdef Point q
        cdef Complexes a, slope
        cdef Py_ssize_t i
        cdef double root = sqrt(self.p.v0)
        HestonTransform.batch(self, e, u, re, im)
        m.p, m.reversion, m.level = self.p, 0.0, 0.0
        clear(&a)
        slope = a
        for i in range(BATCH):
            q.z.re[i], q.z.im[i] = 0.5, u[i]
        _prepare(self.p, &q)
        for i in range(self.nodes.shape[1] // STAGES):
            if self.nodes[e, i * STAGES, NODE_WEIGHT] > 0.0:
                _panel(m, <const Node*> &self.nodes[e, i * STAGES, 0], &self.partial[0, 0], &q,
                       self.chain, &a, &slope)
        for i in range(BATCH):
            re[i] += a.re[i] + root * slope.re[i]
            im[i] += a.im[i] + root * slope.im[i]
