"""Barrier options by the stopping-time method (Prazeres, propositions 3.3 and 3.4)."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn
from qpricing._core.result import Result
from qpricing._laws.hitting.gaussian import TARGET, stopping_time_hits
from qpricing._laws.hitting.linear_state import MOST_FACTORS, factor_count
from qpricing._numerics.richardson import MIDPOINTS, converge
from qpricing.methods._shared.barriers import Case, price_barriers
from qpricing.methods.base import Engine, Rank
from qpricing.methods.first_passage.stopping_time import StoppingTime
from qpricing.models.protocols import LinearHybrid
from qpricing.products.barrier import Barrier


def _solve(case: Case, method: StoppingTime) -> tuple[Array, Array]:
    case.require_noise(method)

    def at(level: int) -> Array:
        return case.after_hits(
            *stopping_time_hits(case.laws(level), case.level, case.side, case.state.size)
        )

    values, errors = converge(at, case.levels, MIDPOINTS, TARGET, case.weights)
    for sign in (1.0, -1.0) if len(case.strikes) > 1 and case.state.size > 1 else ():
        order = case.strikes.argsort()
        rises = sign * np.diff(values[order[case.signs[order] == sign]].clip(min=0.0))
        if rises.max(initial=0.0) > 1e-7 + 2.0 * errors.max():
            warn("StoppingTime is so biased here that prices move the wrong way with the strike")
    return values, errors


def _price(model: LinearHybrid, product: Barrier, method: StoppingTime) -> Result:
    approximate = not model.has_deterministic_rates
    result, error = price_barriers(model, product, method, _solve, method.steps, approximate)
    method.warn_if_inaccurate(error)
    return result


def _is_exact(model: LinearHybrid, product: Barrier) -> bool:
    return factor_count(model) == 0


def _is_approximate(model: LinearHybrid, product: Barrier) -> bool:
    return 0 < factor_count(model) <= MOST_FACTORS


ENGINES = [
    Engine(
        method=StoppingTime(),
        models=LinearHybrid,
        products=(Barrier,),
        price=_price,
        serves=_is_exact,
        rank=Rank.CONVERGED,
    ),
    Engine(
        method=StoppingTime(),
        models=LinearHybrid,
        products=(Barrier,),
        price=_price,
        serves=_is_approximate,
        rank=Rank.APPROXIMATE,
    ),
]
