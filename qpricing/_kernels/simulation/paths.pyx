"""The path engine: blocks of paths side by side, stepped by a list of updates.

A block is a table with a row per quantity and a lane per path. At each step some rows are
filled with fresh standard normals, then every update changes its rows in turn. Each block has a
random stream of its own, so the paths do not depend on who computes which block.
"""

import numpy as np

from libc.math cimport M_PI, fabsf, sqrtf
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.sums cimport add_scaled
from qpricing._kernels.maths.vmath cimport CACHE_LINE, aligned, const_vec, vec, vexp

cdef extern from *:
    const double TWO_LN2 "1.3862943611198906"  # 2 log(2)

cdef enum:
    STREAMS = 64  # generators per block
    TILE = 64  # lanes whose running sums stay in registers
    HALF = 128  # of LANES: the normals of one draw, and the distance between antithetic twins
    CHECKED = 32  # steps between checkpoints

BLOCK_SIZE = LANES

cdef union Word:
    float real
    uint32_t bits

cdef struct Generator:
    # xoshiro256++ (Blackman and Vigna, "Scrambled linear pseudorandom number generators")
    uint64_t a[STREAMS]
    uint64_t b[STREAMS]
    uint64_t c[STREAMS]
    uint64_t d[STREAMS]


cdef void _seed(Generator* g, const uint64_t[::1] key, uint64_t block) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint64_t counter, k0 = key[0], k1 = key[1], k2 = key[2], k3 = key[3]
    for i in range(STREAMS):
        counter = (block * STREAMS + i + 1) * 0x9e3779b97f4a7c15ULL
        g.a[i] = scramble(k0 + counter)
        g.b[i] = scramble(k1 + g.a[i])
        g.c[i] = scramble(k2 + g.b[i])
        g.d[i] = scramble(k3 + g.c[i])


cdef inline uint64_t _next(Generator* g, Py_ssize_t i) noexcept nogil:
    """The next 64 bits of stream i."""
    cdef uint64_t a = g.a[i], b = g.b[i], c = g.c[i] ^ g.a[i], d = g.d[i] ^ g.b[i]
    cdef uint64_t total = a + g.d[i]
    g.a[i] = a ^ d
    g.b[i] = b ^ c
    g.c[i] = c ^ (b << 17)
    g.d[i] = (d << 45) | (d >> 19)
    return ((total << 23) | (total >> 41)) + a


cdef inline float _muladd(float a, float b, float c) noexcept nogil:
    """a b + c; passing a constant through here keeps the sum in single precision."""
    return a * b + c


cdef inline float _squared_radius(uint32_t high, uint32_t low) noexcept nogil:
    """-2 log(u) for the uniform u that has these 31 and 8 bits."""
    cdef Word u
    u.real = <float> <int32_t> high + _muladd(<int32_t> low, 1.0 / 256.0, 0.5 / 256.0)
    cdef int32_t power = <int32_t> ((u.bits + 0x004afb0dU) >> 23) - 127
    u.bits -= <uint32_t> power << 23  # to between 0.707 and 1.414
    cdef float s = _muladd(u.real, 1.0, -1.0) / _muladd(u.real, 1.0, 1.0)
    cdef float w = s * s
    cdef float p = _muladd(_muladd(_muladd(w, 4.0 / 9.0, 4.0 / 7.0), w, 0.8), w, 4.0 / 3.0)
    return fabsf(_muladd(power - 31, TWO_LN2, s * _muladd(p, w, 4.0)))


