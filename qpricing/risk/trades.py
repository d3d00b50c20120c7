"""The derivatives of trades and books: each position is differentiated by the unit, and scaled."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from qpricing._arguments import model_of
from qpricing._core.arrays import Array
from qpricing._core.limits import NUMBER_BYTES, refuse_beyond_memory
from qpricing._core.pool import Pool
from qpricing._trades.blame import blaming
from qpricing._trades.tasks import book_tasks, run_tasks, trade_pieces
from qpricing.market.book import Book
from qpricing.market.market import PROJECTION, Market, as_market
from qpricing.market.positions import Position, position
from qpricing.methods.base import Method
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.registry import select
from qpricing.methods.sensitivities import (
    FIXED_ROWS,
    FORWARD_STEP,
    Direction,
    Directions,
    Move,
    Sensitivities,
)
from qpricing.models.base import Model
from qpricing.models.curve_moves import fitted_curve, moves_only, path_to
from qpricing.models.parameters import assign
from qpricing.products.base import Product
from qpricing.risk.derivatives import differentiate
from qpricing.risk.request import Request
from qpricing.risk.swaps import exact_rows
from qpricing.risk.wanted import Wanted

Found: TypeAlias = tuple[Sensitivities, Method]


def differentiate_trades(
    setting: Model | Market,
    trades: Product | Book,
    wanted: Wanted,
    method: Method | None,
    pool: Pool,
) -> tuple[Sensitivities, Method | tuple[Method, ...]]:
    """Return a trade's derivatives, or those of a book's total, and the methods that gave them."""
    if isinstance(trades, Book):
        return _of_book(as_market(setting), trades, wanted, method, pool)
    with blaming(setting, trades):
        return _in_pieces(setting, trades, wanted, method, pool)


def _of_book(
    market: Market, book: Book, wanted: Wanted, method: Method | None, pool: Pool
) -> tuple[Sensitivities, Method | tuple[Method, ...]]:
    tasks = book_tasks(market, book, method)
    table, approximate = np.zeros((2, wanted.rows, 1)), False
    methods: dict[Method, None] = {}
    of_total = partial(_of_trade, market, wanted, netted=True)
    for _, (found, used) in run_tasks(of_total, book, tasks, pool):
        table += found.values, found.errors
        approximate |= found.approximate
        methods[used] = None
    only = next(iter(methods)) if len(methods) == 1 else tuple(methods)
    return Sensitivities(table[0], table[1], approximate), only


def _in_pieces(
    setting: Model | Market, trade: Product, wanted: Wanted, method: Method | None, pool: Pool
) -> Found:
    refuse_beyond_memory("the number of contracts", trade.size, 2 * NUMBER_BYTES * wanted.rows)
    parts = trade_pieces(setting, trade, method)
    if len(parts) == 1:
        return _of_trade(setting, wanted, trade, method, pool)
    alone = partial(_of_trade, setting, wanted, method=method, pool=Pool())
    table, approximate = np.empty((2, wanted.rows, trade.size)), False
    methods = []
    results = pool.map(alone, map(trade.take, parts), len(parts))
    for contracts, (found, used) in zip(parts, results, strict=True):
        table[..., contracts] = found.values, found.errors
        approximate |= found.approximate
        methods.append(used)
    return Sensitivities(table[0], table[1], approximate), methods[0]


def _of_trade(
    setting: Model | Market,
    wanted: Wanted,
    trade: Product,
    method: Method | None,
    pool: Pool,
    netted: bool = False,
) -> Found:
    """Return the derivatives of each contract or, if ``netted``, of their total."""
    held, whole = position(setting, trade), model_of(setting)
    table = np.zeros((2, wanted.rows, 1 if netted else trade.size))
    if held.has_expired:
        return Sensitivities(table[0], table[1], approximate=False), method or ClosedForm()
    chosen = select(held.model, held.product, method)
    used = chosen[1]
    exact = exact_rows(whole, held, wanted.moves, netted) if type(used) is ClosedForm else None
    done = set(exact.rows if exact else ())

    # A row that nothing fills is of a move that leaves the trade as it is.
    spot = wanted.spot and _direction(whole, held, wanted.spot)
    directions = {
        row: direction
        for row, move in enumerate(wanted.moves, FIXED_ROWS)
        if row not in done and (direction := _direction(whole, held, move))
    }
    approximate = False
    if spot or directions or not exact:
        along = Directions(held.model, held.product, list(directions.values()), spot)
        request = Request(held.model, held.product, along)
        unit, used = differentiate(request, method, pool, chosen)
        figures = np.array(
            [_scaled(unit.values, held, held.size), _scaled(unit.errors, held, abs(held.size))]
        )
        table[:, [*range(FIXED_ROWS), *directions]] = (
            figures.sum(axis=2, keepdims=True) if netted else figures
        )
        if not spot:
            table[:, 1:FIXED_ROWS] = 0.0
        approximate = unit.approximate
    if exact:
        table[:, exact.rows] = exact.figures
    return Sensitivities(table[0], table[1], approximate), used


def _scaled(rows: Array, held: Position, size: Array) -> Array:
    """Return flat rows for the trade's contracts, given those for the product's."""
    by_contract = rows.T.reshape(*held.product.shape, len(rows))
    return (by_contract * np.asarray(size)[..., None] + 0.0).reshape(-1, len(rows)).T


class _TradeDirection(Direction):
    """It moves the ``whole`` model, of which a part may price, and the product's projection."""

    def __init__(self, whole: Model, held: Position, move: Move) -> None:
        super().__init__(held.model, held.product, *move)
        self.whole = whole
        self.projection_keys = (PROJECTION, held.projected) if held.projected else None

    def moved(self, step: float) -> tuple[Model, Product]:
        if not self.parameters:
            return super().moved(step)
        changes = self.changes(step)
        model, product = self.model, self.product
        if own := [change for change in changes if change[0].keys[0] != PROJECTION]:
            model = assign(self.whole, own)
            model = model if self.model is self.whole else model.rates_alone
        if projected := [change for change in changes if change[0].keys[0] == PROJECTION]:
            curve = assign(vars(product)["projection"], projected)
            product = product.unchecked_copy(projection=curve)
        return model, product


def _direction(whole: Model, held: Position, move: Move) -> Direction | None:
    """Return a move as it bears on one position, or None if it leaves that as it is."""
    if not move.parameters:
        return _TradeDirection(whole, held, move)
    weights: Sequence[float] = move.weights or [1.0] * len(move.parameters)
    bearing = [
        (p, weight)
        for p, weight in zip(move.parameters, weights, strict=True)
        if weight and (p.keys[0] != PROJECTION or p.keys[1] == held.projected)
    ]
    if not bearing:
        return None
    direction = _TradeDirection(whole, held, Move(*zip(*bearing, strict=True)))
    if held.model is whole:
        return direction
    if (path := path_to(whole, fitted_curve(held.model))) and moves_only(direction, path):
        return direction
    nudge = FORWARD_STEP * direction.scale
    for side in direction.sides(nudge):
        model, product = direction.moved(side * nudge)
        if model is held.model and product is held.product:
            return None
    return direction
