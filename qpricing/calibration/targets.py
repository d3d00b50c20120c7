"""Market quotes: what is fitted, which quotes are usable, and how prices turn into them."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array, flatten
from qpricing._core.checks import NON_NEGATIVE, VOL, as_floats
from qpricing._core.errors import UnsupportedError
from qpricing._core.result import Result
from qpricing.calibration.space import Space
from qpricing.implied import VOL_KIND, prices_from_vols, quote_of, vega, vols_from_prices
from qpricing.models.assets.base import AssetModel
from qpricing.products.base import Product, Quote

_NORMAL_VOLS = 0.04  # no Black vol of a rate is as low, and hardly any normal vol as high


def per_contract(name: str, values: Any, product: Product) -> Array:
    """Return one number for each contract, flat."""
    array = as_floats(name, values.value if isinstance(values, Result) else values)
    try:
        return flatten(np.broadcast_to(array, product._shape), product._shape)
    except ValueError:
        raise ValueError(
            f"{name} must have the product's shape {product._shape}, got {array.shape}"
        ) from None


def checked_weights(weights: Any, product: Product) -> Array:
    """Return the weight of each quote's squared residual; a missing one is 0."""
    flat = per_contract("weights", 1.0 if weights is None else weights, product)
    return NON_NEGATIVE.view("weights", np.where(np.isnan(flat), 0.0, flat))


class Prices:
    """Quotes that are prices. Subclasses quote some function of the price."""

    unit = "prices"
    follows_price = True
    """Whether the free parameters move a quote through its price alone."""

    def possible(self, model: Any, product: Product, quotes: Array) -> Any:
        """Tell which quotes some parameters could give."""
        quote = product._quote(model)
        finite = np.isfinite(quotes)
        if quote is None:
            return finite & ((quotes >= 0.0) | product._may_be_negative)
        normal = not isinstance(model, AssetModel)
        return finite & ~np.isnan(vols_from_prices(quote, np.where(finite, quotes, 0.0), normal)[0])

    def read(self, model: Any, product: Product, result: Result) -> Array:
        """Return the model's quotes."""
        return np.ravel(result.value)

    def per_price(self, fitted: Array) -> Array | float:
        """Return the derivative in its price of each quote that was last read."""
        return 1.0


class Spreads(Prices):
    """Par spreads of default swaps, or credit spreads of bonds."""

    unit = "spreads"
    follows_price = False

    def possible(self, model: Any, product: Product, quotes: Array) -> Any:
        return np.isfinite(quotes) & (quotes >= 0.0)

    def read(self, model: Any, product: Product, result: Result) -> Array:
        for name in "par_spread", "credit_spread":
            if name in result.details:
                return np.ravel(result.details[name])
        raise UnsupportedError(
            f"spreads needs a product that has one, not {type(product).__name__}"
        )


class Vols(Prices):
    """Black or normal implied vols."""

    def __init__(self, space: Space, product: Product, quotes: Array, kind: Any) -> None:
        model, quoted = space.model, quotes[np.isfinite(quotes)]
        if kind is None:
            quote = quote_of(model, product, True)
            on_rates = not isinstance(model, AssetModel) and (quote.forward < 0.25).all()
            kind = "normal" if on_rates and quoted.max(initial=0.0) < _NORMAL_VOLS else "black"
        self.normal = VOL_KIND("kind", kind) == "normal"
        self.unit = f"{kind} vols".replace("black", "Black")
        self._prepare(model, product)
        if not self.normal and (quoted > 0.0).any():
            VOL.view("vols", np.median(quoted[quoted > 0.0]))
        self.follows_price = not _moves_curves(space, product, self._quote)

    def _prepare(self, model: Any, product: Product) -> None:
        self._product = product
        self._quote = forward, strike, _, sign, annuity = quote_of(model, product, self.normal)
        # A time value that is lost in rounding must not give a vol that jumps about.
        least = np.maximum(sign * (forward - strike), 0.0) + 1e-13 * (abs(forward) + abs(strike))
        self._floor = (least * annuity).sum(axis=1)

    def possible(self, model: Any, product: Product, quotes: Array) -> Any:
        vols = np.where((quotes > 0.0) & (quotes < 1e100), quotes, 0.0)
        return prices_from_vols(self._quote, vols, self.normal) > self._floor

    def read(self, model: Any, product: Product, result: Result) -> Array:
        if product is not self._product or not self.follows_price:
            self._prepare(model, product)
        self._prices = np.maximum(np.ravel(result.value), self._floor)
        return vols_from_prices(self._quote, self._prices, self.normal)[0]

    def per_price(self, fitted: Array) -> Array:
        slope = np.maximum(vega(self._quote, fitted, self.normal), 1e-300)
        return (self._prices > self._floor) / slope


def _moves_curves(space: Space, product: Product, quote: Quote) -> bool:
    """Tell whether the free parameters reach the forwards or the discount factors."""
    # Unequal steps, so that two parameters cannot cancel.
    steps = 1e-3 * space.scale / np.sqrt(np.arange(2.0, len(space.free) + 2.0))
    x = np.where(space.start + steps < space.high, space.start + steps, space.start - steps)
    try:
        moved = product._quote(space.nearest(np.clip(x, space.low, space.high))[0])
    except ValueError:
        return True
    return not (moved and all(map(np.array_equal, moved, quote)))
