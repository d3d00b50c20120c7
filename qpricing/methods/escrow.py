"""Escrowed dividends give each contract a model of its own, by the dividends up to its expiry.

For an option on the stock at one date, that is the model without dividends and a lower spot. For
any other product it is the model without the later dividends.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.blocks import groups
from qpricing._core.joining import joined
from qpricing._core.pool import Pool
from qpricing._core.result import Result
from qpricing.methods.base import AnyEngine, Method, always
from qpricing.methods.pieces import pieces
from qpricing.models.protocols import HasCashDividends, HasCurve
from qpricing.products.base import PathProduct, Product

ModelUntil: TypeAlias = Callable[[HasCashDividends, float], HasCurve]
"""Returns the model for the contracts that end at a horizon."""


def on_lower_spot(engine: AnyEngine) -> AnyEngine:
    """Return the engine for escrowed dividends that rests on one for a stock without any."""

    def serves(model: HasCashDividends, product: Product) -> bool:
        if not model.dividend.is_escrowed:
            return False
        if engine.serves is always:
            return True
        return all(
            engine.serves(_risky_part(model, horizon), product.take(contracts))
            for horizon, contracts in _by_dividends(model, product)
        )

    return replace(_by_horizon(engine, _risky_part), serves=serves)


def to_each_expiry(engine: AnyEngine) -> AnyEngine:
    """Return the engine that gives one which knows of dividends a single escrow at a time."""
    return _by_horizon(engine, _without_later_dividends)


def _risky_part(model: HasCashDividends, horizon: float) -> HasCurve:
    return model.without_dividends(float(model.risky_spot(horizon)))


def _without_later_dividends(model: HasCashDividends, horizon: float) -> HasCurve:
    return model.unchecked_copy(dividend=model.dividend.until(horizon))


def _horizons(product: Product) -> Array:
    """Return the time that settles each contract."""
    if (expiries := product.expiries) is not None:
        return expiries
    if not isinstance(product, PathProduct):
        return product.last_times
    contracts = (product.take([index]) for index in range(product.size))
    return np.array([np.max(contract.observation_times(), initial=0.0) for contract in contracts])


def _by_dividends(model: HasCashDividends, product: Product) -> Iterator[tuple[float, Indices]]:
    """Yield the contracts that see the same dividends, after the last of their horizons."""
    horizons = _horizons(product)
    for contracts in groups(model.dividend.count(horizons)):
        yield float(horizons[contracts].max()), contracts


def _by_horizon(engine: AnyEngine, model_until: ModelUntil) -> AnyEngine:
    def price_on_pool(
        model: HasCashDividends, product: Product, method: Method, pool: Pool
    ) -> Result:
        if not model.dividend.is_escrowed:
            return _run(engine, model, product, method, pool)
        horizons, parts = zip(*_by_dividends(model, product), strict=True)
        models = [model_until(model, horizon) for horizon in horizons]
        if len(parts) == 1:
            return _run(engine, models[0], product, method, pool)
        sharing = Pool(pool.workers, pool.executor)

        def price_part(index: int) -> Result:
            return _run(engine, models[index], product.take(parts[index]), method, sharing)

        results = Pool(progress=pool.progress).map(price_part, range(len(parts)), len(parts))
        return joined(parts, results, product.shape)

    price = partial(price_on_pool, pool=Pool())
    on_pool = engine.price_on_pool and price_on_pool
    return replace(engine, price=price, price_on_pool=on_pool, sensitivities=None)


def _run(
    engine: AnyEngine, model: HasCurve, product: Product, method: Method, pool: Pool
) -> Result:
    """Price in the pieces that this model needs."""
    if engine.price_on_pool is not None:
        return engine.price_on_pool(model, product, method, pool)
    parts = pieces(model, product, engine.piece)
    if len(parts) == 1:
        return engine.price(model, product, method)
    results = (_run(engine, model, product.take(part), method, pool) for part in parts)
    return joined(parts, results, product.shape)
