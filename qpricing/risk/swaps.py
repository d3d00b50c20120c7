"""The derivatives of swaps in the nodes of their curves, all from one pass over their periods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.floors import ROUNDING
from qpricing.market.market import PROJECTION
from qpricing.market.positions import Position
from qpricing.methods.sensitivities import FIXED_ROWS, Move
from qpricing.models.base import Model
from qpricing.models.curve_moves import fitted_curve, node_shifts, path_to
from qpricing.models.parameters import Key
from qpricing.models.rates.curve import Curve
from qpricing.products.curves import Exposure
from qpricing.products.on_legs import LaidSwap


class Exact(NamedTuple):
    """Some rows of a table of Sensitivities, as (value or error, row, contract)."""

    rows: list[int]
    figures: Array


class _Side(NamedTuple):
    """A curve, its path, and the swaps' exposures to it."""

    keys: tuple[Key, ...]
    curve: Curve
    exposures: list[Exposure]


def exact_rows(whole: Model, held: Position, moves: Sequence[Move], netted: bool) -> Exact | None:
    """Return the price of swaps, and its derivative for each move of parameters.

    They are for the notional that is held and, if ``netted``, of the total. The model must be
    fitted to a Curve, so that nothing else moves them; for any other job this gives None.
    """
    swaps, fitted = held.product, fitted_curve(held.model)
    path = path_to(whole, fitted)
    rows = [row for row, move in enumerate(moves, FIXED_ROWS) if move.parameters]
    if not (isinstance(swaps, LaidSwap) and fitted and path and rows):
        return None
    moves = [move for move in moves if move.parameters]
    swaps = swaps.unchecked_copy(sign=swaps.sign * held.size)
    legs, times = swaps.leg_values(fitted), swaps.legs.times
    discounting, projecting = swaps.curve_exposures(legs)
    sides = [_Side(path, fitted, discounting + projecting)]
    if isinstance(swaps.projection, Curve) and held.projected:
        projection = _Side((PROJECTION, held.projected), swaps.projection, projecting)
        sides = [_Side(path, fitted, discounting), projection]

    value, gross = swaps.value(legs), legs.gross * abs(held.size).ravel()
    if netted:
        value, gross = value.sum(keepdims=True), gross.sum(keepdims=True)
    found = np.zeros((2, 1 + len(rows), len(value)))
    found[:, 0] = value, ROUNDING * gross
    for keys, curve, exposures in sides:
        if not _is_moved(keys, moves):
            continue
        moved = node_shifts(moves, curve, keys)
        if moved is None:
            return None
        terms = [_netted(exposures, len(times))] if netted else exposures
        found[:, 1:] += moved.along(times, terms, len(value))
        in_rates = abs(moved.shifts / curve.pieces.nodes[1:]).sum(axis=1)
        found[1, 1:] += ROUNDING * np.outer(in_rates, gross)
    return Exact([0, *rows], found)


def _is_moved(keys: tuple[Key, ...], moves: Sequence[Move]) -> bool:
    lists = {id(move.parameters): move.parameters for move in moves}  # a curve's quotes share one
    return any(p.keys[: len(keys)] == keys for moved in lists.values() for p in moved)


def _netted(exposures: Sequence[Exposure], count: int) -> Exposure:
    """Return the exposure of the total at each of so many times."""
    amounts = np.zeros(count)
    for _, time, amount in exposures:
        amounts += np.bincount(time, amount, count)
    return Exposure(np.zeros(count, dtype=np.intp), np.arange(count), amounts)
