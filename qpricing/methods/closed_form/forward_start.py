"""Black's formula for forward-start options on a lognormal forward."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.result import Result, shaped
from qpricing._kernels.options import formulas
from qpricing._laws.forward_vol import is_lognormal
from qpricing._laws.transforms.forward_start import (
    log_legs,
    lognormal_terms,
)
from qpricing.methods.base import ROUNDING, Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.products.forward_start import ForwardStart


def _price(model: Any, product: ForwardStart, method: ClosedForm) -> Result:
    keys, group, strikes, signs, _ = product.chain
    starts, expiries = keys.T.copy()
    variance, convexity = lognormal_terms(model, model.vol.sigma, starts, expiries)
    asset, unit = model.spot * np.exp(log_legs(model, starts, expiries, convexity))[:, group]
    value = unit * formulas.prices("black", asset / unit, strikes, np.sqrt(variance)[group], signs)
    rounding = ROUNDING if model.has_deterministic_rates else 1e-12
    return shaped(product.shape, value, rounding * (asset + strikes * unit), method)


ENGINES = [
    Engine(
        method=ClosedForm(),
        products=(ForwardStart,),
        serves=is_lognormal,
        price=_price,
        rank=Rank.CLOSED_FORM,
    ),
]