cdef void _normals(Generator* g, vec out) noexcept nogil:
    """Write 2 * STREAMS standard normals (Box and Muller).

    They are drawn in single precision, at three times the speed: each is within 1e-6 of an exact
    one, and the tails reach 7.4 deviations. Everything after is in double precision.
    """
    cdef uint32_t[STREAMS] high, low
    cdef float[STREAMS] radius, first, second
    cdef Py_ssize_t i
    cdef uint64_t bits
    cdef float x, w, sine, cosine
    for i in range(STREAMS):
        bits = _next(g, i)
        high[i] = <uint32_t> (bits >> 33)
        low[i] = <uint32_t> bits
    for i in range(STREAMS):
        radius[i] = _squared_radius(high[i], low[i] & 255U)
    for i in range(STREAMS):
        # 22 bits give an angle within an eighth of a turn of 0, and two more choose the axis.
        x = _muladd(<int32_t> (low[i] >> 10) * 2 - 4194303, M_PI / 16777216.0, 0.0)
        w = x * x
        sine = _muladd(_muladd(w, 1.0 / 362880.0, -1.0 / 5040.0), w, 1.0 / 120.0)
        sine = _muladd(_muladd(sine, w, -1.0 / 6.0) * w, x, x)
        cosine = _muladd(_muladd(w, 1.0 / 40320.0, -1.0 / 720.0), w, 1.0 / 24.0)
        cosine = _muladd(_muladd(cosine, w, -0.5), w, 1.0)
        cosine = -cosine if low[i] & 256U else cosine
        x = sqrtf(radius[i])
        first[i] = x * (sine if low[i] & 512U else cosine)
        second[i] = x * (cosine if low[i] & 512U else sine)
    for i in range(STREAMS):
        out[i] = first[i]
        out[STREAMS + i] = second[i]


cdef void _fill(Generator* g, vec row, bint antithetic) noexcept nogil:
    cdef Py_ssize_t i
    _normals(g, row)
    if antithetic:
        for i in range(HALF):
            row[HALF + i] = -row[i]
    else:
        _normals(g, row + HALF)


cdef void _record(const_vec row, vec out) noexcept nogil:
    """Copy a row so that antithetic twins end up next to each other."""
    cdef Py_ssize_t i
    for i in range(HALF):
        out[2 * i] = row[i]
        out[2 * i + 1] = row[HALF + i]


cdef class Update:
    """One part of a time step. Updates hold coefficients only, so threads can share them."""

    cdef void begin(self, double* rows, const uint64_t* key, Py_ssize_t block) noexcept nogil:
        pass

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        pass


