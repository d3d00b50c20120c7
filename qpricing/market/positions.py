"""A trade as an engine can take it: one unit of a product in years, and how much of it is held."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Values, unwrap
from qpricing._core.capability import changes, is_class_of, redefiner
from qpricing._core.errors import UnsupportedError
from qpricing._core.result import AMOUNTS, Result
from qpricing.market import layout
from qpricing.market.conventions import as_one_convention
from qpricing.market.market import Market, as_market
from qpricing.market.years import in_years
from qpricing.models.base import Model
from qpricing.products.base import Product
from qpricing.products.caps import Strip
from qpricing.products.on_legs import OnLegs
from qpricing.products.swap import Swap
from qpricing.products.swaption import Swaption

LAID_PIECE = 2048
"""Contracts whose periods are laid out at once: some MB, which stay in the cache."""


class Position(NamedTuple):
    """What to price, and what to multiply it by.

    Attributes
    ----------
    model
        The one that prices it: under a hybrid in a market, that may be its rates alone.
    product
        In years and of notional 1. Its shape broadcasts to the trade's.
    size, live
        In the trade's shape: the notional, which is 0 for a contract that has expired, and
        whether it has not.
    projected
        The name of the curve that projects its floating rate, if the market has one.
    """

    model: Model
    product: Product
    size: Array
    live: Values = True
    projected: str | None = None

    def scaled(self, unit: Result) -> Result:
        """Return the trade's Result, given the product's."""
        size, depth = self.size, len(self.product.shape)
        details = dict(unit.details)
        for key, x in details.items():
            if isinstance(x, np.ndarray | float) and np.shape(x)[:depth] == self.product.shape:
                factor = size if key in AMOUNTS else np.broadcast_to(self.live, size.shape)
                extra_axes = (1,) * (np.ndim(x) - depth)
                details[key] = unwrap(x * factor.reshape(size.shape + extra_axes))
        if details.keys() >= {"lower", "upper"} and (size < 0.0).any():
            ends = details["lower"], details["upper"]
            details["lower"] = unwrap(np.minimum(*ends))
            details["upper"] = unwrap(np.maximum(*ends))
        return replace(
            unit,
            value=unwrap(unit.value * size + 0.0),  # never -0.0
            error=unwrap(unit.error * abs(size)),
            bias=unwrap(np.where(size == 0.0, 0.0, unit.bias * abs(size))),
            details=details,
        )

    @property
    def has_expired(self) -> bool:
        """Whether every contract has, so that no method need price it."""
        return bool(self.size.size) and not np.any(self.live)

    @property
    def filled(self) -> Product:
        """The product in the trade's whole shape."""
        return self.product.broadcast_to(self.size.shape)

    def unscaled(self, result: Result) -> Result:
        """Return the value and the error of one unit, given the trade's."""
        return replace(
            result, value=self.per_unit(result.value), error=abs(self.per_unit(result.error))
        )

    def per_unit(self, amounts: Values) -> Array:
        """Divide the trade's amounts by its size; NaN where nothing is held."""
        return amounts / np.where(self.size == 0.0, np.nan, self.size)


def is_laid_out(trade: Product) -> bool:
    """Tell whether a trade's periods are laid out here, and not by an engine."""
    kinds: tuple[type[Product], ...] = Swap, Swaption, Strip
    if trade.is_exotic:
        from qpricing.market import exercise_layout  # so that no other trade loads those products

        kinds = exercise_layout.KINDS
    if not any(is_class_of(type(trade), kind) for kind in kinds):
        return False
    in_cash = isinstance(trade, Swaption) and trade.has_cash_settlement
    return isinstance(trade, Swap) or in_cash or vars(trade)["convention"] is not None


def position(setting: Model | Market, trade: Product) -> Position:
    """Turn a trade into years, in a market or under a bare model."""
    market = as_market(setting)
    on_rates_alone = trade.is_on_rates and (market is setting or isinstance(trade, Swap))
    model = market.model.rates_alone if on_rates_alone else market.model_in_years
    notional: Values = 1.0
    unit = trade
    if trade.has_notional:
        notional, unit = trade.notional, trade.unchecked_copy(notional=1.0)
    try:
        product, live, index = _resolved(market, unit)
    except ValueError as error:
        raise type(error)(f"{type(trade).__name__}: {error}") from None
    return Position(model, product, np.broadcast_to(notional * live, trade.shape), live, index)


def _resolved(market: Market, trade: Product) -> tuple[Product, Values, str | None]:
    dated = trade.dated_terms()
    if dated and not market.today:
        raise ValueError(
            f"{', '.join(dated)} {'needs' if len(dated) == 1 else 'need'} today's date; price it "
            "in a Market(today=..., model=...), or give its times in years"
        )
    live: Values = True
    if "convention" in dated and is_laid_out(trade):
        convention = as_one_convention("convention", vars(trade)["convention"])
        if isinstance(trade, Swap | Swaption | Strip):
            product, live = layout.by_convention(market, trade, convention)
        else:
            from qpricing.market import exercise_layout

            product, live = exercise_layout.by_convention(market, trade, convention)
        is_projected = isinstance(product, OnLegs) and convention.name in market.projection
        return product, live, convention.name if is_projected else None
    if dated:
        trade, live = in_years(market, trade)
    if is_laid_out(trade):
        assert isinstance(trade, Swap | Swaption)
        return layout.by_years(trade), live, None
    if not trade.is_for_engines:
        author = redefiner(type(trade))
        assert author is not None
        raise UnsupportedError(f"it changes {', '.join(changes(author))}, so its legs are unknown")
    return trade, live, None
