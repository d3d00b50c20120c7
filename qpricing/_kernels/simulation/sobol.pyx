"""Scrambled Sobol points set the outline of each Brownian motion, and random normals fill it in.

The scramble is Owen's, nested and uniform, done by a hash as in Burley, "Practical hash-based Owen
scrambling", with the multipliers of Vegdahl, "Building a better LK hash".
"""

import numpy as np

from libc.stdint cimport int32_t, uint32_t, uint64_t

from qpricing._kernels.maths.vmath cimport vec, vlog_positive, vndtri
from qpricing._kernels.simulation.paths cimport LANES, Update, scramble

cdef extern from *:
    const double HALF_RANGE "2147483648.0"  # 2^31
    # How far the central polynomial of Giles, "Approximating the erfinv function", reaches.
    const double CENTRAL "5.0"
    const double ROOT_2 "1.4142135623730951"

cdef enum:
    LANE_BITS = 8  # 2 to this power is LANES


cdef inline uint32_t _swapped(uint32_t x, uint32_t mask, int shift) noexcept nogil:
    return ((x >> shift) & mask) | ((x & mask) << shift)


cdef inline uint32_t _reversed(uint32_t x) noexcept nogil:
    x = _swapped(_swapped(x, 0x55555555U, 1), 0x33333333U, 2)
    return _swapped(_swapped(_swapped(x, 0x0f0f0f0fU, 4), 0x00ff00ffU, 8), 0x0000ffffU, 16)


cdef inline uint32_t _owen(uint32_t x, uint32_t added, uint32_t odd) noexcept nogil:
    """Flip each bit by a hash of those below it, which are the point's leading digits."""
    x ^= x * 0x3d20adeaU
    x = (x + added) * odd
    x ^= x * 0x05526c56U
    return x ^ (x * 0x53a22864U)


cdef inline double _central(double w) noexcept nogil:
    w -= 2.5
    cdef double p = (2.81022636e-08 * w + 3.43273939e-07) * w - 3.5233877e-06
    p = ((p * w - 4.39150654e-06) * w + 0.00021858087) * w - 0.00125372503
    return ((p * w - 0.00417768164) * w + 0.246640727) * w + 1.50140941


cdef void _normals(const uint32_t* digits, vec out) noexcept nogil:
    """Invert the normal law at the middles of the points' cells, to about 1e-7."""
    cdef Py_ssize_t i
    cdef double[LANES] x, w
    for i in range(LANES):
        x[i] = (<int32_t> (digits[i] ^ 0x80000000U) + 0.5) / HALF_RANGE
        w[i] = -vlog_positive((1.0 - x[i]) * (1.0 + x[i]))
        out[i] = ROOT_2 * x[i] * _central(w[i])
    for i in range(LANES):
        if w[i] > CENTRAL:  # one point in three hundred
            out[i] = vndtri(0.5 + 0.5 * x[i])


cdef inline void _split(vec whole, vec part, double share, double deviation) noexcept nogil:
    """Turn normals into the later part of a sum, and leave the earlier one in its place."""
    cdef Py_ssize_t i
    for i in range(LANES):
        part[i] = share * whole[i] - deviation * part[i]
        whole[i] -= part[i]


cdef inline void _condition(vec normals, vec rest, const double* weights) noexcept nogil:
    cdef Py_ssize_t i
    cdef double pull = weights[0], own = weights[1], root_step = weights[2]
    for i in range(LANES):
        normals[i] = pull * rest[i] + own * normals[i]
        rest[i] -= root_step * normals[i]


cdef class SobolBridge(Update):
    """Condition rows of normals on their sums over some spans, which a Brownian bridge draws.

    Parameters
    ----------
    directions
        (dimension, bit): the sequence's direction numbers. Each scramble has 2^bits points.
    first
        Dimension d draws a span's increment into the row ``first + d``.
    parents, splits
        For each dimension, that whose span it cuts in two, or -1 if it has a whole motion; then
        the later part's share of the span, and its deviation given the whole.
    normals, spans, weights
        For each motion its row; at each step the dimension of its span, or -1; and what
        ``_condition`` takes.
    """

    cdef const uint32_t[:, ::1] directions, in_block
    cdef const Py_ssize_t[::1] parents, normals
    cdef const Py_ssize_t[:, ::1] spans
    cdef const double[:, ::1] splits
    cdef const double[:, :, ::1] weights
    cdef Py_ssize_t first

    def __init__(
        self, const uint32_t[:, ::1] directions, Py_ssize_t first, parents, splits, normals, spans,
        weights,
    ):
        cdef Py_ssize_t d, bit, i
        if not LANE_BITS <= directions.shape[1] < 32:
            raise ValueError(f"a scramble must have from {LANES} to 2^31 points")
        cdef uint32_t[:, ::1] flipped = np.array(directions)
        cdef uint32_t[:, ::1] in_block = np.zeros((directions.shape[0], LANES), dtype=np.uint32)
        for d in range(directions.shape[0]):
            for bit in range(directions.shape[1]):
                flipped[d, bit] = _reversed(directions[d, bit])
            for bit in range(LANE_BITS):
                for i in range(1 << bit):
                    in_block[d, (1 << bit) + i] = in_block[d, i] ^ flipped[d, bit]

        self.directions, self.in_block, self.first = flipped, in_block, first
        self.parents, self.normals = np.array(parents, np.intp), np.array(normals, np.intp)
        self.splits, self.spans, self.weights = splits, spans, weights

    cdef void begin(self, double* rows, const uint64_t* key, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t block_bits = self.directions.shape[1] - LANE_BITS, d, bit, i
        cdef uint64_t seed, stream = <uint64_t> (block >> block_bits)
        cdef uint32_t start
        cdef uint32_t[LANES] digits
        cdef const uint32_t* points
        cdef double* row
        for i in range(4):
            stream = scramble(stream + key[i])

        for d in range(self.directions.shape[0]):
            seed, start, points = scramble(scramble(stream + d)), 0, &self.in_block[d, 0]
            for bit in range(block_bits):
                start ^= self.directions[d, LANE_BITS + bit] * <uint32_t> ((block >> bit) & 1)
            for i in range(LANES):
                digits[i] = _reversed(
                    _owen(points[i] ^ start, <uint32_t> seed, <uint32_t> (seed >> 32) | 1U))

            row = rows + (self.first + d) * LANES
            _normals(digits, row)
            if self.parents[d] >= 0:
                _split(rows + (self.first + self.parents[d]) * LANES, row, self.splits[d, 0],
                       self.splits[d, 1])
            else:
                for i in range(LANES):
                    row[i] *= self.splits[d, 1]

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.normals.shape[0]):
            if self.spans[step, j] >= 0:
                _condition(rows + self.normals[j] * LANES,
                           rows + (self.first + self.spans[step, j]) * LANES,
                           &self.weights[step, j, 0])