cdef class Linear(Update):
    """Set ``rows[outputs] = matrix[step] @ rows[inputs]``; one matrix may serve every step.

    The results pass through the rows ``scratch``, which may be ``outputs`` themselves if no
    output is also an input.
    """

    cdef const Py_ssize_t[::1] inputs, outputs, scratch
    cdef const double[:, :, ::1] matrix

    def __init__(self, inputs, outputs, scratch, matrix):
        self.inputs = np.array(inputs, dtype=np.intp)
        self.outputs = np.array(outputs, dtype=np.intp)
        self.scratch = np.array(scratch, dtype=np.intp)
        self.matrix = np.ascontiguousarray(matrix, dtype=float)

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[TILE] total
        cdef Py_ssize_t tile, r, j, i
        cdef double weight
        cdef double* row
        if self.matrix.shape[0] == 1:
            step = 0
        for tile in range(LANES // TILE):
            for r in range(self.outputs.shape[0]):
                for i in range(TILE):
                    total[i] = 0.0
                for j in range(self.inputs.shape[0]):
                    weight = self.matrix[step, r, j]
                    if weight != 0.0:
                        row = rows + self.inputs[j] * LANES + tile * TILE
                        for i in range(TILE):
                            total[i] += weight * row[i]
                row = rows + self.scratch[r] * LANES + tile * TILE
                for i in range(TILE):
                    row[i] = total[i]
        for r in range(self.outputs.shape[0]):
            if self.outputs[r] != self.scratch[r]:
                memcpy(rows + self.outputs[r] * LANES, rows + self.scratch[r] * LANES,
                       LANES * sizeof(double))


def run(
    tuple updates, const double[::1] initial, const Py_ssize_t[::1] normals,
    const Py_ssize_t[::1] kept, const Py_ssize_t[::1] marks, const uint64_t[::1] key,
    Py_ssize_t first, Py_ssize_t blocks, bint antithetic, const Py_ssize_t[::1] until,
    const uint8_t[::1] at_marks, double[:, ::1] held=None, Py_ssize_t start=0, result=None,
):
    """Simulate blocks ``first:first + blocks`` and return an array (date, kept row, path).

    Rows start at ``initial``, rows ``normals`` are redrawn at every step before their ``until``,
    and rows ``kept`` are recorded after each of the increasing step counts ``marks``. Normals
    ``at_marks`` are drawn only for the steps that end there.

    With ``held``, which is (block, row x lane), each block leaves its rows there at the end. It
    resumes from them if ``start``, the number of steps already taken, is not 0.
    """
    cdef size_t size = initial.shape[0] * LANES
    if held is not None and (held.shape[0] != blocks or <size_t> held.shape[1] != size):
        raise ValueError("there must be room for the rows of each block")
    cdef bint resumes = held is not None and start > 0
    shape = marks.shape[0], kept.shape[0], blocks * LANES
    if result is None:
        result = np.empty(shape)
    elif result.shape != shape or (result.size and result.strides[2] != sizeof(double)):
        raise ValueError("there must be room for the record, with its paths side by side")
    cdef double[:, :, :] out = result
    cdef Py_ssize_t count = len(updates)
    cdef Py_ssize_t block, date, step, r, i
    cdef Generator g
    cdef Update update
    cdef void** order = <void**> malloc(
        count * sizeof(void*) + (size + CACHE_LINE) * sizeof(double))
    if order == NULL:
        raise MemoryError("no room for a block of paths")
    cdef double* rows = aligned(<double*> (order + count))
    try:
        for r in range(count):
            update = updates[r]
            order[r] = <void*> update
        with nogil:
            for block in range(blocks):
                _seed(&g, key, first + block)
                if resumes:
                    memcpy(rows, &held[block, 0], size * sizeof(double))
                for r in range(0 if resumes else initial.shape[0]):
                    for i in range(LANES):
                        rows[r * LANES + i] = initial[r]
                for r in range(count):
                    (<Update> order[r]).begin(rows, &key[0], first + block)
                step = start
                for date in range(marks.shape[0]):
                    while step < marks[date]:
                        for r in range(normals.shape[0]):
                            if step < until[r] and (not at_marks[r] or step + 1 == marks[date]):
                                _fill(&g, rows + normals[r] * LANES, antithetic)
                        for r in range(count):
                            (<Update> order[r]).advance(rows, step)
                        step += 1
                        if step % CHECKED == 0:
                            checkpoint()
                    for r in range(kept.shape[0]):
                        _record(rows + kept[r] * LANES, &out[date, r, block * LANES])
                if held is not None:
                    memcpy(&held[block, 0], rows, size * sizeof(double))
    finally:
        free(order)
    return result


def read(
    const double[:, :, :] record, const Py_ssize_t[::1] rows, const double[:, ::1] weights,
    bint exponential,
):
    """Return a combination of a record's rows, or its exponential, as (date, path).

    ``weights`` is (row, date), with a last row for the offset. Paths must lie side by side.
    """
    cdef Py_ssize_t paths = record.shape[2], count = rows.shape[0], date, r, i
    result = np.empty((record.shape[0], paths))
    cdef double[:, ::1] out = result
    cdef double* total
    cdef double offset
    with nogil:
        for date in range(record.shape[0] if paths else 0):
            total, offset = &out[date, 0], weights[count, date]
            if exponential and not count:
                offset = vexp(offset)
            for i in range(paths):
                total[i] = offset
            for r in range(count):
                add_scaled(total, &record[date, rows[r], 0], weights[r, date], paths)
            for i in range(paths if exponential and count else 0):
                total[i] = vexp(total[i])
    return result
