"""``swap_rate``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._arguments import model_or_market, resolved
from qpricing._core.arrays import Values, restore
from qpricing._core.spec import Spec
from qpricing.models.base import Model
from qpricing.models.rates.curve import or_flat
from qpricing.products.swaption import Swaption

if TYPE_CHECKING:
    from qpricing.market.conventions import Convention
    from qpricing.market.market import Market

_RATES = or_flat(Model, "a number, a Curve, a model or a Market")


def swap_rate(
    rates: Model | Market | float,
    expiry: Any,
    tenor: Any,
    frequency: ArrayLike = 1,
    *,
    convention: Convention | str | None = None,
) -> Values:
    """Return the forward par rate: the strike at which a swaption is at the money.

    Parameters
    ----------
    rates
        A curve, a flat rate, a model whose curve is used, or a Market.
    expiry, tenor, frequency, convention
        As in ``Swaption``. They broadcast.
    """
    setting = (model_or_market if isinstance(rates, Spec) else _RATES)("rates", rates)
    terms = Swaption(
        strike=0.0, expiry=expiry, tenor=tenor, frequency=frequency, convention=convention
    )
    model, product, held = resolved(setting, terms)
    if held is not None and not np.all(held.live):
        raise ValueError("expiry must not be before today; a Swap that has started has a par_rate")
    quote = product.quote_terms(model)
    assert quote is not None
    return restore(quote.forward, terms.shape)
