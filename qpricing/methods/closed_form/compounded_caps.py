"""Black's formula for caplets on a compounded overnight rate, where rates are Gaussian.

The rate is taken to compound continuously, as in Lyashenko and Mercurio, "Looking Forward to
Backward-Looking Rates".
"""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result, shaped
from qpricing._laws.bond_ratios import log_growth_variance
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import RATES_PIECE, black_on_flows
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasGaussianRates
from qpricing.products.laid_caps import CompoundedCaplets


def _price(model: HasGaussianRates, product: CompoundedCaplets, method: ClosedForm) -> Result:
    starts, ends, at_start, at_end, signs = product.exchanges(model)
    grown = at_start * np.exp(model.log_discount(starts))
    owed = at_end * np.exp(model.log_discount(ends))
    value = black_on_flows(owed, grown, log_growth_variance(model, starts, ends), -signs)
    add = product.per_contract
    return shaped(product.shape, add(value), ROUNDING * add(abs(owed) + grown), method)


ENGINES = [
    Engine(
        method=ClosedForm(),
        models=HasGaussianRates,
        products=(CompoundedCaplets,),
        price=_price,
        rank=Rank.CLOSED_FORM,
        piece=RATES_PIECE,
    )
]
