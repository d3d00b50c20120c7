"""A model's parameters by path, such as ``"vol.v0"`` or ``"rates.sigma[1]"``."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import lru_cache, partial
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qpricing._core.checks import (
    CORRELATION,
    FINITE,
    RATE,
    SPEED,
    Real,
    Time,
    number_checker,
)
from qpricing._core.spec import Spec
from qpricing.models.piecewise import Piecewise
from qpricing.models.rates.curve import Curve

Key = str | int
S = TypeVar("S", bound=Spec)

ROOT = "model"
"""Any path may start with this word, which tells a field ``theta`` from the decay with time."""

_LEAST_SCALE = 1e-3  # of a vol, a variance or a hazard
_LEAST_SIGNED_SCALE = 0.05  # of a rate or a speed, for which 0 is no special value
_REMEMBERED = 1024  # paths whose parsing is kept: more than any one model has
_LARGEST_LOG = 700.0  # whose exponential is still a float


class Parameter(NamedTuple):
    """One number in a model.

    Attributes
    ----------
    keys
        The fields and positions that lead to it. A position in a Curve stands for the zero rate
        of that node, and one in a Piecewise for that value.
    place
        Its position among the numbers that one path names.
    """

    keys: tuple[Key, ...]
    value: float
    domain: Real
    place: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return _path(self.keys)

    @property
    def is_correlation(self) -> bool:
        return (self.domain.low, self.domain.high) == (CORRELATION.low, CORRELATION.high)

    @property
    def is_rate(self) -> bool:
        """Whether its domain is that of rates; a copy that was sent to a worker is as good."""
        return vars(self.domain) == vars(RATE)

    @property
    def scale(self) -> float:
        """A change in the parameter over which prices may be expected to bend."""
        return 1.0 if self.is_correlation else max(abs(self.value), self.least_scale)

    @property
    def is_relative(self) -> bool:
        """Whether prices follow its relative changes, as they do a volatility's."""
        return self.domain.low >= 0.0 and self.domain.high != SPEED.high

    @property
    def least_scale(self) -> float:
        return _LEAST_SCALE if self.is_relative else _LEAST_SIGNED_SCALE

    def allows(self, value: float) -> bool:
        """Tell whether a value lies in the parameter's own domain."""
        low, high = self.domain.low, self.domain.high
        return (low < value if self.domain.strict else low <= value) and value <= high


class EachNode(NamedTuple):
    """Stands for a move of each zero rate in turn, of the curve that some fields lead to."""

    keys: tuple[Key, ...]
    curve: Curve

    @property
    def parameters(self) -> list[Parameter]:
        return nodes(self.curve, self.keys)

    @property
    def size(self) -> int:
        """The number of moves; a node at 0 has none."""
        return len(self.curve.times) - (self.curve.times[0] == 0.0)


# From a tuple of all the fields, which takes half the time of the class's own constructor.
_parameter = partial(tuple.__new__, Parameter)


@lru_cache(maxsize=_REMEMBERED)
def _path(keys: tuple[Key, ...]) -> str:
    return "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in keys)[1:]


def _is_correlation_matrix(keys: tuple[Key, ...], node: object) -> bool:
    return keys[-1] == "correlation" and isinstance(node, tuple) and isinstance(node[0], tuple)


@lru_cache(maxsize=_REMEMBERED)
def _fields(kind: type[Spec]) -> dict[Key, tuple[Real, bool]]:
    """Return each field of a class, its domain, and whether it holds times."""
    domains = {name: number_checker(check) or FINITE for name, check in kind.checkers.items()}
    return {name: (domain, isinstance(domain, Time)) for name, domain in domains.items()}


