"""What ``wrt`` asks for: the names, and how the parameters move for each derivative."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpricing._arguments import model_of
from qpricing._core.arrays import Array
from qpricing._core.capability import are_ours
from qpricing._core.spec import derived
from qpricing.methods.sensitivities import FIXED_ROWS, Direction, Directions
from qpricing.models.base import Model
from qpricing.models.curve_moves import EachNode
from qpricing.models.parameters import (
    ROOT,
    Parameter,
    assign,
    curve_at,
    family,
    find,
    gather,
    in_field,
    keys_of,
    parameters,
)
from qpricing.models.rates.curve import Curve
from qpricing.products.base import Product

if TYPE_CHECKING:
    from qpricing.market.market import Market

_QUOTES = "quotes"
_IN_SPOT = {"delta": 1, "gamma": 2}  # their rows
_RESERVED = ("price", *_IN_SPOT, "theta")
_UNDERLYINGS = ("spot",), ("equity", "spot"), ("first", "spot"), ("curve",), ("r0",), ("level",)
_LARGEST_DEFAULT = 6  # numbers in a parameter that is differentiated without being asked for
_LEAST_ROOM = 1e-3  # of its scale; a parameter with less room on both sides is pinned, and left out


class Move(NamedTuple):
    """The parameters and the weights of a ``Direction``."""

    parameters: Sequence[Parameter]
    weights: Sequence[float] | None = None


_TIME = Move([])


class _Rows(NamedTuple):
    """Where the derivatives in a sequence, a matrix or a curve are in a table of Sensitivities.

    Attributes
    ----------
    first, size
        The rows.
    skipped
        Entries of 0 that come before them, as for a curve's node at 0.
    numbers
        Their parameters, if those are not simply in a row.
    """

    first: int
    size: int
    skipped: int = 0
    numbers: list[Parameter] | None = None


class Wanted:
    """The derivatives of one call.

    Attributes
    ----------
    spot
        What delta and gamma move, if either is wanted.
    rows
        Of a table of Sensitivities.
    labels
        For each name that is of a curve's quotes, their tenors.
    """

    def __init__(self, setting: Model | Market, wrt: Any) -> None:
        self._setting, self._model = setting, model_of(setting)
        self.spot: Move | None = None
        self.rows = FIXED_ROWS
        self.labels: dict[str, tuple[str, ...]] = {}
        self._runs: list[Move | EachNode] = []
        self._places: dict[str, int | _Rows] = {"price": 0}
        if wrt is None:
            self._add_defaults()
            return
        for name in _names(setting, wrt):
            self._add(name)

    @derived
    def _projected(self) -> list[Parameter]:
        return [] if isinstance(self._setting, Model) else self._setting.projected_nodes()

    def _underlying(self) -> Move:
        """Return what delta moves; a parallel shift is of every curve."""
        model = self._model
        for keys in _UNDERLYINGS:
            if keys[0] not in model.checkers and not isinstance(model, Curve):
                continue
            found = in_field(model, keys[0])
            found = [p for p in found if p.keys[: len(keys)] == keys] if keys[1:] else found
            if found:
                return Move(found + self._projected if keys == ("curve",) else found)
        raise ValueError("wrt has delta or gamma, but this model has no field spot, curve or r0")

    def _find(self, name: str) -> list[Parameter]:
        """Look in the field that a path starts with, and then, for an error's sake, everywhere."""
        keys = keys_of(name)
        try:
            return find(in_field(self._model, keys[0]) if keys else [], name, "wrt")
        except ValueError:
            pass
        return find(parameters(self._model) + self._projected, name, "wrt")

    def _add(self, name: str) -> None:
        if name in _IN_SPOT:
            self.spot = self.spot or self._underlying()
            self._places[name] = _IN_SPOT[name]
        elif name == "theta":
            self._append(name, self.rows, [_TIME])
        elif name.startswith(f"{_QUOTES}."):
            from qpricing.market.quote_risk import quote_moves

            self.labels[name], moved, shifts = quote_moves(self._setting, name.partition(".")[2])
            moves = [Move(moved, weights) for weights in shifts.T.tolist()]
            self._append(name, _Rows(self.rows, len(moves)), moves)
        elif (curve := curve_at(self._model, keys_of(name))) and len(curve.times) > 1:
            run = EachNode(keys_of(name), curve)
            size = run.size
            self._places[name] = _Rows(self.rows, size, len(curve.times) - size)
            self._runs.append(run)
            self.rows += size
        else:
            self._add_numbers(name, self._find(name))

    def _add_numbers(self, name: str, numbers: list[Parameter]) -> None:
        place: int | _Rows = self.rows
        if numbers[0].place:
            in_a_row = all(p.place == (i,) for i, p in enumerate(numbers))
            place = _Rows(self.rows, len(numbers), 0, None if in_a_row else numbers)
        self._append(name, place, [Move([p]) for p in numbers])

    def _append(self, name: str, place: int | _Rows, moves: list[Move]) -> None:
        self._places[name] = place
        self._runs += moves
        self.rows += len(moves)

    def _add_defaults(self) -> None:
        model = self._model
        self.spot = self._underlying()
        self._places.update(_IN_SPOT)
        self._append("theta", self.rows, [_TIME])
        families: dict[str, list[Parameter]] = {}
        for parameter in parameters(model):
            families.setdefault(family(parameter), []).append(parameter)
        families.pop("spot", None)
        for path, numbers in families.items():
            if len(numbers) > _LARGEST_DEFAULT or not _have_room(model, numbers):
                continue
            name = f"{ROOT}.{path}" if path in _RESERVED else path
            if type(numbers[0].keys[-1]) is int:
                self._add_numbers(name, find(numbers, name, "wrt"))
            else:
                self._append(name, self.rows, [Move(numbers)])

    @derived
    def moves(self) -> list[Move]:
        """For each row after the fixed ones."""
        moves: list[Move] = []
        for run in self._runs:
            moves += [Move([p]) for p in run.parameters] if isinstance(run, EachNode) else [run]
        return moves

    def directions(self, model: Model, product: Product) -> Directions:
        """Return the moves as they bear on a product that the model prices as it is."""
        runs = [
            run if isinstance(run, EachNode) else Direction(model, product, *run)
            for run in self._runs
        ]
        return Directions(model, product, runs, self.spot and Direction(model, product, *self.spot))

    def arranged(self, table: Array, shape: tuple[int, ...]) -> dict[str, Any]:
        """Return a table's rows by name, each in the product's shape and then its own."""
        table = table.reshape(len(table), *shape)
        rows = table if shape else table.tolist()
        return {
            name: rows[place] if isinstance(place, int) else _along_last_axes(table, place)
            for name, place in self._places.items()
        }


