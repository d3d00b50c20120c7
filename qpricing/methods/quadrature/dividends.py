"""Options on a Black-Scholes stock that drops by its dividends, under deterministic rates.

The law of the discounted stock is carried forwards once, for every strike and expiry. Puts are
bounded, so they come from it, and calls from parity with the forward of the floored stock.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.blocks import groups
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result, shaped
from qpricing._numerics.floors import ROUNDING, TINY
from qpricing.methods.base import Engine, Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.models.assets.dividend_forwards import lognormal_stages
from qpricing.models.protocols import LognormalDividends
from qpricing.products.vanilla import Digital, Option

_ROUNDING_PER_DIVIDEND = 1e-13  # of a probability; no tol gets below it


def _price(model: LognormalDividends, product: Option, method: Quadrature) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    stages = lognormal_stages(model, expiries[-1], method.tol)
    counts, variances = model.dividend.count(expiries), model.vol.mean_variance(expiries)
    discount = np.exp(model.log_discount(expiries))[group]
    cash = discount * strikes
    digital = isinstance(product, Digital)

    puts, peaks = np.empty(product.size), np.empty(len(expiries))
    for date, chosen in enumerate(groups(group)):
        law = stages[counts[date]].at(variances[date])
        puts[chosen] = law.below(cash[chosen]) if digital else law.shortfall(cash[chosen])
        peaks[date] = law.peak
    figures = np.array([(stage.mean, stage.mean_error, stage.error) for stage in stages])
    asset, asset_error, chance_error = figures[counts[group]].T

    if digital:
        below = puts.clip(0.0, 1.0)
        value = discount * np.where(signs > 0.0, 1.0 - below, below)
        misplaced = ROUNDING * (1.0 + abs(np.log(np.maximum(cash, TINY))))  # the strike's log
        error = discount * (chance_error + misplaced * peaks[group])
    else:
        puts = puts.clip(np.maximum(cash - asset, 0.0), cash)
        value = np.where(signs > 0.0, (puts + asset - cash).clip(0.0, asset), puts)
        error = chance_error * cash + asset_error + ROUNDING * asset
    reachable = max(method.tol, _ROUNDING_PER_DIVIDEND * len(stages))
    warn_if_missed(method, stages[-1].error, reachable)
    return shaped(product.shape, value, error, method)


def _serves(model: LognormalDividends, product: Option) -> bool:
    return model.has_deterministic_rates and not model.dividend.is_escrowed


ENGINES = [
    Engine(
        method=Quadrature(),
        models=LognormalDividends,
        products=(Option,),
        price=_price,
        serves=_serves,
        rank=Rank.CONVERGED,
    )
]
