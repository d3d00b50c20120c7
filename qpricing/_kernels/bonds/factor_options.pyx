"""Options on bonds under a few Gaussian factors, side by side in the lanes of a vector.

As in ``sum_options``, the first normal z is turned across the exercise boundary, and the others
add a term of second order. A product of short Gauss-Hermite rules over those others gives the
derivatives, and any price that needs more. This takes one boundary that is nearly flat; an option
that has none gets an infinite error.
"""

import numpy as np

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, NAN, fabs

from qpricing._kernels.bonds.bond_loads cimport MOST, Matrix, decayed, pivoted_root
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.floors cimport ROUNDING
from qpricing._kernels.maths.vmath cimport CACHE_LINE, aligned, const_vec, vec, vmax, vmin, vnpdf

include "lane_vectors.pxi"
include "lane_roots.pxi"
include "lane_bends.pxi"

cdef extern from *:
    const double LEAST_DOUBT "1e-13"  # relative: the rounding of a derivative's further steps
    const double FAINT_DENSITY "1e-4"  # below it, a derivative is asked for fewer digits

cdef enum:
    SLOPE_NODES = 4096  # of a product of rules; beyond it, differences of prices are cheaper
    LONGEST = 16384  # flows of an option, whose vectors then take some tens of MB
    SPARE_FLOWS = 512  # the empty entries that a price may have, besides two for each flow
    SIZES = 256  # options are sorted by their numbers of flows up to this
    VECTORS = 11  # of a Batch, besides the three for each factor

cdef enum:  # the rows of the figures that come with derivatives
    VALUE, FIRST, SECOND, FLOOR, ERROR, FIRST_ERROR, SECOND_ERROR, DOUBT, FIGURES

RULE_NODES = MOST_NODES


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
            self.tenors = self._hold(factors[3], flows)
            self.expiries = self._hold(factors[4], count)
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
        o.discounts, o.centre, o.work = o.w + 5 * m, o.w + 6 * m, o.w + 7 * m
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
          discounts, unless that is None; their errors follow. The last has the least error of any
          other derivative, and then its relative error, which aims at ``tol``.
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
