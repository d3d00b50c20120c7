"""Which prices no values of the free parameters can give.

Free parameters may move the curves, and with them a product's bounds. So a price beyond the
first model's bounds is impossible only if it stays beyond them at the ends of the parameters'
ranges.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array
from qpricing._core.errors import held
from qpricing.calibration.bounds import price_bounds
from qpricing.calibration.space import Space
from qpricing.models.base import Model
from qpricing.products.base import Product

_SLACK = 1e-12  # rounding in a price, relative to its bounds
_FAR = 1e3  # scales from the start: the end of a range that has none
_SWEEPS = 2  # over the parameters; one may have no effect until another has moved
_MAX_PURSUITS = 16  # quotes that get a search of their own; each search may also clear others


def reachable(space: Space, product: Product, prices: Array) -> NDArray[np.bool_]:
    """Tell which prices lie within their product's bounds for some values of the parameters."""
    possible = np.isfinite(prices)
    excesses = _excesses(space.nearest(space.start)[0], product, np.where(possible, prices, 0.0))
    for side, excess in enumerate(excesses):
        suspects = np.flatnonzero(possible & (excess > 0.0))
        if suspects.size:
            measure = partial(_excess, space, product.take(suspects), prices[suspects], side)
            possible[suspects] = _cleared(space, measure)
    return possible


def _excesses(model: Model, product: Product, prices: Array) -> Array:
    """Return how far each price lies below its lower bound, and how far above its upper one."""
    low, high = price_bounds(model, product)
    size = abs(prices) + np.where(np.isfinite(high), abs(high), 0.0)
    return np.array([low - prices, prices - high]) - _SLACK * size


def _excess(space: Space, product: Product, prices: Array, side: int, x: Array) -> Array:
    """Return one of those at a point; it is infinite if there is no model."""
    try:
        with held():
            model = space.nearest(x)[0]
    except ValueError:
        return np.full(len(prices), np.inf)
    return _excesses(model, product, prices)[side]


def _cleared(space: Space, measure: Callable[[Array], Array]) -> NDArray[np.bool_]:
    """Move one parameter at a time to whichever end brings a bound nearest to a price."""
    lowest = np.maximum(space.low, space.start - _FAR * space.scale)
    highest = np.minimum(space.high, space.start + _FAR * space.scale)
    first = measure(space.start)
    cleared = np.zeros(len(first), dtype=bool)
    for quote in np.argsort(first)[:_MAX_PURSUITS]:
        x, nearest, moved = space.start, first[quote], False
        for j in np.tile(np.arange(len(x)), _SWEEPS):
            if cleared[quote]:
                break
            for end in lowest[j], highest[j]:
                trial = np.where(np.arange(len(x)) == j, end, x)
                excess = measure(trial)
                cleared |= excess <= 0.0
                moved |= bool((excess < first).any())
                if excess[quote] < nearest:
                    x, nearest = trial, excess[quote]
        if not (moved or cleared[quote]):
            break  # the parameters widen no bound
    return cleared
