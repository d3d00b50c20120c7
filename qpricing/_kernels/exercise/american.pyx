"""American options that are exercised beyond one boundary, which is refined until prices agree.

A call is the put with the rate and the yield exchanged, and the spot and the strike. Contracts of
one expiry and kind share their boundary.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from qpricing._kernels.exercise.passage cimport fill_kernel, first_passages, kernel_size
from qpricing._kernels.exercise.unit_put cimport (
    ROOMS,
    Put,
    Rule,
    guess,
    improve,
    interpolate,
    premium,
    weigh_flows,
)
from qpricing._kernels.maths.checkpoint cimport checkpoint
from qpricing._kernels.maths.vmath cimport vexp, vlog, vmax, vmin, vncdf

cdef enum:
    MOST_LEVELS = 8
    MOST_NODES = 64
    MOST_POINTS = 1024  # of a premium's rule
    MOST_STEPS = 32  # of the first passage

cdef enum:
    VALUE, ERROR, RESIDUAL, FIGURES

cdef extern from *:
    const double RESIDUAL_SHARE "0.3"  # of the tolerance, for the iteration
    const double LUCK "0.5"  # of it: the least error, since two prices may agree by chance
    const double LEAST_RESIDUAL "2e-11"  # per unit of strike; it would take long to get below


cdef struct Level:
    Py_ssize_t nodes
    Rule equation
    Rule premium
    const double* from_coarser  # the basis of the level before, at these nodes
    const double* at_passages  # the basis today, and at the times of the first passage


cdef struct Group:
    # Some contracts that share a put, by their positions.
    Put put
    bint are_calls
    double spot
    const double* strikes
    const Py_ssize_t* contracts
    Py_ssize_t count


cdef const double* _start(array):
    cdef const double[::1] flat = array.reshape(-1)
    return &flat[0]


cdef Rule _rule(rule):
    return Rule(rule.roots.size, _start(rule.roots), _start(rule.weights), _start(rule.basis))


cdef inline double _log_spot(Group group, Py_ssize_t contract) noexcept nogil:
    """Of the put, over its strike."""
    cdef double ratio = vlog(group.spot / group.strikes[contract])
    return -ratio if group.are_calls else ratio


cdef double _value(
    Group group, Level level, const double* depths, double residual, double tol, double* figures,
    double* room,
) noexcept nogil:
    """Replace each contract's value, noting the change in its error; return the largest error."""
    cdef Put put = group.put
    cdef double[MOST_POINTS] ahead
    cdef double log_spot, cash, value, d, european, early, least, worst = 0.0
    cdef double* own
    cdef Py_ssize_t i, contract
    interpolate(depths, level.nodes, level.premium.basis, ahead, level.premium.size)
    weigh_flows(put, level.premium, room)
    for i in range(group.count):
        contract = group.contracts[i]
        log_spot, own = _log_spot(group, contract), figures + FIGURES * contract
        cash = group.spot if group.are_calls else group.strikes[contract]
        value = group.strikes[contract] - group.spot
        value, own[ERROR], own[RESIDUAL] = -value if group.are_calls else value, 0.0, residual
        least = 0.0
        if log_spot > put.limit - depths[0]:
            d = (log_spot + put.rate - put.carry) / put.vol - 0.5 * put.vol
            european = vexp(-put.rate) * vncdf(-d)
            european = vmax(european - vexp(log_spot - put.carry) * vncdf(-d - put.vol), 0.0)
            early = cash * premium(put, level.premium, ahead, log_spot, room)
            value, own[ERROR] = vmax(cash * european + early, value), cash * residual
            least = vmin(LUCK * tol * group.spot, early)
        own[ERROR] = vmax(own[ERROR] + fabs(value - own[VALUE]), least)
        own[VALUE] = value
        worst = vmax(own[ERROR], worst)
    return worst


