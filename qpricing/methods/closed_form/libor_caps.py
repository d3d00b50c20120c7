"""Black's formula for caplets on the displaced Libors of a market model with constant variance."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Indices
from qpricing._core.result import Result
from qpricing._kernels.options import formulas
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import ON_ONE_BOND, RATES_PIECE, gathered, rates_engine
from qpricing.methods.base import Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.pieces import in_pieces
from qpricing.models.protocols import HasLibors
from qpricing.products.flows import RatesOption

_NORMAL = 1e-7  # a smaller skew is taken as 0, where Black's formula would lose more digits


def _periods(model: HasLibors, product: RatesOption) -> Indices:
    return model.tenor_dates[:-2].searchsorted(product.flows.expiries - 1e-9)


def _serves(model: HasLibors, product: RatesOption) -> bool:
    """Every option must span exactly one of the model's periods."""
    if model.libor_variance is not None:
        return False
    return all(_fits(model, piece) for piece in in_pieces(model, product, RATES_PIECE))


def _fits(model: HasLibors, product: RatesOption) -> bool:
    spans = model.tenor_dates[_periods(model, product)[:, None] + np.arange(2)]
    return bool((abs(spans.ravel() - product.flows.times) <= 1e-9).all())


def _price(model: HasLibors, product: RatesOption, method: ClosedForm) -> Result:
    flows, period = product.flows, _periods(model, product)
    values, (sigma, skew, _) = flows.values(model), model.diffusion_terms[period].T
    # The flows' value falls by ``level`` for each relative rise in the displaced Libor.
    worth, level = (
        flows.total(values),
        abs(values[::2] * (1.0 - 1.0 / model.growth_factors[period])),
    )
    sd, signs, bent = sigma * np.sqrt(flows.expiries), -flows.signs, np.maximum(skew, _NORMAL)
    forward = level / bent + 1e-300
    value = np.where(
        skew < _NORMAL,
        formulas.prices("bachelier", -worth, 0.0 * worth, level * sd, signs),
        formulas.prices("black", forward, forward + worth, bent * sd, signs),
    )
    error = ROUNDING * (flows.total(abs(values)) + forward * (skew > 0.0))
    return gathered(product, method, np.clip(value, *flows.limits(values)), error)


ENGINES = [rates_engine(ClosedForm(), HasLibors, _price, Rank.CLOSED_FORM, _serves, ON_ONE_BOND)]
