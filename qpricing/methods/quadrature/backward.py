"""Backward quadrature for contracts that may end early, where the state is Gaussian.

After Andricopoulos, Widdicks, Duck and Newton (2003), "Universal option valuation using quadrature
methods". Each step is exact in time, so the grids alone are refined, until two prices agree.
"""

from __future__ import annotations

from functools import partial
from itertools import chain
from typing import get_args

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn_if_missed
from qpricing._core.joining import joined
from qpricing._core.limits import NUMBER_BYTES
from qpricing._core.result import Result
from qpricing._laws.gaussian_state import LinearModel, state_size
from qpricing.methods._shared.induction import deferring_result, roll_back
from qpricing.methods.base import Engine, Rank
from qpricing.methods.quadrature.dynamics import Dynamics
from qpricing.methods.quadrature.levels import LEAST_TOL, Level, Levels, grid_levels
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.methods.quadrature.steps import Steps
from qpricing.models.protocols import LinearHybrid
from qpricing.products.stopping.american import American
from qpricing.products.stopping.plan import Stoppable

_DEFAULT_TOLS = {1: 1e-9, 2: 1e-6, 3: 2e-5}  # by the size of the state
_PIECE = 128  # contracts; each one's boundary is evaluated for them all
_BLOCK_NODES = 2**20  # in all rows of a second level's array; more contracts are split
_BLOCK_RECORDS = 2**24  # likewise, at all dates
_ROUNDING_PER_DATE = 4e-15  # of the amounts
_LUCK = 25.0  # tails of a level: the least error, since two prices may agree by chance
_SLOW_MARGIN = 3.0  # on the gap between two prices, if their grids do not resolve every edge


def _refined(
    dynamics: Dynamics, levels: Levels, unit: float, method: Quadrature
) -> tuple[Array, Array, Steps]:
    """Return the value of the plan's amounts, its error, and the steps that have the details."""
    plan = dynamics.plan

    def stepper(level: Level) -> Steps:
        return Steps(dynamics, level, unit * level.tail, has_details=level is levels.fine)

    gained = roll_back(plan, stepper(levels.coarse))
    for level in chain([levels.fine], levels.later):
        steps, earlier = stepper(level), gained
        gained = roll_back(plan, steps)
        if steps.has_details:
            detailed = steps
        gap = abs(gained - earlier) * (1.0 if levels.resolve_edges else _SLOW_MARGIN)
        rounding = _ROUNDING_PER_DATE * len(plan.times) * (unit + abs(gained))
        missed = (gap - rounding).max() / unit
        if missed <= method.tol:
            break

    least = _LUCK * level.tail if dynamics.axes.dimension else 0.0
    warn_if_missed(method, max(missed, least), max(method.tol, LEAST_TOL))
    return gained, np.maximum(gap, least * np.maximum(unit, abs(gained))) + rounding, detailed


def _price(model: LinearModel, product: Stoppable, method: Quadrature) -> Result:
    plan = product.plan(model)
    dynamics = Dynamics(model, plan)
    levels = grid_levels(dynamics.axes, plan, method.tol)
    fine = levels.fine
    rows = int(min(_BLOCK_NODES / fine.lattice.largest, _BLOCK_RECORDS / fine.sizes.sum())) or 1
    if product.size > rows:
        parts = [slice(start, start + rows) for start in range(0, product.size, rows)]
        results = (_price(model, product.take(part), method) for part in parts)
        return joined(parts, results, product.shape)

    gained, error, steps = _refined(dynamics, levels, product.tolerance_unit(model), method)
    value = plan.value(gained if plan.matures else np.maximum(gained, 0.0))
    held_bytes = NUMBER_BYTES * product.size * (fine.sizes.sum() + plan.maturities.size**2)
    return deferring_result(product, method, value, error, steps.exercise, held_bytes)


def _serves(size: int, model: LinearModel, product: Stoppable) -> bool:
    if isinstance(product, American) or product.needs_paths:
        return False
    return product.is_on_rates != isinstance(model, LinearHybrid) and state_size(model) == size


_MODELS: tuple[type[LinearModel], ...] = get_args(LinearModel)

ENGINES = [
    Engine(
        method=Quadrature(tol=tol),
        models=models,
        products=(Stoppable,),
        price=_price,
        serves=partial(_serves, size),
        rank=Rank.CONVERGED + 1,
        piece=_PIECE,
    )
    for models in _MODELS
    for size, tol in _DEFAULT_TOLS.items()
]
