"""European options under JDCEV, by the forward equation in log S."""

from __future__ import annotations

from functools import partial

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.accuracy import ERROR_FLOOR
from qpricing._numerics.floors import TINY
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.europeans import price_europeans
from qpricing.methods.pde.jdcev_equation import TRUNCATION_ERROR, JdcevEquation
from qpricing.methods.pde.settings import LEAST_SD, PDE
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.vanilla import European

_MOST_EXPONENT = 600.0  # of forward / strike, which must not overflow at a strike of 0


def _puts(
    model: HasJumpToDefault, expiry: float, strikes: Array, tol: float
) -> tuple[Array, Array]:
    """Return undiscounted puts per unit of strike, and their errors."""
    dates = np.array([expiry])
    log_strikes = np.log(np.maximum(strikes / model.spot, TINY)) - model.integrated_drift(dates)
    hazard_survival = model.hazard_survival(dates)
    if model.time_change(dates)[0] < (LEAST_SD * model.bessel_power) ** 2:
        puts = 1.0 - hazard_survival * np.exp(-np.maximum(log_strikes, 0.0))
        return puts, np.full_like(puts, ERROR_FLOOR)
    equation = JdcevEquation(model, 0.0, dates)
    axis = equation.axis

    def at(level: int) -> Array:
        """A put is 1 less the mean of min(S / strike, 1), to which a default adds nothing."""
        masses = equation.solve(level).masses
        puts_on_grid = axis.payoffs(masses, level, log_strikes, sign=-1.0)
        # What fell off the grid did so at its first node, which is 0 or as good as 0.
        fallen = masses[0] * np.exp(np.minimum(axis.nodes(1)[0] - log_strikes, 0.0))
        return 1.0 - hazard_survival * (masses[1:].sum() + fallen - puts_on_grid)

    weights = strikes * np.exp(model.log_discount(dates)) / model.spot
    puts, errors = equation.converge(at, weights, tol)
    forward_per_strike = hazard_survival * np.exp(np.minimum(-log_strikes, _MOST_EXPONENT))
    return puts, errors + TRUNCATION_ERROR * (1.0 + forward_per_strike)


def _price(model: HasJumpToDefault, product: European, method: PDE) -> Result:
    return price_europeans(model, product, method, partial(_puts, model))


ENGINES = [
    Engine(
        method=PDE(),
        models=HasJumpToDefault,
        products=(European,),
        price=_price,
        rank=Rank.SLOW,
    )
]