def _add_numbers(
    found: list[Parameter | EachNode], node: Any, keys: tuple[Key, ...], domain: Real
) -> None:
    """Add every number at or below a field's value; a symmetric matrix gives its upper part."""
    if isinstance(node, float):
        found.append(_parameter((keys, node, domain, ())))
    elif isinstance(node, Curve):
        found += nodes(node, keys) if len(node.times) == 1 else [EachNode(keys, node)]
    elif isinstance(node, Piecewise):
        _add_numbers(found, node.values, keys, domain)
    elif isinstance(node, Spec):
        state = node.__dict__
        kind: type = type(node)
        for name, (own, holds_times) in _fields(kind).items():
            value = state[name]
            if type(value) is float:
                found.append(_parameter(((*keys, name), value, own, ())))
            elif not holds_times:
                _add_numbers(found, value, (*keys, name), own)
    elif _is_correlation_matrix(keys, node):
        for i, row in enumerate(node):
            found += (Parameter((*keys, i, j), row[j], domain) for j in range(i + 1, len(row)))
    elif isinstance(node, tuple):
        for i, item in enumerate(node):
            _add_numbers(found, item, (*keys, i), domain)


def parameter_runs(model: Spec, field: Key | None = None) -> list[Parameter | EachNode]:
    """Return the numbers in a model, or in one of its fields, with each curve's nodes as one."""
    found: list[Parameter | EachNode] = []
    kind: type = type(model)
    if isinstance(model, Curve):
        if field in (None, "curve"):
            _add_numbers(found, model, ("curve",), RATE)
    elif field is None:
        _add_numbers(found, model, (), FINITE)
    elif field in model.checkers:
        domain, holds_times = _fields(kind)[field]
        if not holds_times or type(model.__dict__[field]) is float:
            _add_numbers(found, model.__dict__[field], (field,), domain)
    return found


def parameters(model: Spec, field: Key | None = None) -> list[Parameter]:
    """Return every number in a model, or in one of its fields."""
    found: list[Parameter] = []
    for run in parameter_runs(model, field):
        found += run.parameters if isinstance(run, EachNode) else [run]
    return found


def curves(part: object, keys: tuple[Key, ...] = ()) -> list[tuple[tuple[Key, ...], Curve]]:
    """Return every curve in a model, with the fields that lead to it."""
    if isinstance(part, Curve):
        return [(keys or ("curve",), part)]
    found = []
    for name in part.part_fields if isinstance(part, Spec) else ():
        if isinstance(value := part.__dict__[name], Spec):
            found += curves(value, (*keys, name))
    return found


def curve_at(model: Spec, keys: tuple[Key, ...]) -> Curve | None:
    """Return the curve that some fields lead to, if they do."""
    if isinstance(model, Curve):
        return model if keys == ("curve",) else None
    part: object = model
    for key in keys:
        if not (isinstance(part, Spec) and key in part.part_fields):
            return None
        part = part.__dict__[key]
    return part if isinstance(part, Curve) else None


def nodes(curve: Curve, keys: tuple[Key, ...]) -> list[Parameter]:
    """Return the zero rates of a curve that these fields lead to."""
    times, discounts = curve.times, curve.discounts
    if len(times) == 1:
        return [_parameter((keys, -math.log(discounts[0]) / times[0] + 0.0, RATE, ()))]
    first = int(times[0] == 0.0)
    pairs = zip(times[first:], map(math.log, discounts[first:]), strict=True)
    rates = [0.0 - log / t for t, log in pairs]
    fields = zip(_entries(keys, len(times))[first:], rates, repeat(RATE), repeat(()))
    return list(map(_parameter, fields))


@lru_cache(maxsize=_REMEMBERED)
def _entries(keys: tuple[Key, ...], count: int) -> tuple[tuple[Key, ...], ...]:
    return tuple((*keys, i) for i in range(count))


def family(parameter: Parameter | EachNode) -> str:
    """Return the path that names a number together with the others of its field."""
    return _family(parameter.keys)


@lru_cache(maxsize=_REMEMBERED)
def _family(keys: tuple[Key, ...]) -> str:
    return re.sub(r"(\[\d+\])+$", "", _path(keys))


