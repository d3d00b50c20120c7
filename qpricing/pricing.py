"""``price`` and ``methods_for``."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qpricing._arguments import METHOD, model_or_market, product_or_book, resolved
from qpricing._core.errors import ApproximationError
from qpricing._core.joining import joined
from qpricing._core.pool import Pool, pool_of
from qpricing._core.progress import Progress
from qpricing._core.result import Result, shaped
from qpricing.methods.base import AnyEngine, Method
from qpricing.methods.pieces import pieces
from qpricing.methods.registry import applicable, may_move, select
from qpricing.models.base import Model
from qpricing.products.base import Product

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from qpricing.market.book import Book
    from qpricing.market.market import Market


def price(
    model: Model | Market | float,
    product: Product | Book,
    method: Method | None = None,
    *,
    workers: int = 1,
    executor: Executor | None = None,
    progress: Progress = None,
) -> Result:
    """Price a product under a model.

    Parameters
    ----------
    model, product
        What to price. The product's fields broadcast, and the result has their shape. A dated
        product needs a ``Market`` for its model. A ``Book`` has one value for each trade.
    method : optional
        One of ``qpricing.methods``. The default is the most accurate one that is still fast. If
        it approximates the model, and may be more than 10 vol bp off, a slower one takes over. In a
        book, a trade that the method does not price gets its default.
    workers : int
        Threads that share Monte Carlo paths or a large product; -1 uses every processor.
    executor : concurrent.futures.Executor, optional
        Shares the same work over processes or a cluster instead. Neither changes the result.
    progress : bool or callable, optional
        True shows a tqdm bar; a function is called with the tasks done and their total.

    Returns
    -------
    Result

    Raises
    ------
    UnsupportedError
        If the method does not price this pair.
    ApproximationError
        If a method that was asked for is an approximation outside its domain.
    """
    if not (isinstance(model, Model) and isinstance(product, Product) and product.is_for_engines):
        setting, trades = model_or_market("model", model), product_or_book("product", product)
        if isinstance(setting, Model) and isinstance(trades, Product) and trades.is_for_engines:
            model, product = setting, trades
        else:
            from qpricing._trades.prices import price_trades

            method = METHOD("method", method)
            return price_trades(price, setting, trades, method, Pool(workers, executor, progress))
    if method is not None and not isinstance(method, Method):
        METHOD("method", method)
    pool = pool_of(workers, executor, progress)
    engine, settings = select(model, product, method)
    size = product.size
    if not size:
        return shaped(product.shape, np.empty(0), 0.0, settings)
    try:
        if size == 1 and not (engine.provisional or engine.price_on_pool):
            return engine.price(model, product, settings)
        if may_move(engine, settings, method):
            from qpricing._defaults import within_bias  # an exact method needs none of that

            run = partial(_priced, model, product, pool)
            return within_bias(model, product, settings, run, any_method=method is None)
        return _run(engine, model, product, settings, pool)
    except ApproximationError as refusal:
        if method is not None:
            raise
        from qpricing._defaults import next_in_line

        return next_in_line(model, product, partial(_priced, model, product, pool), refusal)


def _priced(model: Model, product: Product, pool: Pool, method: Method) -> Result:
    engine, method = select(model, product, method)
    return _run(engine, model, product, method, pool)


def _run(engine: AnyEngine, model: Model, product: Product, method: Method, pool: Pool) -> Result:
    if engine.price_on_pool is not None:
        return engine.price_on_pool(model, product, method, pool)
    parts = pieces(model, product, engine.piece)
    if len(parts) == 1:
        return engine.price(model, product, method)
    results = pool.map(partial(price, model, method=method), map(product.take, parts), len(parts))
    return joined(parts, results, product.shape)


def methods_for(model: Model | Market | float, product: Product) -> list[Method]:
    """Return the methods that price a product under a model, the default first."""
    model, product, _ = resolved(model, product)
    return applicable(model, product)
