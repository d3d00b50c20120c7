"""Bachelier's formula for options on a normal forward, which may be negative."""

from numpy.typing import ArrayLike

from qpricing._core.arrays import Values
from qpricing._vols.formulas import on_scalars, option_price, option_vol

__all__ = ["implied_vol", "price"]

_ONE = on_scalars(normal=True)


def price(
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    vol: ArrayLike,
    kind: ArrayLike = "call",
    discount: ArrayLike = 1.0,
) -> Values:
    """Return option prices. Every argument broadcasts; ``vol`` is in the forward's units."""
    value = _ONE.price(forward, strike, expiry, vol, kind, discount)
    if value is not None:
        return value
    return option_price(True, vol, forward, strike, expiry, kind, discount)


def implied_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    expiry: ArrayLike,
    kind: ArrayLike = "call",
    discount: ArrayLike = 1.0,
) -> Values:
    """Return the vols that give these prices. Every argument broadcasts.

    A price at intrinsic value gives 0, and a missing price (NaN, None or masked) gives NaN. An
    impossible price gives NaN too, with one InputWarning that counts those too low and too high.
    """
    vol = _ONE.implied_vol(price, forward, strike, expiry, kind, discount)
    if vol is not None:
        return vol
    return option_vol(True, price, forward, strike, expiry, kind, discount)
