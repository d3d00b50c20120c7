"""Solve a problem on ever finer grids, for its prices and for their derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.limits import refuse_above
from qpricing._numerics.richardson import limit_weights

LEVELS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 384)

_NEIGHBOUR = 1e-3  # in deviations: how far from the spot the values lie that give delta and gamma
_LEAST_NEIGHBOUR = 1e-6  # of the spot; nearer values would differ by little but rounding
_CUT_SHARE = 0.05  # of the tolerance, for what lies beyond the axes
_LOOSEST_CUT = 1e-4  # since the axes stop shrinking

GRID_ROUNDING = 1e-13
"""What rounding adds to a price on a grid, relative to it and its unit."""

_CAUTION = 0.5  # of a correction

_FEWEST = 3
_COARSE = 6  # the level up to which a series in the spacing is not yet trusted
_MOST_WORK = {1: 4e7, 2: 1.5e8, 3: 1.5e8}  # nodes times steps of a level, by its axes: seconds
_MOST_FIRST_WORK = 1e10  # at the levels that are always solved
_MOST_NODES = 10**6


class Convergence(NamedTuple):
    """How results approach their limit. The margins were fitted to random contracts.

    Attributes
    ----------
    powers
        Of the spacing, that are cancelled.
    margins
        The error is the largest of these multiples of the limit's last change, of the change
        before, and of its gap to the finest result.
    """

    powers: tuple[float, ...]
    margins: tuple[float, float, float]


SMOOTH = Convergence((2.0, 3.0), (2.0, 0.3, 0.1))
FREE_BOUNDARY = Convergence((2.0,), (2.0, 0.3, 0.1))
"""Where it falls between nodes adds noise, which cancelling a further power would magnify."""
FREE_SURFACE = Convergence((2.0,), (1.0, 0.3, 0.1))
"""In three dimensions more of that noise averages out."""


class Problem(Protocol):
    """Some contracts that one grid prices."""

    @property
    def convergence(self) -> Convergence:
        """How its results approach their limit."""

    @property
    def dimensions(self) -> int:
        """The number of axes."""

    def size(self, level: int) -> int:
        """Return the nodes of a level."""

    def work(self, level: int) -> int:
        """Return its nodes times its steps."""

    def solve(self, level: int) -> Array:
        """Return the prices, then for an asset the deltas and the gammas, (row, contract)."""


def neighbour_step(deviation: float) -> float:
    """Return the share of the spot by which it moves for delta and gamma."""
    return max(_NEIGHBOUR * min(deviation, 1.0), _LEAST_NEIGHBOUR)


def ratios_around(step: float) -> Array:
    """Return the multiples of the spot at which ``with_greeks`` needs values."""
    return np.array([1.0, 1.0 - step, 1.0 + step])


def with_greeks(values: Array, step: float) -> Array:
    """Return prices, deltas and gammas, given values (contract, ratio) a step of the spot apart."""
    centre, down, up = values.T
    return np.array([centre, (up - down) / (2.0 * step), (up - 2.0 * centre + down) / step**2])


class Limit(NamedTuple):
    """Results extrapolated to a spacing of 0, their errors, and how far that took the last ones."""

    values: Array
    errors: Array
    corrections: Array

    def cautious_errors(self, allowed: Floats) -> Array:
        """Return the errors, raised towards the corrections as far as is allowed anyway.

        Near a free boundary, or where the variance is 0, changes can be small twice by luck.
        """
        return np.maximum(self.errors, np.minimum(_CAUTION * self.corrections, allowed))


@cache
def _weights(count: int, powers: tuple[float, ...]) -> Array:
    """Return the weights on so many levels of the limit, of what the margins multiply, and of
    the correction.
    """
    limits = np.zeros((3, count))
    for row, last in zip(limits, range(count, 0, -1), strict=False):
        first = max(last - len(powers) - 1, 0)
        row[first:last] = limit_weights(LEVELS[first:last], powers)
    latest, before, earlier = limits
    if (
        count == _FEWEST and len(powers) == 1
    ):  # it is a result as it stands, which says nothing here
        earlier = before
    correction = latest - np.eye(count)[-1]
    # The limit of a smooth problem leaves an ever smaller share of its correction.
    share = min(_COARSE / LEVELS[count - 1], 1.0) ** (len(powers) - 1)
    return np.array([latest, latest - before, before - earlier, share * correction, correction])


def limit_of(results: Sequence[Array], convergence: Convergence) -> Limit:
    """Return the limit, given the results of the first few levels."""
    stacked = np.array(results)
    sums = _weights(len(results), convergence.powers) @ stacked.reshape(len(results), -1)
    sizes = abs(sums[1:])
    parts = sums[0], (np.array(convergence.margins)[:, None] * sizes[:-1]).max(axis=0), sizes[-1]
    return Limit(*(part.reshape(stacked.shape[1:]) for part in parts))


def allowance(tol: float, unit: float) -> float:
    """Return what the spacings may add to the error of a price."""
    return (1.0 - 2.0 * _CUT_SHARE) * tol * unit


def refine(problem: Problem, tol: float, unit: float) -> tuple[list[Array], Limit]:
    """Return the results of the levels that bring the prices within ``tol``, and their limit."""
    first_work = problem.work(LEVELS[_FEWEST - 1])
    refuse_above("the nodes x time steps of the coarsest grids", first_work, _MOST_FIRST_WORK)
    results = [problem.solve(level) for level in LEVELS[:_FEWEST]]
    limit = limit_of(results, problem.convergence)
    for level in LEVELS[_FEWEST:]:
        if limit.errors[0].max() <= allowance(tol, unit):
            break
        if (
            problem.work(level) > _MOST_WORK[problem.dimensions]
            or problem.size(level) > _MOST_NODES
        ):
            break
        results.append(problem.solve(level))
        limit = limit_of(results, problem.convergence)
    return results, limit


def converged(problem: Problem, tol: float, unit: float) -> tuple[Array, Array]:
    """Return the prices and their whole errors."""
    _, limit = refine(problem, tol, unit)
    prices = limit.values[0]
    floor = min(_CUT_SHARE * tol, _LOOSEST_CUT) * unit + GRID_ROUNDING * (unit + abs(prices))
    return prices, limit.cautious_errors(allowance(tol, unit))[0] + floor
