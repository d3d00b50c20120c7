"""Black's formula for caplets on the displaced Libors of a market model with constant variance."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Indices
from qpricing._core.result import Result
from qpricing._kernels.options import formulas
from qpricing._numerics.floors import ROUNDING, TINY
from qpricing.methods._shared.bond_options import ON_ONE_BOND, RATES_PIECE, gathered, rates_engine
from qpricing.methods.base import Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.pieces import in_pieces
from qpricing.models.protocols import HasLibors
from qpricing.products.flows import Flows, RatesOption

_LEAST_SKEW = 1e-7  # a smaller skew is taken as 0, where Black's formula would lose more digits
_SAME_DATE = 1e-9  # years; dates this near differ only by the rounding in their sums


def _periods(model: HasLibors, flows: Flows) -> Indices:
    """Return the first period that starts at or after each strike is due, or else the last."""
    return model.tenor_dates[:-2].searchsorted(flows.times[flows.strikes] - _SAME_DATE)


def _serves(model: HasLibors, product: RatesOption) -> bool:
    """Every option must span exactly one of the model's periods, unless it expires today."""
    if model.libor_variance is not None:
        return False
    return all(_fits(model, piece) for piece in in_pieces(model, product, RATES_PIECE))


def _fits(model: HasLibors, product: RatesOption) -> bool:
    flows = product.flows_on(model)
    spans = model.tenor_dates[_periods(model, flows) + np.arange(2)[:, None]]
    fits = abs(spans - flows.times[[flows.strikes, flows.lasts]]) <= _SAME_DATE
    return bool((fits | (flows.expiries == 0.0)).all())


def _price(model: HasLibors, product: RatesOption, method: ClosedForm) -> Result:
    flows = product.flows_on(model)
    period = _periods(model, flows)
    values = flows.values(model)
    worth = flows.total(values)
    sigma, skew, _ = model.diffusion_terms[period].T
    sd = sigma * np.sqrt(flows.expiries)
    signs = -flows.signs  # a put on the bond is a call on the Libor
    # The flows' value falls by ``exposure`` for each relative rise in the Libor.
    exposure = abs(values[flows.strikes] * (1.0 - 1.0 / model.growth_factors[period]))
    floored_skew = np.maximum(skew, _LEAST_SKEW)
    forward = exposure / floored_skew + TINY  # of the displaced Libor, which is lognormal
    value = np.where(
        skew < _LEAST_SKEW,
        formulas.prices("bachelier", -worth, 0.0 * worth, exposure * sd, signs),
        formulas.prices("black", forward, forward + worth, floored_skew * sd, signs),
    )
    error = ROUNDING * (flows.total(abs(values)) + np.where(skew > 0.0, forward, 0.0))
    return gathered(product, method, np.clip(value, *flows.limits(values)), error)


ENGINES = [rates_engine(ClosedForm(), HasLibors, _price, Rank.CLOSED_FORM, _serves, ON_ONE_BOND)]
