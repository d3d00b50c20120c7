"""Backward quadrature for contracts that may end early, where the state is Gaussian.

After Andricopoulos, Widdicks, Duck and Newton (2003), "Universal option valuation using quadrature
methods". Each step is exact in time, so the grids alone are refined, until two prices agree.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Indices
from qpricing._core.errors import ApproximationError, warn_if_missed
from qpricing._core.joining import joined
from qpricing._core.result import Result
from qpricing._kernels.exercise.lattice import Lattice
from qpricing._laws.gaussian_state import LinearModel, state_size
from qpricing.methods._shared.induction import exercise_result, roll_back
from qpricing.methods.base import Engine, Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.methods.quadrature.steps import Dynamics, Steps
from qpricing.models.protocols import HasGaussianFactors, LinearHybrid
from qpricing.products.stopping.american import American, EarlyOption
from qpricing.products.stopping.plan import Stoppable
from qpricing.products.stopping.prdc import PRDC

_DEFAULT_TOLS = {1: 1e-9, 2: 1e-6, 3: 2e-5}  # by the size of the state
_PIECE = 128  # contracts; each one's boundary is evaluated for them all
_LEAST_TOL, _LOOSEST_TOL = 1e-12, 1e-4  # grids for less would stir rounding; for more, be unsound
_ROUNDING_PER_DATE = 4e-15  # of the amounts

# At the loosest tolerance the first grids have so many nodes in a feature's width, by the number
# of axes. The error falls like a power of that. Each later level has more, and reaches further.
_DENSITIES, _ORDER = (1.0, 1.32, 1.05, 1.0), 10.0
_REFINEMENTS = (1.0, 1.25, 1.7, 2.5, 3.7, 5.5, 8.0)
_TAIL_SHARE = 0.1  # of the density at a grid's end, over its peak: a bound on what the end costs
_FURTHER = 0.25  # deviations for each level

# Features narrower than a deviation over these, by the number of axes, are not resolved. The
# price then converges slowly, so fewer levels are tried, and the gap between two counts for more.
_SHARPNESS = (1.0, 300.0, 48.0, 20.0)
_BLUNTINGS = (1.0, 0.5, 0.25)  # tried in turn until the job fits
_SLOW_LEVELS, _SLOW_MARGIN = 4, 3.0

_MOST_WORK = 1.2e10  # multiplications for one contract on one level: a few seconds
_NODE_WORK, _BOND_WORK = 60.0, 4.0  # of settling a node, and of each bond that it reads
_MOST_NODES = 2**23  # in all rows of one array
_MOST_BONDS = 2**25  # at the nodes of one date
_BLOCK_NODES = 2**20  # in all rows of a second level's array; more contracts are split
_BLOCK_RECORDS = 2**25  # likewise, at all dates
_LARGEST_EXPONENT = 600.0


class _Level(NamedTuple):
    """One set of grids, which have ``sizes`` nodes and run for ``reach`` deviations."""

    lattice: Lattice
    sizes: Indices
    reach: float

    @property
    def tail(self) -> float:
        """A bound on the share of an integral that lies beyond them."""
        return _TAIL_SHARE * math.exp(-0.5 * self.reach**2)


def _levels(dynamics: Dynamics, tol: float, sharpness: float) -> Iterator[_Level]:
    """Yield ever finer grids, as long as one contract's work and memory allow."""
    plan, axes = dynamics.plan, dynamics.axes
    tol = min(max(tol, _LEAST_TOL), _LOOSEST_TOL)
    density = _DENSITIES[axes.dimension] * (_LOOSEST_TOL / tol) ** (1.0 / _ORDER)
    shortest = math.sqrt(-2.0 * math.log(tol))
    if not axes.largest_exponent(shortest + _FURTHER * len(_REFINEMENTS)) < _LARGEST_EXPONENT:
        raise ApproximationError("Quadrature cannot hold so wide a law on a grid; use MonteCarlo")

    bonds = len(plan.maturities) - plan.maturities.searchsorted(dynamics.state.times)
    for level, refinement in enumerate(_REFINEMENTS):
        reach = shortest + _FURTHER * level
        lattice, sizes = axes.lattice(refinement * density, reach, sharpness)
        work = lattice.work + sizes @ (_NODE_WORK + _BOND_WORK * bonds)
        if work > _MOST_WORK or lattice.largest > _MOST_NODES or max(sizes * bonds) > _MOST_BONDS:
            return
        yield _Level(lattice, sizes, reach)


def _first_levels(dynamics: Dynamics, tol: float) -> tuple[list[_Level], Iterator[_Level], float]:
    """Return the two best first levels that fit, the later ones, and the sharpness of them all."""
    default = _DEFAULT_TOLS[dynamics.state.size]
    for aim in (tol, default) if tol < default else (tol,):
        for blunting in _BLUNTINGS:
            sharpness = blunting * _SHARPNESS[dynamics.axes.dimension]
            levels = _levels(dynamics, aim, sharpness)
            if len(first := list(islice(levels, 2))) == 2:
                return first, levels, sharpness
    raise ApproximationError("Quadrature needs too large a grid for so many dates; use MonteCarlo")


def _price(model: LinearModel, product: Stoppable, method: Quadrature) -> Result:
    plan = product.plan(model)
    dynamics = Dynamics(model, plan)
    (coarse, fine), later, sharpness = _first_levels(dynamics, method.tol)
    rows = int(min(_BLOCK_NODES / fine.lattice.largest, _BLOCK_RECORDS / fine.sizes.sum())) or 1
    if product.size > rows:
        parts = [slice(start, start + rows) for start in range(0, product.size, rows)]
        results = (_price(model, product.take(part), method) for part in parts)
        return joined(parts, results, product.shape)

    unit = 1.0
    if isinstance(product, EarlyOption):
        assert isinstance(model, LinearHybrid)
        unit = model.spot

    def stepper(level: _Level) -> Steps:
        return Steps(dynamics, *level, least_gain=unit * level.tail, has_details=level is fine)

    gained = roll_back(plan, stepper(coarse))
    is_slow = dynamics.axes.sharpness > sharpness
    for level in islice(chain([fine], later), _SLOW_LEVELS - 1 if is_slow else None):
        steps, earlier = stepper(level), gained
        gained = roll_back(plan, steps)
        if steps.has_details:
            exercise = steps.exercise()
        gap = abs(gained - earlier) * (_SLOW_MARGIN if is_slow else 1.0)
        rounding = _ROUNDING_PER_DATE * len(plan.times) * (unit + abs(gained))
        if (gap <= 0.9 * method.tol * unit + rounding).all():
            break

    tail = unit * level.tail if dynamics.axes.dimension else 0.0
    error = gap + tail + rounding
    warn_if_missed(method, (error - rounding).max() / unit, max(method.tol, _LEAST_TOL))
    value = plan.value(gained if plan.matures else np.maximum(gained, 0.0))
    return exercise_result(product, method, value, error, exercise)


def _serves(size: int, model: LinearModel, product: Stoppable) -> bool:
    if isinstance(product, American) or (isinstance(product, PRDC) and product.target is not None):
        return False
    return product.is_on_rates != isinstance(model, LinearHybrid) and state_size(model) == size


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
    for models in (HasGaussianFactors, LinearHybrid)
    for size, tol in _DEFAULT_TOLS.items()
]
