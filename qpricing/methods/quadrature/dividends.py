"""Options on a Black-Scholes stock that drops by its dividends, under deterministic rates.

The law of the discounted stock is carried forwards once, for every strike and expiry. Puts are
bounded, so they come from it, and calls from parity with the forward of the floored stock.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result, shaped
from qpricing._numerics.drops import Stage
from qpricing._numerics.floors import ROUNDING
from qpricing.methods.base import Engine, Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.models.dividend_law import has_known_law, lognormal_stages
from qpricing.models.protocols import LognormalDividends
from qpricing.products.vanilla import Digital, Option

_ROUNDING_PER_DIVIDEND = 1e-13  # of a probability; no tol gets below it


def _price(model: LognormalDividends, product: Option, method: Quadrature) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    stages = lognormal_stages(model, expiries[-1], method.tol)
    counts, variances = model.dividend.count(expiries), model.vol.mean_variance(expiries)
    discounts = np.exp(model.log_discount(expiries))
    value, error = np.empty((2, product.size))
    for date, chosen in enumerate(groups(group)):
        stage, cash = stages[counts[date]], discounts[date] * strikes[chosen]
        if isinstance(product, Digital):
            found = discounts[date] * _chances(stage, variances[date], cash, signs[chosen])
        else:
            found = _options(stage, variances[date], cash, signs[chosen])
        value[chosen], error[chosen] = found
    reachable = max(method.tol, _ROUNDING_PER_DIVIDEND * len(stages))
    warn_if_missed(method, stages[-1].law.error, reachable)
    return shaped(product.shape, value, error, method)


def _options(stage: Stage, variance: float, cash: Array, signs: Array) -> Array:
    """Return the prices of calls and puts, and their errors, given the discounted strikes."""
    asset = stage.mean
    puts = stage.at(variance).shortfall(cash).clip(np.maximum(cash - asset, 0.0), cash)
    calls = (puts + asset - cash).clip(0.0, asset)
    error = stage.law.error * cash + stage.mean_error + stage.rounding
    return np.array([np.where(signs > 0.0, calls, puts), error])


def _chances(stage: Stage, variance: float, cash: Array, signs: Array) -> Array:
    """Return the chances that digitals pay, and their errors; a narrow law feels rounding."""
    rounding = ROUNDING * cash + stage.rounding if variance else 0.0
    levels = np.concatenate([cash, np.maximum(cash - rounding, 0.0), cash + rounding])
    below, least, most = stage.at(variance).below(levels).clip(0.0, 1.0).reshape(3, -1)
    error = stage.law.error + abs(most - least)
    return np.array([np.where(signs > 0.0, 1.0 - below, below), error])


ENGINES = [
    Engine(
        method=Quadrature(),
        models=LognormalDividends,
        products=(Option,),
        price=_price,
        serves=has_known_law,
        rank=Rank.CONVERGED,
    )
]
