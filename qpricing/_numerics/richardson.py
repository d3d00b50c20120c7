"""Richardson extrapolation: refine a grid, and take the results to a step of 0.

A level is the factor by which a coarse grid is refined, so the step is in proportion to 1 / level.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, Floats

A = TypeVar("A", bound=Array | ComplexArray)

MIDPOINTS = (2.0, 2.5, 3.0)
"""The first powers of the step in the error of the Gaussian Volterra kernels."""

DIFFERENCES = (2.0, 3.0, 4.0)
"""The same for the finite differences of a forward equation, and for the Bessel kernel."""

EVEN_POWERS = (2.0, 4.0, 6.0)
"""The same for a symmetric rule on a smooth problem."""

FEWEST_LEVELS = 4
"""The levels that are always solved: it takes four results to cancel three powers."""

# The error is a multiple of the last change in the limit. Since one change can be small by luck,
# it is never taken for less than a share of the change before. Both are empirical, and trade work
# for safety; they are larger after a refinement by less than 2, which removes less of the error.
_MARGINS_IF_DOUBLED = 1.5, 0.04
_MARGINS_OTHERWISE = 2.5, 0.15


@cache
def limit_weights(levels: tuple[int, ...], powers: tuple[float, ...]) -> Array:
    """Return the weights on results at some levels that cancel those powers of the step."""
    steps = levels[-1] / np.array(levels)
    return np.linalg.inv(steps[:, None] ** np.array((0.0, *powers))[: len(levels)])[0]


def correction(fine: Array, coarse: Array, ratio: float, power: Floats) -> Array:
    """Return what cancels one power of the step, given results at steps that differ by a ratio."""
    return (fine - coarse) / (ratio**power - 1.0)


def extrapolations(
    solve: Callable[[int], A], levels: Sequence[int], powers: tuple[float, ...], fewest: int
) -> Iterator[tuple[A, Array]]:
    """Yield the limit of ``solve(level)`` and the size of its change, after each further level.

    The first pair comes after ``fewest`` levels, which is at least 2. A limit uses the latest
    results, up to one more than there are powers. No level is solved before it is needed.
    """
    results: list[A] = []
    limit: A | None = None
    for count, level in enumerate(levels, 1):
        results = [*results[-len(powers) :], solve(level)]
        if count < fewest - 1:
            continue
        weights = limit_weights(tuple(levels[count - len(results) : count]), powers)
        latest = np.array(results).T.dot(weights).T
        if limit is not None:
            yield latest, abs(latest - limit)
        limit = latest


def converge(
    solve: Callable[[int], Array],
    levels: Sequence[int],
    powers: tuple[float, ...],
    tol: float,
    weights: Floats = 1.0,
) -> tuple[Array, Array]:
    """Return the limit of ``solve(level)`` and its error, once error x weights is within tol.

    There must be at least ``FEWEST_LEVELS`` levels. If they run out, the last limit is returned.
    The error leaves out rounding, for which a caller adds a floor.
    """
    limits = extrapolations(solve, levels, powers, FEWEST_LEVELS - 1)
    _, earlier_change = next(limits)
    for i, (limit, change) in enumerate(limits, FEWEST_LEVELS - 1):
        doubled = levels[i] == 2 * levels[i - 1]
        margin, share = _MARGINS_IF_DOUBLED if doubled else _MARGINS_OTHERWISE
        error = np.maximum(change * margin, earlier_change * share)
        if (error * weights).max() <= tol:
            return limit, error
        earlier_change = change
    return limit, error
