"""``implied_vol``: between prices and vols, on a model's own forwards and discount factors."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Values, common_shape, flatten, restore
from qpricing._core.checks import Choice, as_floats
from qpricing._core.errors import UnsupportedError
from qpricing._core.quotes import warn_impossible
from qpricing._core.result import Result
from qpricing._kernels import formulas, implied
from qpricing.methods.registry import select
from qpricing.models.base import Model
from qpricing.pricing import MODEL, PRODUCT
from qpricing.products.base import Product, Quote

VOL_KIND = Choice("black", "normal")


def implied_vol(
    model: Model | float,
    product: Product,
    price: ArrayLike | Result,
    *,
    kind: Literal["black", "normal"] = "black",
) -> Values:
    """Return the vols that give these prices, on the model's own forward and discount.

    Parameters
    ----------
    model
        Only its curves and its spot are used.
    product
        An option that is quoted by a vol. A swaption's vol is that of its swap rate, a bond
        option's that of the forward bond price, and a cap's is the flat vol of all its caplets.
    price : array_like or Result
        It broadcasts with the product.
    kind : {"black", "normal"}
        Lognormal or Bachelier vols.

    Returns
    -------
    float or ndarray
        0 at intrinsic value. An impossible price gives NaN, with one InputWarning.
    """
    normal = VOL_KIND("kind", kind) == "normal"
    prices = as_floats("price", price.value if isinstance(price, Result) else price)
    quote = quote_of(MODEL("model", model), PRODUCT("product", product), normal)
    contracts = np.arange(product._size).reshape(product._shape)
    shape = common_shape({"price": prices, "product": contracts})
    if shape != product._shape:
        quote = Quote(*(term[flatten(contracts, shape)] for term in quote))
    vols, low, high = vols_from_prices(quote, flatten(prices, shape), normal)
    warn_impossible(low, high, len(vols))
    return restore(vols, shape)


def quote_of(model: Model, product: Product, normal: bool) -> Quote:
    """Return the terms on which a product's vols are quoted, or say why there are none."""
    select(model, product, None)  # refuses, for one, a swaption under a stock model
    quote = product._quote(model)
    if quote is None:
        raise UnsupportedError(f"{type(product).__name__} is not quoted by an implied vol")
    live = quote.annuity > 0.0
    if not normal and ((quote.forward[live] <= 0.0) | (quote.strike[live] < 0.0)).any():
        raise ValueError(
            "kind='black' needs positive forwards and strikes, got a forward of "
            f"{quote.forward[live].min():g} and a strike of {quote.strike[live].min():g}; "
            "use kind='normal'"
        )
    return quote


def prices_from_vols(quote: Quote, vols: Array, normal: bool) -> Array:
    """Return each contract's price at its vol."""
    sd = vols[:, None] * np.sqrt(quote.expiry)
    forward = np.where(quote.annuity > 0.0, quote.forward, 1.0)
    terms = (np.ravel(x) for x in (forward, quote.strike, sd, quote.sign))
    values = formulas.prices("bachelier" if normal else "black", *terms)
    return (values.reshape(sd.shape) * quote.annuity).sum(axis=1)


def vega(quote: Quote, vols: Array, normal: bool) -> Array:
    """Return the derivative of each contract's price in its vol."""
    root = np.sqrt(quote.expiry)
    sd = np.maximum(vols[:, None] * root, 1e-100)
    if normal:
        d, size = (quote.forward - quote.strike) / sd, quote.annuity
    else:
        ratio = np.maximum(quote.forward, 1e-100) / np.maximum(quote.strike, 1e-100)
        d, size = np.log(ratio) / sd + 0.5 * sd, quote.annuity * quote.forward
    return (size * root * np.exp(-0.5 * d * d)).sum(axis=1) / np.sqrt(2.0 * np.pi)


def vols_from_prices(quote: Quote, prices: Array, normal: bool) -> tuple[Array, int, int]:
    """Return each contract's vol, and how many prices were too low and too high."""
    if quote.forward.shape[1] == 1:
        return implied.implied_vols(normal, len(prices), prices, *map(np.ravel, quote))
    floor = prices_from_vols(quote, np.zeros(len(prices)), normal)
    ceiling = prices_from_vols(quote, np.full(len(prices), 1e6), normal)
    slack = 1e-15 * (quote.annuity * (1.0 + abs(quote.strike))).sum(axis=1) * (floor > 0.0)
    low, high = prices < floor - slack, (prices >= ceiling) & (prices > floor + slack)
    bracket: Any = np.full((2, len(prices)), [[-40.0], [14.0]])
    for _ in range(60):  # bisection on the log of a strip's flat vol
        middle = bracket.mean(axis=0)
        above = prices_from_vols(quote, np.exp(middle), normal) > prices
        bracket = np.where([~above, above], middle, bracket)
    vols = np.where(prices <= floor + slack, 0.0, np.exp(bracket.mean(axis=0)))
    return np.where(low | high | np.isnan(prices), np.nan, vols), int(low.sum()), int(high.sum())
