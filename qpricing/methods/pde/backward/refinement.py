"""Solve a problem on ever finer grids, for its prices and for their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import refuse_above
from qpricing._numerics.richardson import limit_weights

LEVELS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256, 384)

_NEIGHBOUR = 1e-3  # in deviations: how far from the spot the values lie that give delta and gamma
_LEAST_NEIGHBOUR = 1e-6  # of the spot; nearer values would differ by little but rounding
_CUT_SHARE = 0.05  # of the tolerance, for what lies beyond the axes
_LOOSEST_CUT = 1e-4  # since the axes stop shrinking
_ROUNDING = 1e-13  # of a price and its unit

_FEWEST = 3
_MOST_WORK = 3e8  # nodes times steps at one level: some seconds
_MOST_FIRST_WORK = 1e10  # at the levels that are always solved
_MOST_NODES = 10**6


class Problem(Protocol):
    """Some contracts that one grid prices."""

    @property
    def is_smooth(self) -> bool:
        """Whether the error is a series in the spacing; a free boundary leaves only one term."""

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
    """Results extrapolated to a spacing of 0, and their errors."""

    values: Array
    errors: Array


def limit_of(results: Sequence[Array], is_smooth: bool) -> Limit:
    """Return the limit, given the results of the first few levels."""
    powers = (2.0, 3.0) if is_smooth else (2.0,)

    def limit(count: int) -> Array:
        first = max(count - len(powers) - 1, 0)
        weights = limit_weights(LEVELS[first:count], powers)
        return np.array(results[first:count]).T.dot(weights).T

    count = len(results)
    latest, before, earlier = limit(count), limit(count - 1), limit(count - 2)
    return Limit(latest, np.maximum(2 * abs(latest - before), 0.3 * abs(before - earlier)))


def refine(problem: Problem, tol: float, unit: float) -> list[Array]:
    """Return the results of the levels that bring the prices' errors within ``tol`` of a unit."""
    allowed = (1.0 - 2.0 * _CUT_SHARE) * tol * unit
    first_work = problem.work(LEVELS[_FEWEST - 1])
    refuse_above(
        "the nodes times the time steps of the coarsest grids", first_work, _MOST_FIRST_WORK
    )
    results = [problem.solve(level) for level in LEVELS[:_FEWEST]]
    for level in LEVELS[_FEWEST:]:
        if limit_of(results, problem.is_smooth).errors[0].max() <= allowed:
            break
        if problem.work(level) > _MOST_WORK or problem.size(level) > _MOST_NODES:
            break
        results.append(problem.solve(level))
    return results


def converged(problem: Problem, tol: float, unit: float) -> Limit:
    """Return the prices and their whole errors."""
    values, errors = limit_of(refine(problem, tol, unit), problem.is_smooth)
    floor = min(_CUT_SHARE * tol, _LOOSEST_CUT) * unit + _ROUNDING * (unit + abs(values[0]))
    return Limit(values[0], errors[0] + floor)
