"""Refine a grid, and extrapolate to a step of 0."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Floats

MIDPOINTS = (2.0, 2.5, 3.0)
DIFFERENCES = (2.0, 3.0, 4.0)
"""The first powers of the step in the error of the Gaussian Volterra kernels, and of
finite differences and the Bessel kernel."""


@cache
def limit_weights(levels: tuple[int, ...], powers: tuple[float, ...]) -> Array:
    """Return the weights on results at some levels that cancel those powers of the step."""
    steps = levels[-1] / np.array(levels)
    return np.linalg.inv(steps[:, None] ** np.array((0.0, *powers))[: len(levels)])[0]


def correction(fine: Array, coarse: Array, ratio: float, power: Floats) -> Array:
    """Return what cancels one power of the step, given results at steps that differ by a ratio."""
    return (fine - coarse) / (ratio**power - 1.0)


def converge(
    solve: Callable[[int], Array],
    levels: Sequence[int],
    powers: tuple[float, ...],
    tol: float,
    weights: Any = 1.0,
) -> tuple[Array, Array]:
    """Return the limit of ``solve(level)`` and its error, once error x weights is within tol.

    A level is the factor by which a coarse grid is refined; at least four are solved. The
    error is a margin over the last change in the limit. Since one change can be small by luck,
    it is never taken for less than a share of the change before.
    """
    results: list[Array] = []
    limit = change = error = np.zeros(())
    for count, level in enumerate(levels, 1):
        results = [*results[-len(powers) :], solve(level)]
        used = tuple(levels[count - len(results) : count])
        before, limit = limit, np.array(results).T.dot(limit_weights(used, powers)).T
        earlier, change = change, abs(limit - before)
        doubled = level == 2 * levels[count - 2]
        error = np.maximum(
            change * (1.5 if doubled else 2.5), earlier * (0.04 if doubled else 0.15)
        )
        if count > 3 and (error * weights).max() <= tol:
            break
    return limit, error