def _along_last_axes(table: Array, place: _Rows) -> Array:
    first, size, skipped, numbers = place
    rows = table[first : first + size]
    if numbers:
        return gather(numbers, rows)
    if skipped:
        rows = np.concatenate([np.zeros((skipped, *table.shape[1:])), rows])
    return rows.transpose(*range(1, table.ndim), 0)


def _have_room(model: Model, numbers: list[Parameter]) -> bool:
    """Tell whether each number can move to one side at least.

    Our own checks across fields bound a number on one side only, unless it is a correlation.
    """
    is_plain = are_ours(model.class_tree)
    for parameter in numbers:
        _, value, domain, _ = parameter
        is_inside = domain.low + _LEAST_ROOM < value < domain.high - _LEAST_ROOM
        if is_plain and is_inside and (model.has_lone_correlations or not parameter.is_correlation):
            continue
        if not any(_allows(model, parameter, side) for side in (1, -1)):
            return False
    return True


def _allows(model: Model, parameter: Parameter, side: int) -> bool:
    try:
        assign(model, [(parameter, parameter.value + side * _LEAST_ROOM * parameter.scale)])
    except ValueError:
        return False
    return True


def _names(setting: Model | Market, wrt: Any) -> list[str]:
    names = [wrt] if isinstance(wrt, str) or not isinstance(wrt, Iterable) else list(wrt)
    if not all(map(isinstance, names, repeat(str))):
        raise TypeError(f"wrt must be a name or a sequence of names, got {wrt!r}")
    if _QUOTES in names:
        from qpricing.market.quote_risk import quoted_indexes

        at = names.index(_QUOTES)
        names[at : at + 1] = [f"{_QUOTES}.{index}" for index in quoted_indexes(setting)]
    return list(dict.fromkeys(names))
