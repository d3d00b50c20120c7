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
    from qpricing.products.paths import Paths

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

    may_be_negative: ClassVar[bool] = True
    """Whether a negative price is possible."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.shape

    def contract_fields(self) -> dict[str, Any]:
        return {
            name: self.__dict__[name]
            for name, check in self.checkers.items()
            if isinstance(check, Broadcast | Choices)
        }

    @derived
    def shape(self) -> tuple[int, ...]:
        """The shape of this product's prices."""
        return common_shape(self.contract_fields())

    @derived
    def size(self) -> int:
        return prod(self.shape)

    def flat(self, name: str) -> NDArray[Any]:
        """Return a field as a vector with an entry for each contract."""
        return flatten(self.__dict__[name], self.shape)

    def signs(self, name: str = "kind", positive: str = "call") -> Array:
        """Return 1 for each contract whose field is the given word, and -1 for the others."""
        return flatten(np.where(self.__dict__[name] == positive, 1.0, -1.0), self.shape)

    def take(self, contracts: Any) -> Self:
        """Return some contracts, chosen by flat position, as a one-dimensional product."""
        return self.unchecked_copy(**{
            name: np.broadcast_to(value, self.shape or 1).flat[contracts]
            for name, value in self.contract_fields().items()
            if isinstance(value, np.ndarray) or not self.shape
        })  # fmt: skip

    @derived
    def first_time(self) -> float:
        """The earliest date after today in any contract, or 1 if there is none."""
        dates = np.concatenate([np.ravel(self.__dict__.get(name, ())) for name in _DATES])
        ahead = dates[is_after(dates, 0.0)]
        return float(ahead.min()) if ahead.size else 1.0

    @derived
    def contract_times(self) -> Array:
        """(field, contract): each date field, or the first and the last of a shared schedule."""
        names = [name for name in _DATES if name in self.contract_fields()]
        rows = [self.flat(name) for name in names]
        if schedule := self.__dict__.get("times"):
            first = next((time for time in schedule if is_after(time, 0.0)), 0.0)
            rows += [np.full(self.size, time) for time in (first, schedule[-1])]
        return np.array(rows or [np.ones(self.size)])

    @property
    def last_times(self) -> Array:
        """Each contract's latest date."""
        return self.contract_times.max(axis=0)

    @property
    def watched_levels(self) -> Array | None:
        """The level of the asset that each contract watches continuously, if it watches one."""
        return None

    def aged(self, years: float) -> Self:
        """Return the contracts with every date that lies ahead nearer by less than the first."""
        changes: dict[str, Any] = {}
        for name in self.checkers.keys() & _DATES:
            dates = self.__dict__[name]
            moved = np.where(is_after(np.asarray(dates), 0.0), np.subtract(dates, years), 0.0)
            changes[name] = tuple(moved.tolist()) if isinstance(dates, tuple) else unwrap(moved)
        return self.unchecked_copy(**changes)

    def quote_terms(self, model: Any) -> Quote | None:
        """Return the terms of an implied volatility on the model's curves, if there is one."""
        return None


class PathProduct(Product):
    """A product that can be valued on simulated paths."""

    def observation_times(self) -> Array:
        """Return the times at which any contract looks at the paths, in any order."""
        raise NotImplementedError

    def discounted_payoffs(self, paths: Paths) -> Array:
        """Return the discounted payoffs, (contract, path); the paths include ``observation_times``."""
        raise NotImplementedError
