"""Black and Bachelier prices and implied vols over arrays that broadcast."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Values, common_shape, flatten, restore
from qpricing._core.checks import FINITE, KIND, NON_NEGATIVE, POSITIVE, TIME, VOL, as_floats
from qpricing._core.errors import InputWarning, warn
from qpricing._kernels import formulas, implied


def _signs(kind: Any) -> Array:
    words = np.asarray(kind) if isinstance(kind, np.ndarray) else None
    if words is not None and words.dtype == "<U4" and words.flags.c_contiguous and words.ndim:
        signs = implied.signs(words.reshape(-1).view(np.uint64))  # far faster than comparing text
        if signs is not None:
            return signs.reshape(words.shape)
    return np.where(KIND("kind", kind) == "call", 1.0, -1.0)


def _terms(
    normal: bool, forward: Any, strike: Any, expiry: Any, kind: Any, discount: Any
) -> dict[str, Array]:
    return {
        "forward": (FINITE if normal else POSITIVE).view("forward", forward),
        "strike": (FINITE if normal else NON_NEGATIVE).view("strike", strike),
        "expiry": TIME.view("expiry", expiry),
        "kind": _signs(kind),
        "discount": POSITIVE.view("discount", discount),
    }


def option_price(normal: bool, vol: Any, *terms: Any) -> Values:
    """Price options given as (forward, strike, expiry, kind, discount)."""
    named = _terms(normal, *terms) | {"vol": (NON_NEGATIVE if normal else VOL).view("vol", vol)}
    shape = common_shape(named)
    forward, strike, expiry, sign, discount, vol = named.values()
    flat = (flatten(x, shape) for x in (forward, strike, vol * np.sqrt(expiry), sign))
    value = formulas.prices("bachelier" if normal else "black", *flat)
    return restore(value * flatten(discount, shape), shape)


def option_vol(normal: bool, price: Any, *terms: Any) -> Values:
    """Invert the prices of options given as (forward, strike, expiry, kind, discount)."""
    named = {"price": as_floats("price", price)} | _terms(normal, *terms)
    shape = common_shape(named)
    flat = (
        np.full(implied.BLOCK_SIZE, x.item()) if x.size == 1 else flatten(x, shape)
        for x in named.values()
    )
    vols, low, high = implied.implied_vols(normal, prod(shape), *flat)
    warn_impossible(low, high, len(vols))
    return restore(vols, shape)


def warn_impossible(low: int, high: int, total: int) -> None:
    """Say how many quotes have no implied vol, if any."""
    if low or high:
        warn(
            f"{low + high} of {total} prices have no implied vol and give NaN: {low} too low "
            f"(below intrinsic value) and {high} too high (above what any vol gives)",
            InputWarning,
        )
