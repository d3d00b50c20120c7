"""Updates that open a step: they sum its normals, or let a group of paths start from one."""

import numpy as np

from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.simulation.paths cimport LANES, Update


cdef inline void _blend(vec total, const_vec normals, double kept, double weight) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(LANES):
        total[i] = kept * total[i] + weight * normals[i]


cdef class SumNormals(Update):
    """Set row ``first + j`` to ``kept[step]`` times itself plus weights[step, j] normals[j]."""

    cdef const Py_ssize_t[::1] normals
    cdef const double[::1] kept
    cdef const double[:, ::1] weights
    cdef Py_ssize_t first

    def __init__(self, normals, Py_ssize_t first, kept, weights):
        self.normals, self.first = np.array(normals, dtype=np.intp), first
        self.kept = np.array(kept, dtype=float)
        self.weights = np.ascontiguousarray(weights, dtype=float)

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.normals.shape[0]):
            _blend(rows + (self.first + j) * LANES, rows + self.normals[j] * LANES,
                   self.kept[step], self.weights[step, j])


cdef class Branch(Update):
    """Where ``due[step]``, give each group of paths the ``states`` rows of its first.

    A group is ``width`` neighbours in the record, so half as many lanes and their twins.
    """

    cdef const Py_ssize_t[::1] states, due
    cdef Py_ssize_t pairs

    def __init__(self, states, due, Py_ssize_t width):
        if width < 2 or width % 2 or LANES % width:
            raise ValueError(f"width must be an even divisor of {LANES}, got {width}")
        self.states, self.due = np.array(states, dtype=np.intp), np.array(due, dtype=np.intp)
        self.pairs = width // 2

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef Py_ssize_t r, group, i
        cdef double* lanes
        cdef double first
        for r in range(self.states.shape[0] if self.due[step] else 0):
            for group in range(LANES // 2 // self.pairs):
                lanes = rows + self.states[r] * LANES + group * self.pairs
                first = lanes[0]
                for i in range(self.pairs):
                    lanes[i] = first
                    lanes[LANES // 2 + i] = first
