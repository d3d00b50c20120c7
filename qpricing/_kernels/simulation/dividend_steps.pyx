"""Updates for cash dividends: a stock's drops, and the value of those that are still to come."""

import numpy as np

from qpricing._kernels.maths.floors cimport TINY
from qpricing._kernels.maths.vmath cimport select, vexp, vlog_positive, vmax
from qpricing._kernels.simulation.paths cimport LANES, Update

cdef extern from *:
    const double RUINED "(-1e4)"  # added to the log of a stock that is at 0; its exponential is 0


cdef class Drop(Update):
    """Take ``amounts[step]`` off a stock as the step ends, but not more than it is worth.

    Row ``stock`` holds the log of the discounted stock, in the unit of the amounts. From row
    ``first`` on are the discounted sum of what has been paid, and a term that is 0 until the stock
    reaches 0 and makes its log as good as minus infinity from then on.
    """

    cdef const double[::1] amounts
    cdef Py_ssize_t stock, log_discount, first

    def __init__(self, amounts, Py_ssize_t stock, Py_ssize_t log_discount, Py_ssize_t first):
        self.amounts = amounts
        self.stock = stock
        self.log_discount = log_discount
        self.first = first

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[LANES] before, after
        cdef double amount = self.amounts[step]
        cdef double* stock = rows + self.stock * LANES
        cdef double* log_discount = rows + self.log_discount * LANES
        cdef double* own = rows + self.first * LANES
        cdef Py_ssize_t i
        if amount == 0.0:
            return
        for i in range(LANES):
            before[i] = vexp(stock[i] + own[LANES + i])
            after[i] = vmax(before[i] - amount * vexp(log_discount[i]), 0.0)
        for i in range(LANES):
            own[i] += before[i] - after[i]
            own[LANES + i] = select(after[i] > 0.0, 0.0, RUINED)
        for i in range(LANES):
            stock[i] = vlog_positive(vmax(after[i], TINY))


cdef class Escrow(Update):
    """Add the dividends to come to the risky part of a stock, which is ``start`` exp(x).

    The rows ``sources`` hold x, its variance over the step and the dividends' value; both parts
    are discounted. From row ``first`` on are the log of their sum, and its variance over the step.
    """

    cdef double start
    cdef Py_ssize_t risky, variance, escrow, first

    def __init__(self, double start, sources, Py_ssize_t first):
        self.start = start
        self.risky, self.variance, self.escrow = sources
        self.first = first

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[LANES] total, share
        cdef double* x = rows + self.risky * LANES
        cdef double* variance = rows + self.variance * LANES
        cdef double* escrow = rows + self.escrow * LANES
        cdef double* own = rows + self.first * LANES
        cdef double risky, start = self.start
        cdef Py_ssize_t i
        for i in range(LANES):
            risky = vmax(start * vexp(x[i]), TINY)
            total[i] = risky + escrow[i]
            share[i] = risky / total[i]
            share[i] *= share[i] * variance[i]
        for i in range(LANES):
            own[i] = vlog_positive(total[i])
            own[LANES + i] = share[i]


cdef class AffineBonds(Update):
    """Set row ``out`` to the sum over j of ``amounts[step, j]`` exp(``loads[step, j]`` . rows).

    Those rows are ``inputs``.
    """

    cdef const double[:, ::1] amounts
    cdef const double[:, :, ::1] loads
    cdef const Py_ssize_t[::1] inputs
    cdef Py_ssize_t out

    def __init__(self, amounts, loads, inputs, Py_ssize_t out):
        self.amounts = np.ascontiguousarray(amounts)
        self.loads = np.ascontiguousarray(loads)
        self.inputs = np.array(inputs, dtype=np.intp)
        self.out = out

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[LANES] exponent
        cdef double* total = rows + self.out * LANES
        cdef double* row
        cdef double amount, load
        cdef Py_ssize_t i, j, k
        for i in range(LANES):
            total[i] = 0.0
        for j in range(self.amounts.shape[1]):
            amount = self.amounts[step, j]
            if amount == 0.0:
                continue
            for i in range(LANES):
                exponent[i] = 0.0
            for k in range(self.inputs.shape[0]):
                load, row = self.loads[step, j, k], rows + self.inputs[k] * LANES
                for i in range(LANES):
                    exponent[i] += load * row[i]
            for i in range(LANES):
                total[i] += amount * vexp(exponent[i])


cdef class LiborBonds(Update):
    """Set row ``out`` to the sum over k of ``weights[step, k]`` over the first k rows' product.

    Those rows start at ``growths``.
    """

    cdef const double[:, ::1] weights
    cdef Py_ssize_t growths, out

    def __init__(self, weights, Py_ssize_t growths, Py_ssize_t out):
        self.weights = np.ascontiguousarray(weights)
        self.growths = growths
        self.out = out

    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil:
        cdef double[LANES] total
        cdef Py_ssize_t last = self.weights.shape[1] - 1, i, k
        cdef double weight = self.weights[step, last]
        cdef double* row
        for i in range(LANES):
            total[i] = weight
        for k in range(last - 1, -1, -1):
            weight, row = self.weights[step, k], rows + (self.growths + k) * LANES
            for i in range(LANES):
                total[i] = weight + total[i] / row[i]
        row = rows + self.out * LANES
        for i in range(LANES):
            row[i] = total[i]
