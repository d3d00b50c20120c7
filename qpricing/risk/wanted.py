"""What ``wrt`` asks for: the names, and how the parameters move for each derivative."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby, repeat
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from qpricing._arguments import model_of
from qpricing._core.arrays import Array
from qpricing._core.capability import are_ours
from qpricing._core.spec import derived
from qpricing.methods.sensitivities import FIXED_ROWS, Directions, Move
from qpricing.models.base import Model
from qpricing.models.parameters import (
    ROOT,
    EachNode,
    Parameter,
    assign,
    curve_at,
    family,
    find,
    gather,
    keys_of,
    parameter_runs,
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


def wanted_of(model: Model, wrt: Any) -> Wanted:
    """Read ``wrt`` for a model, which remembers the last reading as it does its derived members.

    The names and moves depend on the model alone, and a script asks for them product by product.
    """
    names = None if wrt is None else _names(model, wrt)
    state = vars(model)
    last: tuple[list[str] | None, Wanted] | None = state.get("_last_wanted")
    if last is None or last[0] != names:
        last = state["_last_wanted"] = names, Wanted(model, names)
    return last[1]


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
        for name in () if wrt is None else _names(setting, wrt):
            self._add(name)
        del self._setting, self._model  # or a model that remembers this would outlive its use

    @derived
    def _projected(self) -> list[Parameter]:
        return [] if isinstance(self._setting, Model) else self._setting.projected_nodes()

    def _underlying(self) -> Move:
        """Return what delta moves; a parallel shift is of every curve."""
        model = self._model
        for keys in _UNDERLYINGS:
            if keys[0] not in model.checkers and not isinstance(model, Curve):
                continue
            found = parameters(model, keys[0])
            found = [p for p in found if p.keys[: len(keys)] == keys] if keys[1:] else found
            if found:
                return Move(found + self._projected if keys == ("curve",) else found)
        raise ValueError("wrt has delta or gamma, but this model has no field spot, curve or r0")

    def _find(self, name: str) -> list[Parameter]:
        """Look in the field that a path starts with, and then, for an error's sake, everywhere."""
        keys = keys_of(name)
        try:
            return find(parameters(self._model, keys[0]) if keys else [], name, "wrt")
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
            self._add_curve(name, EachNode(keys_of(name), curve))
        else:
            self._add_numbers(name, self._find(name))

    def _add_curve(self, name: str, run: EachNode) -> None:
        size = run.size
        self._places[name] = _Rows(self.rows, size, len(run.curve.times) - size)
        self._runs.append(run)
        self.rows += size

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
        # Our own checks across fields bound a number on one side only, unless it is a correlation.
        is_plain = are_ours(model.class_tree)
        is_free = is_plain and model.has_lone_correlations
        for path, group in groupby(parameter_runs(model), family):
            if path == "spot":
                continue
            name = f"{ROOT}.{path}" if path in _RESERVED else path
            first, *others = group
            if isinstance(first, EachNode):
                is_wanted = first.size <= _LARGEST_DEFAULT
                if is_wanted and (is_plain or _have_room(model, first.parameters, is_plain)):
                    self._add_curve(name, first)
            elif not others and is_free and type(first.keys[-1]) is str and _is_inside(first):
                self._append(name, self.rows, [Move((first,))])
            elif len(others) < _LARGEST_DEFAULT:
                numbers = cast("list[Parameter]", [first, *others])
                if _have_room(model, numbers, is_plain):
                    self._add_numbers(name, find(numbers, name, "wrt"))

    @derived
    def moves(self) -> list[Move]:
        """For each row after the fixed ones."""
        moves: list[Move] = []
        for run in self._runs:
            moves += [Move([p]) for p in run.parameters] if isinstance(run, EachNode) else [run]
        return moves

    def directions(self, model: Model, product: Product) -> Directions:
        """Return the moves as they bear on a product that the model prices as it is."""
        return Directions(model, product, self._runs, self.spot)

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


def _is_inside(parameter: Parameter) -> bool:
    return (
        parameter.domain.low + _LEAST_ROOM < parameter.value < parameter.domain.high - _LEAST_ROOM
    )


def _have_room(model: Model, numbers: list[Parameter], is_plain: bool) -> bool:
    """Tell whether each number can move to one side at least."""
    doubted = (p for p in numbers if not (is_plain and _is_inside(p)) or p.is_correlation)
    return all(_allows(model, p, 1) or _allows(model, p, -1) for p in doubted)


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
