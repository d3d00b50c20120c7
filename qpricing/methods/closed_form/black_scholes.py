"""Black's formula for deterministic volatility, with or without Gaussian rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.result import Result, shaped
from qpricing._kernels import formulas
from qpricing.methods.base import ROUNDING, Engine, Rank
from qpricing.methods.closed_form import ClosedForm
from qpricing.models.assets.forward_vol import black_variance
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.products.vanilla import Digital, European


def is_lognormal(model: Any, product: Any = None) -> bool:
    """Tell whether a model's forwards are lognormal."""
    return (
        isinstance(model, Hybrid)
        and isinstance(model.vol, BlackScholes)
        and model._gaussian_rates is not None
    )


def _price(model: Any, product: European | Digital, method: ClosedForm) -> Result:
    expiries, group, strikes, signs, _ = product._layout
    sd = np.sqrt(black_variance(model, model.vol.sigma, expiries))[group]
    forward, discount = (
        model._forward(expiries)[group],
        np.exp(model._log_discount(expiries))[group],
    )
    if isinstance(product, Digital):
        value = formulas.prices("digital", forward, strikes, sd, signs)
        # With no volatility left, a call struck at the forward is not above its strike.
        value = np.where(sd > 0.0, value, (forward > strikes) == (signs > 0.0))
        scale = 1.0 + 1.0 / np.where(sd > 0.0, sd, 1.0)
    else:
        value, scale = formulas.prices("black", forward, strikes, sd, signs), forward + strikes
    return shaped(product._shape, discount * value, ROUNDING * discount * scale, method)


ENGINES = [
    Engine(
        method=ClosedForm(),
        products=(European, Digital),
        serves=is_lognormal,
        price=_price,
        rank=Rank.CLOSED_FORM,
    )
]
