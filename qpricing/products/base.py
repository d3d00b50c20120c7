"""What products offer."""

from __future__ import annotations

from math import prod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, common_shape, flatten, unwrap
from qpricing._core.checks import Broadcast, Choices
from qpricing._core.spec import Spec, derived
from qpricing._core.times import is_after

if TYPE_CHECKING:
    from qpricing.models.paths import Paths

_DATES = ("start", "expiry", "maturity", "times")  # fields that count years from today


class Quote(NamedTuple):
    """A product's contracts as sums of options on a forward, which is how vols are quoted.

    Each array is (contract, option); an option is worth ``annuity`` times Black's or
    Bachelier's formula, and one with no annuity is padding.
    """

    forward: Array
    strike: Array
    expiry: Array
    sign: Array
    annuity: Array


class Product(Spec):
    """An array of contracts: the fields checked by Broadcast or Choices broadcast together."""

    _may_be_negative: ClassVar[bool] = True
    """Whether a negative price is possible."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._shape

    def _arrays(self) -> dict[str, Any]:
        return {
            name: self.__dict__[name]
            for name, check in self._checks.items()
            if isinstance(check, Broadcast | Choices)
        }

    @derived
    def _shape(self) -> tuple[int, ...]:
        return common_shape(self._arrays())

    @derived
    def _size(self) -> int:
        return prod(self._shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of this product's prices."""
        return self._shape

    def _flat(self, name: str) -> NDArray[Any]:
        """Return a field as a vector with an entry for each contract."""
        return flatten(self.__dict__[name], self._shape)

    def _signs(self, name: str = "kind", positive: str = "call") -> Array:
        """Return 1 for each contract whose field is the given word, and -1 for the others."""
        return flatten(np.where(self.__dict__[name] == positive, 1.0, -1.0), self._shape)

    def _take(self, contracts: Any) -> Self:
        """Return some contracts, chosen by flat position, as a one-dimensional product."""
        return self._with(**{
            name: np.broadcast_to(value, self._shape or 1).flat[contracts]
            for name, value in self._arrays().items()
            if isinstance(value, np.ndarray) or not self._shape
        })  # fmt: skip

    @derived
    def _first_date(self) -> float:
        """The earliest date after today in any contract, or 1 if there is none."""
        dates = np.concatenate([np.ravel(self.__dict__.get(name, ())) for name in _DATES])
        ahead = dates[is_after(dates, 0.0)]
        return float(ahead.min()) if ahead.size else 1.0

    @derived
    def _own_dates(self) -> Array:
        """(field, contract): each date field, or the first and the last of a shared schedule."""
        names = [name for name in _DATES if name in self._arrays()]
        rows = [self._flat(name) for name in names]
        if schedule := self.__dict__.get("times"):
            first = next((time for time in schedule if is_after(time, 0.0)), 0.0)
            rows += [np.full(self._size, time) for time in (first, schedule[-1])]
        return np.array(rows or [np.ones(self._size)])

    @property
    def _last_dates(self) -> Array:
        """Each contract's latest date."""
        return self._own_dates.max(axis=0)

    @property
    def _levels(self) -> Array | None:
        """The level of the asset that each contract watches continuously, if it watches one."""
        return None

    def _aged(self, years: float) -> Self:
        """Return the contracts with every date that lies ahead nearer by less than the first."""
        changes: dict[str, Any] = {}
        for name in self._checks.keys() & _DATES:
            dates = self.__dict__[name]
            moved = np.where(is_after(np.asarray(dates), 0.0), np.subtract(dates, years), 0.0)
            changes[name] = tuple(moved.tolist()) if isinstance(dates, tuple) else unwrap(moved)
        return self._with(**changes)

    def _quote(self, model: Any) -> Quote | None:
        """Return the terms of an implied volatility on the model's curves, if there is one."""
        return None


class PathProduct(Product):
    """A product that can be valued on simulated paths."""

    def _dates(self) -> Array:
        """Return the times at which any contract looks at the paths, in any order."""
        raise NotImplementedError

    def _payoff(self, paths: Paths) -> Array:
        """Return the discounted payoffs, (contract, path); the paths include ``_dates``."""
        raise NotImplementedError
