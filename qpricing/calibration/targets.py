"""Market quotes: what is fitted, which quotes are usable, and how prices turn into them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpricing._core.arrays import Array, Indices, flatten
from qpricing._core.checks import NON_NEGATIVE, as_floats
from qpricing._core.errors import UnsupportedError
from qpricing._core.result import Result
from qpricing._core.units import SPREADS, Plausible
from qpricing.calibration.reach import reachable
from qpricing.calibration.space import Space
from qpricing.models.base import Model
from qpricing.products.base import Product
from qpricing.products.default_swaps import DefaultSwap

NO_ROWS: Indices = np.empty(0, dtype=np.intp)

_SPREAD_DETAILS = ("par_spread", "credit_spread")  # the keys under which a Result has them


def per_contract(name: str, values: ArrayLike | Result, product: Product) -> Array:
    """Return one number for each contract, flat; a missing one is NaN."""
    if isinstance(values, Result):
        values = _from_result(name, values)
    array = as_floats(name, values, missing=True)
    if array.shape != product.shape:
        try:
            array = np.broadcast_to(array, product.shape)
        except ValueError:
            raise ValueError(
                f"{name} must have the product's shape {product.shape}, got {array.shape}"
            ) from None
    return flatten(array, product.shape)


def _from_result(name: str, result: Result) -> Array:
    figures = {"prices": result.value, "spreads": _spreads(result)}.get(name)
    if figures is None:
        advice = "; give it as prices, or give its implied_vol" if name == "vols" else ""
        raise TypeError(f"{name} must be numbers, got a Result that holds no {name}{advice}")
    return np.asarray(figures)


def _spreads(result: Result) -> Array | None:
    found = [result.details[key] for key in _SPREAD_DETAILS if key in result.details]
    return np.asarray(found[0]) if found else None


def checked_weights(weights: ArrayLike | None, product: Product) -> Array:
    """Return the weight of each quote's squared residual; a missing one is 0."""
    if weights is None:
        return np.ones(product.size)
    flat = per_contract("weights", weights, product)
    return NON_NEGATIVE.view("weights", np.where(np.isnan(flat), 0.0, flat))


class Quoted(NamedTuple):
    """A model's quotes, as the search sees them.

    Attributes
    ----------
    values
        Always numbers: where the model has no quote, one that leads back to where it has.
    per_price
        Their derivatives in the prices.
    apart
        The rows that do not come from the prices, so that their slopes do not either.
    lost, too_high
        The rows in which the price gives no quote: it is lost in its error, or above its ceiling.
    """

    values: Array
    per_price: Array | float = 1.0
    apart: Indices = NO_ROWS
    lost: Indices = NO_ROWS
    too_high: Indices = NO_ROWS


class Prices:
    """Quotes that are prices. Subclasses quote some function of the price."""

    name = "prices"
    unit = "prices"
    plausible = Plausible()
    """A quote outside this range is probably a percentage or basis points."""
    follows_price = True
    """Whether the free parameters move a quote through its price alone."""

    def __init__(self, space: Space, product: Product, quotes: Array) -> None:
        self.space, self.product, self.quotes = space, product, quotes

    def possible(self) -> NDArray[np.bool_]:
        """Tell which quotes some parameters could give."""
        return reachable(self.space, self.product, self.quotes)

    def keep(self, rows: Indices) -> None:
        """Leave out every other quote from now on."""
        self.product, self.quotes = self.product.take(rows), self.quotes[rows]

    def read(self, model: Model, result: Result) -> Quoted:
        """Return the model's quotes for the search."""
        return Quoted(np.ravel(result.value))

    def read_alone(self, result: Result) -> Quoted | None:
        """Return the same from flat prices, unless that takes their model."""
        return Quoted(result.value)

    def read_apart(self, model: Model, rows: Indices) -> Array:
        """Return another model's quotes in the rows that ``read`` set apart."""
        raise NotImplementedError

    def own(self, model: Model, result: Result) -> Array:
        """Return the model's own quotes, with NaN for those that it does not have."""
        return self.read(model, result).values


class Spreads(Prices):
    """Par spreads of default swaps, or credit spreads of bonds."""

    name = unit = "spreads"
    plausible = SPREADS
    follows_price = False

    def possible(self) -> NDArray[np.bool_]:
        possible = np.isfinite(self.quotes) & (self.quotes >= 0.0)
        if isinstance(self.product, DefaultSwap):  # no premium is due where nothing is lost
            possible &= (self.quotes == 0.0) | (self.product.flat("recovery") < 1.0)
        return possible

    def read(self, model: Model, result: Result) -> Quoted:
        spreads = _spreads(result)
        if spreads is None:
            product = type(self.product).__name__
            raise UnsupportedError(f"spreads needs a product that has one, not {product}")
        return Quoted(spreads.ravel())
