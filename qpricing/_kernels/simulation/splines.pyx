"""Least squares on a spline in one variable, times polynomials in some others.

A sample has features and shocks, and two matrices turn these into variables:

- ``feature_map`` gives the main variable, and then the others; its last column is an offset.
  Each is of order 1. The main one is drawn into a bounded range, and the others are clipped.
- ``shock_map`` gives independent standard normals.

A term is the product of a pair of (1, the other variables..., the normals...), less 1 for the
square of a normal. The first ``levels`` terms hold no normal, and the rest have a mean of 0. Each
term has a quadratic B-spline in the main variable for its coefficient.
"""

import numpy as np

from libc.math cimport sqrt, sqrtf

from qpricing._kernels.maths.sums cimport add_scaled, dot_in_lanes
from qpricing._kernels.maths.vmath cimport const_vec, vec, vmax, vmin

cdef extern from *:
    const float SQUARED_REACH "16.0f"  # z / sqrt(this + z^2) is nearly linear up to 2, and below 1
    const double FARTHEST_MAIN "1e3"  # keeps that quotient finite, and inside the last cell
    const double FARTHEST_OTHER "5.0"  # beyond it a polynomial would only extrapolate noise
    const double LEAST_PIVOT "1e-13"  # of its diagonal entry; a smaller one is rounding

cdef enum:
    TILE = 256  # samples whose terms are held at once
    BATCH = 16  # of them, that are turned into rows at once
    SPAN = 3  # splines that are not 0 in a cell
    OVERLAPS = 6  # their products in pairs
    GROUP = 4  # terms whose coefficients are found side by side


cdef inline Py_ssize_t _groups(Py_ssize_t terms) noexcept nogil:
    return (terms + GROUP - 1) // GROUP


