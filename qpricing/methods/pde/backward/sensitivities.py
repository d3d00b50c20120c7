"""Greeks that are smooth: delta and gamma come off the grid, and a bump keeps its levels.

Each derivative is found at every level, and is then extrapolated and judged as a price is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeAlias, TypeVar

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing.methods.pde.backward.refinement import (
    GRID_ROUNDING,
    LEVELS,
    Problem,
    limit_of,
    refine,
)
from qpricing.methods.sensitivities import FIXED_ROWS, Direction, Sensitivities
from qpricing.products.base import Product


class AssetProblem(Problem, Protocol):
    """A Problem whose results include delta and gamma."""

    @property
    def step(self) -> float:
        """The change in the spot from which those come."""

    @property
    def is_smooth_in_spot(self) -> bool:
        """Whether the asset has some way to move before anything is paid."""

    @property
    def kind(self) -> object:
        """What two problems must share for their errors to be alike."""


M = TypeVar("M")
P = TypeVar("P", bound=Product)

Group: TypeAlias = tuple[Indices, Callable[[M, P], AssetProblem | None]]
"""Some contracts, and what makes their Problem from a model and them alone, if there is one."""

_LEAST_ERROR = 1e-5  # relative; what the short steps of the differences leave


def derivatives(
    model: M,
    product: P,
    groups: Iterable[Group[M, P]],
    directions: Sequence[Direction],
    tol: float,
    unit: float,
) -> Sensitivities | None:
    """Return the derivatives unless a price may have a kink in the spot; ``tol`` is per ``unit``."""
    values, errors = np.empty((2, FIXED_ROWS + len(directions), product.size))
    stencils = [direction.stencil(False, model, product) for direction in directions]
    for contracts, make in groups:
        problem = make(model, product.take(contracts))
        if problem is None or not problem.is_smooth_in_spot:
            return None
        moved = [make(other, aged.take(contracts)) for ((_, other, aged),) in stencils]
        results, _ = refine(problem, tol, unit)
        weights = [weight for ((weight, _, _),) in stencils]
        rows = [_differences(each, problem, results) for each in moved]
        rows = [weight * row for weight, row in zip(weights, rows, strict=True)]
        table = np.concatenate([results, *rows], axis=1)
        limit = limit_of(list(table), problem.convergence)
        gains = np.array([1.0, 1.0 / problem.step, problem.step**-2, *map(abs, weights)])
        noise = GRID_ROUNDING * np.outer(gains, abs(limit.values[0]) + unit)
        values[:, contracts] = limit.values
        errors[:, contracts] = (
            limit.cautious_errors(np.inf) + _LEAST_ERROR * abs(limit.values) + noise
        )
    values[np.isnan(values).any(axis=1)] = np.nan
    return Sensitivities(values, errors, False)


def _differences(
    moved: AssetProblem | None, problem: AssetProblem, results: Sequence[Array]
) -> Array:
    """Return the change in the prices, (level, 1, contract); NaN if the grids are of other kinds."""
    prices = np.array(results)[:, :1]
    if moved is None or moved.kind != problem.kind:
        return np.nan * prices
    return np.array([moved.solve(level)[:1] for level in LEVELS[: len(results)]]) - prices
