"""Barrier options by the stopping-time method (Prazeres, propositions 3.3 and 3.4)."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn
from qpricing._core.result import Result
from qpricing._laws.hitting.accuracy import TARGET
from qpricing._laws.hitting.gaussian import stopping_time_hits
from qpricing._laws.hitting.linear_state import MOST_FACTORS, factor_count
from qpricing._numerics.richardson import MIDPOINTS, converge
from qpricing.methods._shared.knock_outs import TOUCH, KnockOutProblem, price_barriers
from qpricing.methods.base import Engine, Rank
from qpricing.methods.first_passage.stopping_time import StoppingTime
from qpricing.models.protocols import LinearHybrid
from qpricing.products.barrier import Barrier

_HARMLESS_ARBITRAGE = 1e-7  # between two strikes; far within the accuracy aimed for


def _warn_if_not_monotone(problem: KnockOutProblem, knock_outs: Array, error: float) -> None:
    """Warn if calls rise or puts fall with the strike, by more than two errors can explain."""
    order = problem.strikes.argsort()
    for sign in (1.0, -1.0):
        by_strike = knock_outs[order[problem.signs[order] == sign]].clip(min=0.0)
        arbitrage = (sign * np.diff(by_strike)).max(initial=0.0)
        if arbitrage > _HARMLESS_ARBITRAGE + 2.0 * error:
            warn("StoppingTime is so biased here that prices move the wrong way with the strike")


def _solve(problem: KnockOutProblem, method: StoppingTime) -> tuple[Array, Array]:
    state = problem.state
    state.require_noise(problem.expiry, type(method).__name__, "MonteCarlo")

    def at(level: int) -> Array:
        moments = problem.moments.at(level)
        hits = stopping_time_hits(moments, problem.log_barrier, problem.side, state.size)
        return problem.solution(hits, level)

    values, errors = converge(at, problem.levels, MIDPOINTS, TARGET, problem.weights)
    if len(problem.strikes) > 1 and state.size > 1:
        _warn_if_not_monotone(problem, values, errors[:TOUCH].max())
    return values, errors


def _price(model: LinearHybrid, product: Barrier, method: StoppingTime) -> Result:
    approximate = not model.has_deterministic_rates
    return price_barriers(
        model, product, method, _solve, StoppingTime.warn_if_inaccurate, method.steps, approximate
    )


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
