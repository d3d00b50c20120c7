"""The derivatives of swaps in the nodes of their curves, all from one pass over their periods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.capability import is_ours
from qpricing._numerics.floors import ROUNDING
from qpricing.market.market import PROJECTION
from qpricing.market.positions import Position
from qpricing.methods.sensitivities import FIXED_ROWS
from qpricing.models.base import Model
from qpricing.models.parameters import Key, Parameter, curves, nodes
from qpricing.models.rates.curve import Curve
from qpricing.products.curves import Exposure
from qpricing.products.on_legs import LaidSwap
from qpricing.risk.wanted import Move

_LINEAR_ERROR = 100.0 * ROUNDING  # of a derivative's terms, after the bootstrap's own Jacobian
_CUBIC_ERROR = 1e-6  # likewise, where the cubic's slopes are differenced
_MOST_NODES = 1000  # of a curve that moves, since memory grows with their square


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
    swaps, discount = held.product, _fitted_curve(whole, held.model)
    rows = [row for row, move in enumerate(moves, FIXED_ROWS) if move.parameters]
    if not (isinstance(swaps, LaidSwap) and discount and rows):
        return None
    moves = [move for move in moves if move.parameters]
    swaps = swaps.unchecked_copy(sign=swaps.sign * held.size)
    legs, times = swaps.leg_values(discount.curve), swaps.legs.times
    discounting, projecting = swaps.curve_exposures(legs)
    sides = [discount._replace(exposures=discounting + projecting)]
    if isinstance(swaps.projection, Curve) and held.projected:
        projection = _Side((PROJECTION, held.projected), swaps.projection, projecting)
        sides = [discount._replace(exposures=discounting), projection]

    value, gross = swaps.value(legs), legs.gross * abs(held.size).ravel()
    if netted:
        value, gross = value.sum(keepdims=True), gross.sum(keepdims=True)
    found = np.zeros((2, 1 + len(rows), len(value)))
    found[:, 0] = value, ROUNDING * gross
    for keys, curve, exposures in sides:
        if not _is_moved(keys, moves):
            continue
        rates, node_times = nodes(curve, keys), curve.pieces.nodes[1:]
        if len(rates) != len(node_times) or len(rates) > _MOST_NODES:
            return None
        terms = [_netted(exposures, len(times))] if netted else exposures
        gradient = -node_times * curve.pieces.node_derivatives(times, terms, len(value))
        shifts = _shifts(moves, rates)
        error = _LINEAR_ERROR if curve.interpolation == "log_linear" else _CUBIC_ERROR
        found[0, 1:] += shifts @ gradient.T
        found[1, 1:] += abs(shifts) @ (error * abs(gradient) + ROUNDING * gross[:, None]).T
    return Exact([0, *rows], found)


def _fitted_curve(whole: Model, rates: Model) -> _Side | None:
    """Return the Curve that gives the rates' discounts, if just one path leads to it."""
    curve = rates if isinstance(rates, Curve) else vars(rates).get("curve")
    found = [_Side(keys, own, []) for keys, own in curves(whole) if own is curve]
    is_plain = is_ours(type(rates)) and not whole.shared_parts
    return found[0] if len(found) == 1 and is_plain else None


def _is_moved(keys: tuple[Key, ...], moves: Sequence[Move]) -> bool:
    lists = {id(move.parameters): move.parameters for move in moves}  # a curve's quotes share one
    return any(p.keys[: len(keys)] == keys for moved in lists.values() for p in moved)


def _netted(exposures: Sequence[Exposure], count: int) -> Exposure:
    """Return the exposure of the total at each of so many times."""
    amounts = np.zeros(count)
    for _, time, amount in exposures:
        amounts += np.bincount(time, amount, count)
    return Exposure(np.zeros(count, dtype=np.intp), np.arange(count), amounts)


def _shifts(moves: Sequence[Move], rates: Sequence[Parameter]) -> Array:
    """Return how far each move shifts each of a curve's rates, (move, rate)."""
    columns = {p.keys: column for column, p in enumerate(rates)}
    shifts = np.zeros((len(moves), len(rates) + 1))  # the last takes every other parameter
    places: dict[int, Indices] = {}
    for row, (parameters, weights) in zip(shifts, moves, strict=True):
        if id(parameters) not in places:
            places[id(parameters)] = np.array([columns.get(p.keys, -1) for p in parameters])
        row[places[id(parameters)]] = 1.0 if weights is None else weights
    return shifts[:, :-1]
