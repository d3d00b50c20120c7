"""The derivatives of swaps in the nodes of their curves, all from one pass over their periods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.capability import is_ours
from qpricing._numerics.floors import ROUNDING
from qpricing.market.market import PROJECTION
from qpricing.market.positions import Position
from qpricing.methods.base import Method
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.sensitivities import FIXED_ROWS
from qpricing.models.base import Model
from qpricing.models.parameters import Key, curves, nodes
from qpricing.models.rates.curve import Curve
from qpricing.products.curves import Exposure
from qpricing.products.on_legs import LaidSwap
from qpricing.risk.wanted import Move

_LINEAR_ERROR = 100.0 * ROUNDING  # of a derivative's terms, after the bootstrap's own Jacobian
_CUBIC_ERROR = 1e-6  # likewise, where the cubic's slopes are differenced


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
    legs = swaps.leg_values(discount)
    discounting, projecting = swaps.curve_exposures(legs)
    sides: list[tuple[tuple[Key, ...], Curve, list[Exposure]]]
    if held.projected is None:
        sides = [(paths[0], discount, discounting + projecting)]
    else:
        assert isinstance(swaps.projection, Curve)
        sides = [
            (paths[0], discount, discounting),
            ((PROJECTION, held.projected), swaps.projection, projecting),
        ]

    gradients = []
    columns: dict[tuple[Key, ...], int] = {}
    for keys, curve, exposures in sides:
        rates, times = nodes(curve, keys), curve.pieces.nodes[1:]
        if len(rates) != len(times):  # some nodes are the same but for rounding
            return set()
        columns |= {p.keys: len(columns) + i for i, p in enumerate(rates)}
        gradients.append(
            -times * curve.pieces.node_derivatives(swaps.legs.times, exposures, swaps.size)
        )
    gradient = np.hstack(gradients)

    rows = [row for row, move in enumerate(moves, FIXED_ROWS) if move.parameters]
    shifts = _shifts([moves[row - FIXED_ROWS] for row in rows], columns)
    is_linear = all(curve.interpolation == "log_linear" for _, curve, _ in sides)
    table[:, 0] = swaps.value(legs), ROUNDING * legs.gross
    table[0, rows] = shifts @ gradient.T
    table[1, rows] = (_LINEAR_ERROR if is_linear else _CUBIC_ERROR) * (
        abs(shifts) @ abs(gradient).T
    )
    return {0, *rows}


def _shifts(moves: Sequence[Move], columns: dict[tuple[Key, ...], int]) -> Array:
    """Return how far each move shifts each node, (move, node)."""
    shifts = np.zeros((len(moves), len(columns) + 1))  # the last takes every other parameter
    places: dict[int, list[int]] = {}  # the quotes of a curve share one list of parameters
    for row, (parameters, weights) in zip(shifts, moves, strict=True):
        if id(parameters) not in places:
            places[id(parameters)] = [columns.get(p.keys, -1) for p in parameters]
        row[places[id(parameters)]] = 1.0 if weights is None else weights
    return shifts[:, :-1]
