"""European options on a Black-Scholes asset with at most one rate factor."""

from __future__ import annotations

from functools import partial

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.linear_state import LinearState
from qpricing.methods._shared.knock_outs import has_at_most_one_factor
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.europeans import price_europeans
from qpricing.methods.pde.lognormal_equation import LognormalEquation
from qpricing.methods.pde.settings import LEAST_SD, PDE
from qpricing.models.protocols import LinearHybrid
from qpricing.products.vanilla import European


def _puts(state: LinearState, expiry: float, strikes: Array, tol: float) -> tuple[Array, Array]:
    """Return undiscounted puts per unit of strike, and their errors."""
    equation = LognormalEquation(state, expiry, "forward") if expiry else None
    if equation is None or not equation.peak_sd > LEAST_SD:
        zeros = np.zeros(len(strikes))  # which the bounds on a put raise to its intrinsic value
        return zeros, zeros
    strikes = strikes / state.model.spot
    weights = np.append(strikes * np.exp(state.model.log_discount(expiry)), 0.0)
    means, errors = equation.expectations(strikes, weights, tol)
    return means[:-1], errors[:-1]


def _price(model: LinearHybrid, product: European, method: PDE) -> Result:
    return price_europeans(model, product, method, partial(_puts, LinearState(model)))


ENGINES = [
    Engine(
        method=PDE(),
        models=LinearHybrid,
        products=(European,),
        price=_price,
        serves=has_at_most_one_factor,
        rank=Rank.SLOW,
    )
]
