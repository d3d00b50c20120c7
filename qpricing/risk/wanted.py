"""What ``wrt`` asks for: the names, and how the parameters move for each derivative."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpricing._arguments import model_of
from qpricing._core.arrays import Array
from qpricing.methods.sensitivities import FIXED_ROWS
from qpricing.models.base import Model
from qpricing.models.parameters import ROOT, Parameter, assign, family, find, gather, parameters

if TYPE_CHECKING:
    from qpricing.market.market import Market

_QUOTES = "quotes"
_IN_SPOT = ("delta", "gamma")
_RESERVED = ("price", *_IN_SPOT, "theta")
_UNDERLYINGS = ("spot",), ("equity", "spot"), ("first", "spot"), ("curve",), ("r0",), ("level",)
_LARGEST_DEFAULT = 6  # numbers in a parameter that is differentiated without being asked for
_LEAST_ROOM = 1e-3  # of its scale; a parameter with less room on both sides is pinned, and left out


class Move(NamedTuple):
    """The parameters and the weights of a ``Direction``."""

    parameters: Sequence[Parameter]
    weights: Sequence[float] | None = None


class Wanted:
    """The derivatives of one call.

    Attributes
    ----------
    names
        Their names.
    spot
        What delta and gamma move, if either is wanted.
    moves
        For each further row of a table of Sensitivities.
    labels
        For each name that is of a curve's quotes, their tenors.
    """

    def __init__(self, setting: Model | Market, wrt: Any) -> None:
        own = parameters(model_of(setting))
        projected = [] if isinstance(setting, Model) else setting.projected_nodes()
        self.names = _defaults(model_of(setting), own) if wrt is None else _names(setting, wrt)
        self.spot: Move | None = None
        self.moves: list[Move] = []
        self.labels: dict[str, tuple[str, ...]] = {}
        self._numbers: dict[str, list[Parameter]] = {}
        for name in self.names:
            if name in _IN_SPOT:
                self.spot = self.spot or Move(_underlying(own, projected))
            elif name == "theta":
                self.moves.append(Move([]))
            elif name.startswith(f"{_QUOTES}."):
                from qpricing.market.quote_risk import quote_moves

                self.labels[name], moved, shifts = quote_moves(setting, name.partition(".")[2])
                self.moves += (Move(moved, weights) for weights in shifts.T.tolist())
            else:
                self._numbers[name] = find(own + projected, name, "wrt")
                self.moves += (Move([p]) for p in self._numbers[name])

    @property
    def rows(self) -> int:
        """Of a table of Sensitivities."""
        return FIXED_ROWS + len(self.moves)

    def arranged(self, table: Array, shape: tuple[int, ...]) -> dict[str, Any]:
        """Return a table's rows by name, each in the product's shape and then its own."""
        rows = iter(table.reshape(len(table), *shape) if shape else table.ravel().tolist())
        fixed = {"price": next(rows), "delta": next(rows), "gamma": next(rows)}
        found = {
            name: fixed[name] if name in fixed else self._next(name, rows) for name in self.names
        }
        return {"price": fixed["price"], **found}

    def _next(self, name: str, rows: Iterator[Any]) -> Any:
        if name in self.labels:
            return np.stack([next(rows) for _ in self.labels[name]], axis=-1)
        numbers = self._numbers.get(name)
        return gather(numbers, [next(rows) for _ in numbers]) if numbers else next(rows)


def _has_room(model: Model, parameter: Parameter) -> bool:
    for side in (1, -1):
        with suppress(ValueError):
            assign(model, [(parameter, parameter.value + side * _LEAST_ROOM * parameter.scale)])
            return True
    return False


def _defaults(model: Model, known: list[Parameter]) -> list[str]:
    sizes = Counter(map(family, known))
    left_out = {
        family(p)
        for p in known
        if sizes[family(p)] > _LARGEST_DEFAULT or p.keys == ("spot",) or not _has_room(model, p)
    }
    paths = [f"{ROOT}.{n}" if n in _RESERVED else n for n in sizes if n not in left_out]
    return [*_IN_SPOT, "theta", *paths]


def _names(setting: Model | Market, wrt: Any) -> list[str]:
    names = [wrt] if isinstance(wrt, str) or not isinstance(wrt, Iterable) else list(wrt)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"wrt must be a name or a sequence of names, got {wrt!r}")
    if _QUOTES in names:
        from qpricing.market.quote_risk import quoted_indexes

        at = names.index(_QUOTES)
        names[at : at + 1] = [f"{_QUOTES}.{index}" for index in quoted_indexes(setting)]
    return list(dict.fromkeys(names))


def _underlying(own: list[Parameter], projected: list[Parameter]) -> list[Parameter]:
    """Return the numbers that delta moves; a parallel shift is of every curve."""
    for keys in _UNDERLYINGS:
        if found := [p for p in own if p.keys[: len(keys)] == keys]:
            return found + projected if keys == ("curve",) else found
    raise ValueError("wrt has delta or gamma, but this model has no field spot, curve or r0")