cdef inline void _fill(vec row, double value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        row[i] = value


cdef inline void _place(vec main, int* cell, vec offset, float half, Py_ssize_t n) noexcept nogil:
    """Find each sample's cell and how far into it it lies; leave 1 in the main variable's row."""
    cdef Py_ssize_t i
    cdef float z, position
    for i in range(n):
        z = vmin(FARTHEST_MAIN, vmax(-FARTHEST_MAIN, main[i]))  # in this order, NaN is dropped
        position = half + half * z / sqrtf(SQUARED_REACH + z * z)
        cell[i] = <int> position
        offset[i] = position - cell[i]
        main[i] = 1.0


cdef inline void _product(
    vec out, const double* a, const double* b, double less, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i] * b[i] - less


cdef class _Tile:
    """The cells and the terms of some samples."""

    cdef const double[:, ::1] feature_map, shock_map, features, shocks
    cdef const Py_ssize_t[:, ::1] pairs
    cdef double[:, ::1] variables, terms
    cdef int[TILE] cell
    cdef double[TILE] offset
    cdef Py_ssize_t cells, count, normals

    def __init__(self, basis, features, shocks):
        self.feature_map, self.shock_map, self.pairs, levels, self.cells = basis
        self.features = features
        self.normals, self.count = 0, levels
        if shocks is not None:
            self.shocks = shocks
            self.normals, self.count = self.shock_map.shape[0], self.pairs.shape[0]
        if features.shape[0] + 1 != self.feature_map.shape[1] or (
            self.normals and shocks.shape != (self.shock_map.shape[1], features.shape[1])
        ):
            raise ValueError("the samples do not have the basis's features and shocks")
        self.variables = np.empty((self.feature_map.shape[0] + self.normals, TILE))
        self.terms = np.zeros((GROUP * _groups(self.count), TILE))

    cdef void load(self, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t mapped = self.feature_map.shape[0], given = self.features.shape[0]
        cdef Py_ssize_t v, j, i, a, b
        cdef double* row
        for v in range(mapped):
            row = &self.variables[v, 0]
            _fill(row, self.feature_map[v, given], n)
            for j in range(given):
                add_scaled(row, &self.features[j, first], self.feature_map[v, j], n)
            for i in range(n if v else 0):
                row[i] = vmin(vmax(row[i], -FARTHEST_OTHER), FARTHEST_OTHER)
        _place(&self.variables[0, 0], self.cell, self.offset, 0.5 * self.cells, n)

        for v in range(self.normals):
            row = &self.variables[mapped + v, 0]
            _fill(row, 0.0, n)
            for j in range(self.shocks.shape[0]):
                add_scaled(row, &self.shocks[j, first], self.shock_map[v, j], n)

        for j in range(self.count):
            a, b = self.pairs[j, 0], self.pairs[j, 1]
            _product(&self.terms[j, 0], &self.variables[a, 0], &self.variables[b, 0],
                     a == b and a >= mapped, n)

    cdef void by_sample(
        self, Py_ssize_t start, vec terms, Py_ssize_t narrow, vec pairs, Py_ssize_t wide
    ) noexcept nogil:
        """Give each of a batch of samples a row of its terms, and one of their pairs' products."""
        cdef const double* own = &self.terms[0, start]
        cdef Py_ssize_t i, j, k, at = 0
        for j in range(self.count):
            for i in range(BATCH):
                terms[i * narrow + j] = own[j * TILE + i]
            for k in range(j + 1):
                for i in range(BATCH):
                    pairs[i * wide + at] = own[j * TILE + i] * own[k * TILE + i]
                at += 1


cdef void _add_group(
    vec level, vec hedge, const_vec terms, const int* cell, const_vec offset, const_vec powers,
    Py_ssize_t levels, Py_ssize_t n,
) noexcept nogil:
    """Add a group of terms, times their coefficients, to the level if they are among the first."""
    cdef double[GROUP * TILE] coefficients
    cdef double[GROUP] is_level
    cdef const double* own
    cdef double product, of_level, of_hedge
    cdef Py_ssize_t i, k
    for k in range(GROUP):
        is_level[k] = k < levels
    for i in range(n):
        own = powers + SPAN * GROUP * cell[i]
        for k in range(GROUP):
            coefficients[GROUP * i + k] = own[k] + offset[i] * (
                own[GROUP + k] + offset[i] * own[2 * GROUP + k])
    for i in range(n):
        of_level, of_hedge = level[i], hedge[i]
        for k in range(GROUP):
            product = coefficients[GROUP * i + k] * terms[k * TILE + i]
            of_level += is_level[k] * product
            of_hedge += (1.0 - is_level[k]) * product
        level[i], hedge[i] = of_level, of_hedge


def evaluate(basis, const double[:, :, :, ::1] coefficients, features, shocks=None):
    """Return two rows: the sum of the levels, and that of the other terms if there are shocks.

    ``coefficients`` are those of ``solve``, and the samples lie along the last axes of the others.
    """
    cdef _Tile tile = _Tile(basis, features, shocks)
    cdef Py_ssize_t size = features.shape[1], levels = basis.levels, block, first, n, group
    result = np.zeros((2, size))
    cdef double[:, ::1] out = result
    with nogil:
        for block in range((size + TILE - 1) // TILE):
            first = block * TILE
            n = min(<Py_ssize_t> TILE, size - first)
            tile.load(first, n)
            for group in range(_groups(tile.count)):
                _add_group(
                    &out[0, first], &out[1, first], &tile.terms[GROUP * group, 0], tile.cell,
                    tile.offset, &coefficients[group, 0, 0, 0], levels - GROUP * group, n)
    return result


cdef inline void _add_sample(
    vec products, const_vec pairs, Py_ssize_t wide, vec moments, const_vec terms, Py_ssize_t narrow,
    double t, double weight, double target,
) noexcept nogil:
    """Add to a cell's sums, whose rows have so many groups; t is the sample's offset."""
    cdef double[SPAN] splines
    cdef Py_ssize_t group, j, k, at
    splines[0], splines[2] = 0.5 * (1.0 - t) * (1.0 - t), 0.5 * t * t
    splines[1] = 1.0 - splines[0] - splines[2]
    for group in range(narrow):
        for j in range(SPAN):
            add_scaled(moments + GROUP * (j * narrow + group), terms + GROUP * group,
                       weight * splines[j] * target, GROUP)
    for group in range(wide):
        at = group
        for j in range(SPAN):
            for k in range(j + 1):
                add_scaled(products + GROUP * at, pairs + GROUP * group,
                           weight * splines[j] * splines[k], GROUP)
                at += wide


def cell_sums(basis, features, shocks, const double[::1] target, const double[::1] weights):
    """Return the weighted sums that least squares needs, over the samples of each cell.

    The first array, (cell, overlap, pair), has the products of two splines and of two terms, each
    pair in the order of ``np.tril_indices``. The second, (cell, spline, term), has those of one
    spline, one term and the target.
    """
    cdef _Tile tile = _Tile(basis, features, shocks)
    cdef Py_ssize_t size = features.shape[1], count = tile.count, block, first, n, batch, start, i
    cdef Py_ssize_t wide = _groups(count * (count + 1) // 2), narrow = _groups(count)
    gram = np.zeros((tile.cells, OVERLAPS, GROUP * wide))
    right = np.zeros((tile.cells, SPAN, GROUP * narrow))
    cdef double[:, :, ::1] products = gram, moments = right
    cdef double[:, ::1] pairs = np.zeros((BATCH, GROUP * wide))
    cdef double[:, ::1] terms = np.zeros((BATCH, GROUP * narrow))
    with nogil:
        for block in range((size + TILE - 1) // TILE):
            first = block * TILE
            n = min(<Py_ssize_t> TILE, size - first)
            tile.load(first, n)
            for batch in range((n + BATCH - 1) // BATCH):
                start = batch * BATCH
                tile.by_sample(start, &terms[0, 0], GROUP * narrow, &pairs[0, 0], GROUP * wide)
                for i in range(start, min(start + BATCH, n)):
                    if weights[first + i] != 0.0:
                        _add_sample(
                            &products[tile.cell[i], 0, 0], &pairs[i - start, 0], wide,
                            &moments[tile.cell[i], 0, 0], &terms[i - start, 0], narrow,
                            tile.offset[i], weights[first + i], target[first + i])
    return gram, np.ascontiguousarray(right[..., :count])


cdef void _solve_banded(double[:, ::1] band, double[::1] x) noexcept nogil:
    """Solve in place by Cholesky's method; row i holds the entries that end on its diagonal.

    An unknown that the earlier ones explain is set to 0.
    """
    cdef Py_ssize_t last = band.shape[1] - 1, i, j, k, reach
    cdef double entry
    for i in range(band.shape[0]):
        reach = min(i, last)
        for k in range(reach + 1):
            j = i - reach + k
            entry = band[i, last - reach + k] - dot_in_lanes(
                &band[i, last - reach], &band[j, last - k], k, 8)
            if j < i:
                band[i, last - reach + k] = entry * band[j, last]
            else:  # the diagonal keeps its inverse
                band[i, last] = 1.0 / sqrt(entry) if entry > LEAST_PIVOT * band[i, last] else 0.0
        x[i] -= dot_in_lanes(&band[i, last - reach], &x[i - reach], reach, 8)
        x[i] *= band[i, last]
    for i in range(band.shape[0] - 1, -1, -1):
        reach = min(i, last)
        x[i] *= band[i, last]
        add_scaled(&x[i - reach], &band[i, last - reach], -x[i], reach)


def solve(
    const double[:, :, ::1] gram, const double[:, :, ::1] right, const double[:, :, ::1] penalties
):
    """Return the coefficients (group, cell, power of the offset, term), given ``cell_sums``.

    ``penalties`` has for each term a 3 x 3 quadratic form, which every cell's splines add.
    """
    cdef Py_ssize_t cells = right.shape[0], count = right.shape[2], last = SPAN * count - 1
    cdef Py_ssize_t cell, s, t, j, k, row, high, low, group
    result = np.zeros((_groups(count), cells, SPAN, GROUP))
    cdef double[:, :, :, ::1] powers = result
    cdef double[::1] x = np.zeros((cells + SPAN - 1) * count)
    cdef double[:, ::1] band = np.zeros((x.shape[0], last + 1))
    with nogil:
        for cell in range(cells):
            for s in range(SPAN):
                for j in range(count):
                    row = (cell + s) * count + j
                    x[row] += right[cell, s, j]
                    for t in range(s + 1):
                        band[row, last - (s - t) * count] += penalties[j, s, t]
                        for k in range(j + 1 if t == s else count):
                            high, low = max(j, k), min(j, k)
                            band[row, last - (s - t) * count - j + k] += gram[
                                cell, s * (s + 1) // 2 + t, high * (high + 1) // 2 + low]
        _solve_banded(band, x)

        for j in range(count):
            for cell in range(cells):
                row, group, k = cell * count + j, j // GROUP, j % GROUP
                powers[group, cell, 0, k] = 0.5 * (x[row + count] + x[row])
                powers[group, cell, 1, k] = x[row + count] - x[row]
                powers[group, cell, 2, k] = 0.5 * (x[row + 2 * count] + x[row]) - x[row + count]
    return result
