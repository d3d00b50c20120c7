"""The nodes of a log-linear curve on which some swaps are at par, found one after another."""

import numpy as np

from libc.math cimport NAN, exp, expm1, fabs, fmax, fmin

from qpricing._kernels.maths.checkpoint cimport checkpoint

cdef extern from *:
    # the logs of a discount that is sought: any that is a normal float, with room to divide
    const double LOWEST_LOG "(-600.0)"
    const double HIGHEST_LOG "50.0"
    const double SETTLED "1e-10"  # a Newton step after which only rounding is left

cdef enum:
    MOST_STEPS = 200  # bisection alone would reach rounding in 70

cdef struct Nodes:
    const double* times  # from 0
    double* logs
    Py_ssize_t last      # the one that is sought

cdef struct Dual:
    double value
    double slope  # in the log of the last node


cdef inline Dual _log_discount(Nodes* nodes, double t, Py_ssize_t* piece) noexcept nogil:
    """``piece`` is where the search starts and ends; a leg's times rise, so it is short."""
    while piece[0] < nodes.last and nodes.times[piece[0]] < t:
        piece[0] += 1
    while piece[0] > 1 and nodes.times[piece[0] - 1] >= t:
        piece[0] -= 1
    cdef Py_ssize_t i = piece[0]
    cdef double share = (t - nodes.times[i - 1]) / (nodes.times[i] - nodes.times[i - 1])
    cdef Dual found
    found.value = nodes.logs[i - 1] + share * (nodes.logs[i] - nodes.logs[i - 1])
    found.slope = share if i == nodes.last else 0.0
    return found


cdef inline Dual _discount(
    Nodes* nodes, double t, double given, Py_ssize_t* piece
) noexcept nogil:
    cdef Dual found
    if given >= 0.0:
        found.value, found.slope = given, 0.0
        return found
    found = _log_discount(nodes, t, piece)
    found.value = exp(found.value)
    found.slope *= found.value
    return found


cdef Dual _receiver(
    Nodes* nodes, const double[:, ::1] fixed, Py_ssize_t[2] fixed_rows,
    const double[:, ::1] floating, Py_ssize_t[2] floating_rows,
) noexcept nogil:
    """The value of some periods to the receiver of the fixed rate."""
    cdef Dual total, paid, start, end
    cdef double interest
    cdef Py_ssize_t j, piece = nodes.last
    total.value = total.slope = 0.0
    for j in range(fixed_rows[0], fixed_rows[1]):
        paid = _discount(nodes, fixed[0, j], fixed[1, j], &piece)
        total.value += fixed[2, j] * paid.value
        total.slope += fixed[2, j] * paid.slope
    for j in range(floating_rows[0], floating_rows[1]):
        start = _log_discount(nodes, floating[2, j], &piece)
        end = _log_discount(nodes, floating[3, j], &piece)
        paid = _discount(nodes, floating[0, j], floating[1, j], &piece)
        interest = expm1(start.value - end.value)
        total.value -= interest * paid.value
        total.slope -= interest * paid.slope
        total.slope -= (1.0 + interest) * (start.slope - end.slope) * paid.value
    return total


cdef inline Py_ssize_t _first_after(
    const double[:, ::1] leg, Py_ssize_t first, Py_ssize_t stop, double t
) noexcept nogil:
    while stop > first and leg[0, stop - 1] > t:
        stop -= 1
    return stop


def log_discounts(
    const double[::1] times, const Py_ssize_t[::1] swaps,
    const Py_ssize_t[::1] fixed_edges, const double[:, ::1] fixed,
    const Py_ssize_t[::1] floating_edges, const double[:, ::1] floating,
):
    """Return the log discount at each of some increasing times; NaN from one that has none.

    Swap ``swaps[i]`` has its node at ``times[i]``, and its periods lie between its two edges. The
    rows of ``fixed`` are the time of payment, its discount factor and its amount. Those of
    ``floating`` are the same first two, and the period's start and end. A discount factor of -1
    is that of the curve itself.
    """
    cdef Py_ssize_t count = times.shape[0], i, swap, step
    table = np.full((2, count + 1), np.nan)
    cdef double[:, ::1] known = table
    cdef Py_ssize_t[2] fixed_rows, floating_rows
    cdef double low, high, x, settled_value, change
    cdef Dual rest
    cdef Nodes nodes
    nodes.times, nodes.logs = &known[0, 0], &known[1, 0]
    known[0, 0] = known[1, 0] = 0.0
    known[0, 1:] = times
    with nogil:
        for i in range(1, count + 1):
            checkpoint()
            swap, nodes.last = swaps[i - 1], i
            x = nodes.logs[i] = nodes.logs[i - 1]

            # The periods that are paid by the node before do not move with this one.
            fixed_rows[0], floating_rows[0] = fixed_edges[swap], floating_edges[swap]
            fixed_rows[1] = _first_after(
                fixed, fixed_rows[0], fixed_edges[swap + 1], nodes.times[i - 1])
            floating_rows[1] = _first_after(
                floating, floating_rows[0], floating_edges[swap + 1], nodes.times[i - 1])
            settled_value = _receiver(&nodes, fixed, fixed_rows, floating, floating_rows).value
            fixed_rows[0], floating_rows[0] = fixed_rows[1], floating_rows[1]
            fixed_rows[1], floating_rows[1] = fixed_edges[swap + 1], floating_edges[swap + 1]

            # Newton's method within a bracket: the receiver gains as the discount rises.
            low, high = LOWEST_LOG, HIGHEST_LOG
            for step in range(MOST_STEPS):
                nodes.logs[i] = x
                rest = _receiver(&nodes, fixed, fixed_rows, floating, floating_rows)
                rest.value += settled_value
                change = -rest.value / rest.slope
                if fabs(change) < SETTLED:
                    break
                low = x if rest.value < 0.0 else low
                high = high if rest.value < 0.0 else x
                # A step is kept near, since the value is exponential and Newton's overshoots.
                x += fmax(fmin(change, 1.0 + step), -1.0 - step)
                if not low < x < high:
                    x = 0.5 * (low + high)
            else:
                nodes.logs[i] = NAN
                break
            nodes.logs[i] = x + change
    return table[1, 1:]
