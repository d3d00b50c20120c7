"""What ``price`` does with a Market, a Book, or a product that no engine takes as it is."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from qpricing._core.joining import joined
from qpricing._core.pool import Pool
from qpricing._core.result import Result, shaped
from qpricing._trades.blame import blaming
from qpricing._trades.book_result import BookResult
from qpricing._trades.tasks import book_tasks, run_tasks, trade_pieces
from qpricing.market.book import Book
from qpricing.market.market import Market, as_market
from qpricing.market.positions import position
from qpricing.methods.base import Method
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.base import Model
from qpricing.products.base import Product

Price: TypeAlias = Callable[..., Result]
"""``price`` itself, for what engines take."""


def price_trades(
    price: Price, setting: Model | Market, trades: Product | Book, method: Method | None, pool: Pool
) -> Result:
    """Price one trade, or a book."""
    if isinstance(trades, Book):
        market = as_market(setting)
        tasks = book_tasks(market, trades, method)
        results = run_tasks(partial(_price, price, market), trades, tasks, pool)
        return BookResult.of(tuple(trades), ((task.batch.owners, found) for task, found in results))
    with blaming(setting, trades):
        return _in_pieces(price, setting, trades, method, pool)


def _in_pieces(
    price: Price, setting: Model | Market, trade: Product, method: Method | None, pool: Pool
) -> Result:
    parts = trade_pieces(setting, trade, method)
    if len(parts) == 1:
        return _price(price, setting, trade, method, pool)
    alone = partial(_price, price, setting, method=method, pool=Pool())
    return joined(parts, pool.map(alone, map(trade.take, parts), len(parts)), trade.shape)


def _price(
    price: Price, setting: Model | Market, trade: Product, method: Method | None, pool: Pool
) -> Result:
    held = position(setting, trade)
    if held.has_expired:
        return shaped(trade.shape, np.zeros(trade.size), 0.0, method or ClosedForm())
    return held.scaled(price(held.model, held.product, method, **pool.options()))