@lru_cache(maxsize=_REMEMBERED)
def keys_of(path: str) -> tuple[Key, ...]:
    """Return the fields and positions that a path names."""
    words = re.findall(r"[^.\[\],\s]+", path.removeprefix(f"{ROOT}."))
    keys: list[Key] = [int(w) if w.isdecimal() else w for w in words if w != "values"]
    if len(keys) > 2 and keys[-3] == "correlation" and all(type(k) is int for k in keys[-2:]):
        keys[-2:] = sorted(keys[-2:])
    return tuple(keys)


def find(known: list[Parameter], path: object, argument: str) -> list[Parameter]:
    """Return the numbers that a path names: one, or all those of a sequence, Piecewise or Curve."""
    if not isinstance(path, str):
        raise TypeError(f"{argument} must hold parameter paths, such as 'vol.v0', got {path!r}")
    keys = keys_of(path)
    depth = len(keys)
    for parameter in known:
        if parameter.keys == keys:
            return [parameter]
    found = [
        _parameter((own, value, domain, own[depth:]))
        for own, value, domain, _ in known
        if depth and own[:depth] == keys and str not in map(type, own[depth:])
    ]
    if not found:
        names = ", ".join(dict.fromkeys(map(family, known)))
        raise ValueError(f"{argument} has {path!r}, which is no parameter; this model has {names}")
    return found


def gather(found: list[Parameter], rows: Any) -> Any:
    """Arrange a row for each number that a path names, with their positions as the last axes.

    Positions that are no parameter hold 0, and a symmetric matrix is filled on both sides.
    """
    if not found[0].place:
        return rows[0]
    depth = max(len(p.place) for p in found)
    places = np.array([p.place + (0,) * (depth - len(p.place)) for p in found])
    symmetric = depth == 2 and found[0].keys[-3] == "correlation"
    shape = (places.max() + 1,) * 2 if symmetric else tuple(places.max(axis=0) + 1)
    table = np.zeros((*np.shape(rows[0]), *shape))
    for place, row in zip(places, rows, strict=True):
        table[(..., *place)] = row
    return table + table.swapaxes(-1, -2) if symmetric else table


def assign(model: S, changes: Iterable[tuple[Parameter, float]]) -> S:
    """Return a model with some numbers changed; raises ValueError if it is not valid."""
    edits = []
    for parameter, value in changes:
        if not parameter.allows(value):
            raise ValueError(f"{parameter.name} cannot be {value}")
        edits.append((parameter.keys, float(value)))
        if len(parameter.keys) > 2 and parameter.keys[-3] == "correlation":
            *head, i, j = parameter.keys
            edits.append(((*head, j, i), float(value)))
    return _edited(model, edits)


def _edited(node: Any, edits: list[tuple[tuple[Key, ...], float]]) -> Any:
    if isinstance(node, float):
        return edits[-1][1]
    if isinstance(node, Curve):
        discounts = list(node.discounts)
        for keys, rate in edits:
            i = keys[-1] if keys and isinstance(keys[-1], int) else 0
            discounts[i] = math.exp(max(min(-rate * node.times[i], _LARGEST_LOG), -_LARGEST_LOG))
        return node.with_discounts(tuple(discounts))
    if isinstance(node, Piecewise):
        return node.unchecked_copy(values=_edited(node.values, edits))
    for one, other in getattr(node, "shared_parts", ()):
        edits = edits + [
            ((*there, *keys[len(here) :]), value)
            for here, there in ((one, other), (other, one))
            for keys, value in edits
            if keys[: len(here)] == here
        ]
    below: dict[Any, list[tuple[tuple[Key, ...], float]]] = {}
    for keys, value in edits:
        below.setdefault(keys[0], []).append((keys[1:], value))
    if isinstance(node, tuple):
        return tuple(_edited(x, below[i]) if i in below else x for i, x in enumerate(node))
    changed = node.unchecked_copy(
        **{name: _edited(node.__dict__[name], e) for name, e in below.items()}
    )
    changed.validate()
    return changed
