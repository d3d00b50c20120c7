"""Moves of the nodes of a Curve, and the chain rule from log discounts to them.

A price that depends on a curve through its log discounts at some times needs only its derivatives
in those. Every node, parallel shift and quote then costs a product of matrices.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.capability import is_ours
from qpricing._numerics.floors import ROUNDING
from qpricing.models.base import Model
from qpricing.models.parameters import Key, Parameter, curves, nodes
from qpricing.models.rates.curve import Curve
from qpricing.products.curves import Exposure

_LINEAR_ERROR = 100.0 * ROUNDING  # of a derivative's terms, after the bootstrap's own Jacobian
_CUBIC_ERROR = 1e-6  # likewise, where the cubic's slopes are differenced
_MOST_NODES = 1000  # of a curve that moves, since memory grows with their square


class Moving(Protocol):
    """Parameters that move together, each by its weight or else by 1."""

    @property
    def parameters(self) -> Sequence[Parameter]: ...

    @property
    def weights(self) -> Sequence[float] | None: ...


class MovingModel(Moving, Protocol):
    """A move that knows the model from which its parameters' paths start, as a Direction does."""

    @property
    def whole(self) -> Model: ...


class NodeShifts(NamedTuple):
    """How far a unit of each of some moves shifts the log discounts of a curve, (move, node)."""

    curve: Curve
    shifts: Array

    @property
    def relative_error(self) -> float:
        """Of each term of the chain rule."""
        return _LINEAR_ERROR if self.curve.interpolation == "log_linear" else _CUBIC_ERROR

    def at(self, times: Array) -> Array:
        """Return the derivatives (move, time) of the log discounts at some times."""
        each = np.arange(len(times))
        return self.along(times, [Exposure(each, each, np.ones(len(times)))], len(times))[0]

    def along(self, times: Array, exposures: Iterable[Exposure], count: int) -> tuple[Array, Array]:
        """Turn derivatives in the log discounts at some times into those along the moves.

        They are of ``count`` values, and come back as (move, value), with this step's own errors.
        """
        gradient = self.curve.pieces.node_derivatives(times, exposures, count).T
        return self.shifts @ gradient, abs(self.shifts) @ (self.relative_error * abs(gradient))


def fitted_curve(rates: Model) -> Curve | None:
    """Return the Curve that gives a rates model's discounts, if it has one."""
    curve = rates if isinstance(rates, Curve) else vars(rates).get("curve")
    return curve if is_ours(type(rates)) else None


def path_to(whole: Model, curve: Curve | None) -> tuple[Key, ...] | None:
    """Return the fields that lead to a curve, if just one path does and nothing moves with it."""
    found = [keys for keys, own in curves(whole) if own is curve]
    return found[0] if len(found) == 1 and not whole.shared_parts else None


def curve_moves(
    directions: Sequence[MovingModel], curve: Curve | None
) -> tuple[list[int], NodeShifts] | None:
    """Return the positions of the directions that move only a curve's nodes, and their shifts.

    The curve is any of their model's. None means that there are none, or that they must be
    differenced.
    """
    keys = path_to(directions[0].whole, curve) if directions else None
    if curve is None or keys is None:
        return None
    rows = [row for row, direction in enumerate(directions) if moves_only(direction, keys)]
    shifts = node_shifts([directions[row] for row in rows], curve, keys) if rows else None
    return shifts and (rows, shifts)


def moves_only(move: Moving, keys: tuple[Key, ...]) -> bool:
    """Tell whether a move is of parameters, and these fields lead to all of them."""
    depth = len(keys)
    return bool(move.parameters) and all(p.keys[:depth] == keys for p in move.parameters)


def node_shifts(moves: Sequence[Moving], curve: Curve, keys: tuple[Key, ...]) -> NodeShifts | None:
    """Return what moves do to the curve that some fields lead to, whatever else they move.

    It is None for a curve with too many nodes, or with some that differ only by rounding.
    """
    rates, times = nodes(curve, keys), curve.pieces.nodes[1:]
    if len(rates) != len(times) or len(rates) > _MOST_NODES:
        return None
    columns = {p.keys: column for column, p in enumerate(rates)}
    shifts = np.zeros((len(moves), len(rates) + 1))  # the last takes every other parameter
    places: dict[int, Indices] = {}  # a curve's quotes share one list of parameters
    for row, move in zip(shifts, moves, strict=True):
        moved = move.parameters
        if id(moved) not in places:
            places[id(moved)] = np.array([columns.get(p.keys, -1) for p in moved], dtype=np.intp)
        row[places[id(moved)]] = 1.0 if move.weights is None else move.weights
    return NodeShifts(curve, -times * shifts[:, :-1])