cdef class Boundaries:
    """The rules of each level, and the times of the first passage; see ``boundary_rules``."""

    cdef object arrays
    cdef Level[MOST_LEVELS] levels
    cdef Py_ssize_t count, room
    cdef const double[::1] times
    cdef const Py_ssize_t[::1] marks

    def __init__(self, levels, times, marks):
        self.arrays, self.count, self.times, self.marks = levels, len(levels), times, marks
        self.room = 3 * kernel_size(MOST_STEPS)
        if self.count > MOST_LEVELS or len(times) > 2 * MOST_STEPS:
            raise ValueError("there are too many levels or steps")
        for i, level in enumerate(levels):
            nodes = len(level.equation.basis)
            if nodes > MOST_NODES or level.premium.roots.size > MOST_POINTS:
                raise ValueError("a level has too many nodes")
            self.levels[i] = Level(
                nodes, _rule(level.equation), _rule(level.premium), _start(level.from_coarser),
                _start(level.at_passages))
            self.room = max(self.room, ROOMS * level.equation.roots.size, ROOMS * MOST_POINTS)

    cdef Py_ssize_t _refine(
        self, Group group, Py_ssize_t first, double tol, double* depths, double* figures,
        double* room,
    ) except -1 nogil:
        """Find the group's depths and figures; return the last level."""
        cdef Level level = self.levels[first]
        cdef Py_ssize_t i
        cdef double residual, cash = group.spot
        for i in range(0 if group.are_calls else group.count):
            cash = vmax(cash, group.strikes[group.contracts[i]])
        cdef double target = vmax(RESIDUAL_SHARE * tol * group.spot / cash, LEAST_RESIDUAL)
        guess(group.put, level.equation, depths, level.nodes)
        for i in range(first, self.count):
            checkpoint()
            level = self.levels[i]
            if i > first:
                interpolate(depths, self.levels[i - 1].nodes, level.from_coarser, room, level.nodes)
                memcpy(depths, room, level.nodes * sizeof(double))
            residual = improve(group.put, level.equation, depths, level.nodes, target, room)
            if _value(group, level, depths, residual, tol, figures, room) <= tol * group.spot:
                if i > first:
                    return i
        return self.count - 1

    cdef void _describe(
        self, Group group, Level level, const double* depths, double[:, :, ::1] details,
        double* room,
    ) noexcept nogil:
        """Find the risk-neutral chances of exercise, and the boundary, at the marks."""
        cdef Put put = group.put
        cdef Py_ssize_t steps = self.times.shape[0] // 2, last = self.marks.shape[0] - 1
        cdef Py_ssize_t i, mark, step, contract
        cdef double side = -1.0 if group.are_calls else 1.0, start
        cdef double drift = (put.rate - put.carry) / put.vol - 0.5 * side * put.vol
        cdef double[2 * MOST_STEPS + 1] levels
        cdef double[MOST_STEPS + 1] ratios, chances
        cdef double* spare = room + kernel_size(steps)
        interpolate(depths, level.nodes, level.at_passages, levels, 2 * steps + 1)
        for mark in range(last + 1):
            ratios[mark] = vexp(side * (put.limit - levels[2 * self.marks[mark]]))
        for i in range(2 * steps + 1):
            levels[i] = (put.limit - levels[i]) / put.vol
        fill_kernel(&self.times[0], levels + 1, steps, drift, room, spare)

        for i in range(group.count):
            contract = group.contracts[i]
            for mark in range(last + 1):
                details[1, contract, mark] = group.strikes[contract] * ratios[mark]
            start = _log_spot(group, contract) / put.vol
            if start <= levels[0]:
                details[0, contract, 0] = 1.0
                continue
            first_passages(&self.times[0], levels + 1, steps, drift, room, start, chances, spare)
            for mark in range(last):
                for step in range(self.marks[mark], self.marks[mark + 1]):
                    details[0, contract, mark + 1] += chances[step]
            details[0, contract, last] += chances[steps]

    def solve(
        self, double spot, double rate, double carry, double vol, const double[::1] strikes,
        const double[::1] keys, const Py_ssize_t[::1] order, Py_ssize_t first, double tol,
    ):
        """Price the contracts in ``order``, from a first level on, to a ``tol`` per unit of spot.

        A key is an expiry, negated for a put, and the order keeps equal keys together. Returns
        each contract's value, error and the residual of its boundary; and as (contract, mark), the
        chance of exercise since the mark before, and the boundary.
        """
        figures = np.zeros((strikes.shape[0], FIGURES))
        details = np.zeros((2, strikes.shape[0], self.marks.shape[0]))
        cdef double[:, ::1] found = figures
        cdef double[:, :, ::1] described = details
        cdef double[::1] room = np.empty(self.room)
        cdef double[MOST_NODES] depths
        cdef Py_ssize_t level, start = 0, stop
        cdef double key, earned, lost
        cdef Group group
        with nogil:
            while start < order.shape[0]:
                key, stop = keys[order[start]], start + 1
                while stop < order.shape[0] and keys[order[stop]] == key:
                    stop += 1
                earned, lost = carry if key > 0.0 else rate, rate if key > 0.0 else carry
                group = Group(
                    Put(
                        earned * fabs(key), lost * fabs(key), vol * sqrt(fabs(key)),
                        vlog(earned / lost) if lost > earned else 0.0),
                    key > 0.0, spot, &strikes[0], &order[start], stop - start)
                level = self._refine(group, first, tol, depths, &found[0, 0], &room[0])
                self._describe(group, self.levels[level], depths, described, &room[0])
                start = stop
        return (*figures.T, *details)
