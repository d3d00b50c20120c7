"""The engines for contracts that may end early."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from qpricing._core.blocks import groups
from qpricing._core.joining import joined
from qpricing._core.result import Result
from qpricing.methods._shared.induction import by_plans, deferring_result
from qpricing.methods.base import AnyEngine, Engine, Rank
from qpricing.methods.pde.backward.asset_equation import DEFAULT_TOLS, Stock, further_axes, has_axes
from qpricing.methods.pde.backward.exercise import exercise_of
from qpricing.methods.pde.backward.jobs import (
    AssetJob,
    PlanJob,
    Rates,
    asset_groups,
    rates_job,
)
from qpricing.methods.pde.backward.refinement import converged
from qpricing.methods.pde.backward.sensitivities import Group, derivatives
from qpricing.methods.pde.settings import PDE, warn_if_inaccurate
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import (
    GaussianHybrid,
    HasCashDividends,
    HasGaussianFactors,
    HasSquareRootRate,
)
from qpricing.products.stopping.plan import Plan, Stoppable
from qpricing.products.stopping.prdc import PRDC

_RANK = Rank.CONVERGED + 3
_AFTER_OPTIONS = Rank.SLOW - Rank.CONVERGED  # a strip is priced sooner as its options
_PIECE, _RATES_PIECE = 1024, 32


def _of_job(product: Stoppable, method: PDE, unit: float, job: PlanJob) -> Result:
    values, errors = converged(job, method.tol, unit)
    values = np.maximum(values, job.least_values)
    if not product.may_be_negative:
        values = np.maximum(values, 0.0)
    held_bytes = sum(map(job.work, job.trails)) * job.layout.plan.size  # a flag for each node
    return deferring_result(product, method, values, errors, partial(exercise_of, job), held_bytes)


def _checked(result: Result, unit: float) -> Result:
    warn_if_inaccurate(result.method, float(np.max(result.error)) / unit)
    return result


def _price_on_asset(model: Stock, product: Stoppable, method: PDE) -> Result:
    unit = product.tolerance_unit(model)

    def on_one_grid(part: Stoppable, rescales: bool) -> Result:
        return _of_job(part, method, unit, AssetJob(model, part, method.tol, rescales))

    def price(alike: Stoppable, plan: Plan) -> Result:
        parts, rescales = zip(*asset_groups(model, alike, plan, method.tol), strict=True)
        if len(parts) == 1:
            return _checked(on_one_grid(alike, rescales[0]), unit)
        results = map(on_one_grid, map(alike.take, parts), rescales)
        return _checked(joined(parts, results, alike.shape), unit)

    return by_plans(model, product, price)


def _job_if_served(tol: float, rescales: bool, model: Stock, product: Stoppable) -> AssetJob | None:
    return None if further_axes(model) is None else AssetJob(model, product, tol, rescales)


def _groups(model: Stock, product: Stoppable, tol: float) -> Iterator[Group[Stock, Stoppable]]:
    expiries = product.expiries
    for own in groups(np.zeros(product.size) if expiries is None else expiries):
        part = product.take(own)
        for contracts, rescales in asset_groups(model, part, part.plan(model), tol):
            yield own[contracts], partial(_job_if_served, tol, rescales)


def _sensitivities(
    model: Stock, product: Stoppable, method: PDE, directions: Sequence[Direction], precise: bool
) -> Sensitivities | None:
    found, unit = _groups(model, product, method.tol), product.tolerance_unit(model)
    return derivatives(model, product, found, directions, method.tol, unit, precise)


def _serves_asset(axes: int, strips: bool, model: Stock, product: Stoppable) -> bool:
    if product.is_on_rates or product.needs_paths:
        return False
    if strips != (isinstance(product, PRDC) and product.is_strip):
        return False
    return has_axes(model, axes)


def _price_on_rates(model: Rates, product: Stoppable, method: PDE) -> Result:
    """The contracts are rows of one plan, since some of them alone might have fewer dates."""
    job = rates_job(model, product.plan(model), method.tol)
    unit = product.tolerance_unit(model)
    return _checked(_of_job(product, method, unit, job), unit)


def _is_on_rates(model: Rates, product: Stoppable) -> bool:
    has_one_factor = isinstance(model, HasSquareRootRate) or len(model.factor_vols) == 1
    return product.is_on_rates and has_one_factor


ENGINES: list[AnyEngine] = [
    Engine(
        method=PDE(tol=tol),
        models=models,
        products=(Stoppable,),
        price=_price_on_asset,
        serves=partial(_serves_asset, axes, strips),
        rank=rank + (_AFTER_OPTIONS if strips else 0),
        piece=_PIECE,
        sensitivities=_sensitivities,
    )
    # The second also serves where no dividend is due, and comes first to keep its Greeks there.
    for models, rank in ((GaussianHybrid, _RANK), (HasCashDividends, _RANK - 1))
    for axes, tol in DEFAULT_TOLS.items()
    for strips in (False, True)
]
ENGINES += [
    Engine(
        method=PDE(),
        models=models,
        products=(Stoppable,),
        price=_price_on_rates,
        serves=_is_on_rates,
        rank=_RANK,
        piece=_RATES_PIECE,
    )
    for models in (HasSquareRootRate, HasGaussianFactors)
]
