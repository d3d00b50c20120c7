"""Say which contract of an array, or which trade of a book, an error belongs to."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from qpricing._core.arrays import Indices
from qpricing._core.capability import is_ours
from qpricing._core.cells import at_position
from qpricing._core.errors import held
from qpricing.market.book import Batch, Book
from qpricing.market.market import Market
from qpricing.market.positions import position
from qpricing.models.base import Model
from qpricing.products.base import Product


@contextmanager
def blaming(setting: Model | Market, trade: Product) -> Iterator[None]:
    """Give an error in the dates of an array product the position of its first contract."""
    try:
        yield
    except ValueError as error:
        if trade.size < 2 or not trade.dated_terms() or not isinstance(setting, Market):
            raise
        contracts = Batch(trade.take(slice(None)), np.arange(trade.size))
        culprits, own = _culprits(contracts, error, partial(position, setting))
        if len(culprits) > 1:
            raise
        place = tuple(map(int, np.unravel_index(culprits[0], trade.shape)))
        raise _like(own, f"the contract{at_position(place)}: {own}") from None


def named(
    book: Book, batch: Batch, error: ValueError, attempt: Callable[[Product], object]
) -> ValueError:
    """Return an error with the name of its trade."""
    culprits, own = _culprits(batch, error, attempt)
    others = f" and {len(culprits) - 1:,} like it" * (len(culprits) > 1)
    return _like(own, f"trade {list(book)[culprits[0]]!r}{others}: {own}")


def _culprits(
    batch: Batch, error: ValueError, attempt: Callable[[Product], object]
) -> tuple[Indices, ValueError]:
    """Halve a batch that gave an error, down to the first owner that gives one by itself."""
    while batch.owners[0] != batch.owners[-1]:
        middle = len(batch.owners) // 2
        for half in batch.take(slice(middle)), batch.take(slice(middle, None)):
            try:
                with held():
                    attempt(half.product)
            except ValueError as own:
                batch, error = half, own
                break
        else:
            break  # it takes them all, as a limit on size does
    return np.unique(batch.owners), error


def _like(error: ValueError, message: str) -> ValueError:
    return type(error)(message) if is_ours(type(error)) else ValueError(message)
