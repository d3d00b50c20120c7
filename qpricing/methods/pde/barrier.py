"""Barrier options on a Black-Scholes asset with at most one rate factor."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.linear_state import Measure
from qpricing.methods._shared.knock_outs import (
    SURVIVAL,
    TOUCH,
    KnockOutProblem,
    has_at_most_one_factor,
    price_barriers,
)
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.lognormal_equation import LognormalEquation
from qpricing.methods.pde.settings import PDE, REFINEMENT_SHARE, warn_if_inaccurate
from qpricing.models.protocols import LinearHybrid
from qpricing.products.barrier import Barrier

_SCREENING_STEPS = 32  # of a mesh that only tells whether the barrier is within reach


def _equation(problem: KnockOutProblem, measure: Measure) -> LognormalEquation:
    return LognormalEquation(
        problem.state, problem.expiry, measure, problem.log_barrier, problem.side
    )


def _touch(problem: KnockOutProblem, tol: float) -> tuple[float, float]:
    """Return today's value of 1 paid at the hit, and its error.

    If the domestic rate is the stochastic one, the foreign one is not. The payment is then
    1 / barrier shares, whose value under the share measure depends on the time of the hit alone.
    """
    model, weight = problem.state.model, problem.weights[TOUCH]
    if model.domestic_rates.is_deterministic:
        return _equation(problem, "forward").mean_at_hit(model.log_discount, weight, tol)

    def log_value(times: Array) -> Array:
        return model.log_carry(times) - problem.log_barrier

    return _equation(problem, "share").mean_at_hit(log_value, weight, tol)


def _solve(problem: KnockOutProblem, method: PDE) -> tuple[Array, Array]:
    """Calls come from one equation; puts and the chance of no hit come from another."""
    values, errors = np.zeros((2, len(problem.weights)))
    calls = problem.signs > 0.0
    has_rebate, pays_at_hit = problem.weights[SURVIVAL] > 0.0, problem.weights[TOUCH] > 0.0
    tol = method.tol * REFINEMENT_SHARE
    if has_rebate or pays_at_hit:  # the knock-out and the rebate each get half
        tol *= 0.5
    if calls.any():
        own = calls.nonzero()[0]
        weights = np.append(problem.weights[own] * problem.forward, 0.0)
        equation = _equation(problem, "share")
        means, mean_errors = equation.expectations(problem.strikes[own], weights, tol)
        values[own] = problem.forward * means[:-1]
        errors[own] = problem.forward * mean_errors[:-1]
    if has_rebate or not calls.all():
        own = np.append(~calls, True).nonzero()[0]
        units = np.append(problem.strikes, 1.0)[own]
        equation = _equation(problem, "forward")
        means, mean_errors = equation.expectations(units[:-1], problem.weights[own] * units, tol)
        values[own] = units * means
        errors[own] = units * mean_errors
    if pays_at_hit:
        values[TOUCH], errors[TOUCH] = _touch(problem, tol)
    return values, errors


def _price(model: LinearHybrid, product: Barrier, method: PDE) -> Result:
    return price_barriers(model, product, method, _solve, warn_if_inaccurate, _SCREENING_STEPS)


ENGINES = [
    Engine(
        method=PDE(),
        models=LinearHybrid,
        products=(Barrier,),
        price=_price,
        serves=has_at_most_one_factor,
        rank=Rank.CONVERGED + 1,
    )
]
