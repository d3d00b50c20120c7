"""European and digital options on an asset."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Indices, Values
from qpricing._core.checks import KIND, NON_NEGATIVE, TIME, Broadcast
from qpricing._core.spec import As, derived, field
from qpricing._kernels.series import Book
from qpricing.products.base import Product, Quote


class Layout(NamedTuple):
    """Options grouped by a key, such as their expiry, so that each group is solved once.

    Attributes
    ----------
    keys
        The distinct keys, in increasing order.
    group, strikes, signs
        For each option, the index of its key, its strike, and 1 for a call or -1 for a put.
    book
        The same, arranged for the Fourier kernels.
    """

    keys: Array
    group: Indices
    strikes: Array
    signs: Array
    book: Book


def lay_out(keys: Array, strikes: Array, signs: Array, shape: tuple[int, ...]) -> Layout:
    """Group options by their keys, which are numbers or rows of numbers."""
    if keys.ndim == 1:
        order = keys.argsort(kind="stable")
        ordered = keys[order]
        changes = ordered[1:] != ordered[:-1]
    else:
        order = np.lexsort(keys.T[::-1])
        ordered = keys[order]
        changes = (ordered[1:] != ordered[:-1]).any(axis=1)
    edges = np.concatenate([[True], changes, [True]])
    starts = edges.nonzero()[0]
    group = np.empty_like(order)
    group[order] = edges[:-1].cumsum() - 1
    book = Book(strikes[order], signs[order], starts, order, shape)
    return Layout(ordered[starts[:-1]], group, strikes, signs, book)


class Option(Product):
    """A call or a put on the asset at one expiry."""

    strike: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
    expiry: As[ArrayLike, Values] = field(Broadcast(TIME))
    kind: As[ArrayLike, Any] = field(KIND, default="call")

    _may_be_negative = False

    @derived
    def _layout(self) -> Layout:
        """The options grouped by expiry."""
        return lay_out(self._flat("expiry"), self._flat("strike"), self._signs(), self._shape)


class European(Option):
    """Pays max(S - strike, 0) at expiry, or max(strike - S, 0) for a put.

    Parameters
    ----------
    strike : array_like
        In the units of the spot.
    expiry : array_like
        In years.
    kind : {"call", "put"} or an array of them
    """

    def _quote(self, model: Any) -> Quote:
        expiry = self._flat("expiry")
        discount = np.exp(model._log_discount(expiry))
        terms = model._forward(expiry), self._flat("strike"), expiry, self._signs(), discount
        return Quote(*(term[:, None] for term in terms))


class Digital(Option):
    """Pays 1 at expiry if S is above the strike; a put pays 1 otherwise.

    Parameters
    ----------
    strike : array_like
        In the units of the spot.
    expiry : array_like
        In years.
    kind : {"call", "put"} or an array of them
    """
