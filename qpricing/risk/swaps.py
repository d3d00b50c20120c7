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
from qpricing.methods.base import Method
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.sensitivities import FIXED_ROWS
from qpricing.models.base import Model
from qpricing.models.parameters import Key, Parameter, curves, nodes
from qpricing.models.rates.curve import Curve
from qpricing.products.curves import Exposure
from qpricing.products.on_legs import LaidSwap
from qpricing.risk.wanted import Move

_LINEAR_ERROR = 100.0 * ROUNDING  # of a derivative's terms, after the bootstrap's own Jacobian
_CUBIC_ERROR = 1e-6  # likewise, where the cubic's slopes are differenced
_MOST_NODES = (
    1000  # of a curve that moves; memory grows with their square, so others are differenced
)


class _Side(NamedTuple):
    """A curve, its path, and the swaps' exposures to it."""

    keys: tuple[Key, ...]
    curve: Curve
    exposures: list[Exposure]


def exact_rows(
    whole: Model, held: Position, method: Method, moves: Sequence[Move], table: Array
) -> set[int]:
    """Fill in a table's price and each move of parameters, if it can be done; return their rows.

    It can for swaps on a model that is fitted to a Curve, since nothing else then moves them.
    """
    swaps = held.product
    if not (isinstance(swaps, LaidSwap) and isinstance(method, ClosedForm)):
        return set()
    discount = held.model if isinstance(held.model, Curve) else vars(held.model).get("curve")
    paths = [keys for keys, curve in curves(whole) if curve is discount]
    if len(paths) != 1 or not is_ours(type(held.model)):
        return set()
    assert isinstance(discount, Curve)
    rows = [row for row, move in enumerate(moves, FIXED_ROWS) if move.parameters]
    if not rows:
        return set()
    legs = swaps.leg_values(discount)
    discounting, projecting = swaps.curve_exposures(legs)
    sides = [_Side(paths[0], discount, discounting + projecting)]
    if isinstance(swaps.projection, Curve) and held.projected:
        projection = _Side((PROJECTION, held.projected), swaps.projection, projecting)
        sides = [sides[0]._replace(exposures=discounting), projection]

    lists = {id(move.parameters): move.parameters for move in moves}  # a curve's quotes share one
    paths_moved = {p.keys for moved in lists.values() for p in moved}
    found = np.zeros((2, len(rows), swaps.size))
    for keys, curve, exposures in sides:
        if not any(path[: len(keys)] == keys for path in paths_moved):
            continue
        rates, times = nodes(curve, keys), curve.pieces.nodes[1:]
        if len(rates) != len(times) or len(rates) > _MOST_NODES:
            return set()
        shifts = _shifts([moves[row - FIXED_ROWS] for row in rows], rates)
        gradient = -times * curve.pieces.node_derivatives(swaps.legs.times, exposures, swaps.size)
        error = _LINEAR_ERROR if curve.interpolation == "log_linear" else _CUBIC_ERROR
        found[0] += shifts @ gradient.T
        found[1] += error * (abs(shifts) @ abs(gradient).T)
    table[:, 0], table[:, rows] = (swaps.value(legs), ROUNDING * legs.gross), found
    return {0, *rows}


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
