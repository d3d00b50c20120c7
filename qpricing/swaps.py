"""``swap_rate``."""

from __future__ import annotations

from numpy.typing import ArrayLike

from qpricing._core.arrays import Values, restore
from qpricing.models.base import Model
from qpricing.models.rates.curve import or_flat
from qpricing.products.flows import par_rates
from qpricing.products.swaption import Swaption

_RATES = or_flat(Model, "a number, a Curve or a model")


def swap_rate(
    rates: Model | float, expiry: ArrayLike, tenor: ArrayLike, frequency: ArrayLike = 1
) -> Values:
    """Return the forward par rate: the strike at which a swaption is at the money.

    Parameters
    ----------
    rates
        A curve, a flat rate, or a model whose curve is used.
    expiry, tenor, frequency : array_like
        The swap's start and length in years, and its fixed payments a year. They broadcast.
    """
    swaps = Swaption(strike=0.0, expiry=expiry, tenor=tenor, frequency=frequency)
    return restore(par_rates(_RATES("rates", rates), *swaps._swaps)[0], swaps._shape)
