"""What products offer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import prod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Floats, Indices, common_shape, flatten, unwrap
from qpricing._core.checks import EXPIRY, Broadcast, Choices, Time, number_checker
from qpricing._core.spec import Spec, derived
from qpricing._core.times import is_after
from qpricing.products.curves import DiscountCurve
from qpricing.products.paths import Paths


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


@cache
def _fields_of_time(product: type) -> dict[str, Time]:
    assert issubclass(product, Spec)
    numbers = {name: number_checker(check) for name, check in product.checkers.items()}
    return {name: check for name, check in numbers.items() if isinstance(check, Time)}


class Product(Spec):
    """An array of contracts, whose fields are declared with ``field``.

    Those that ``Broadcast`` or ``Choices`` checks broadcast together, and have an entry for each
    contract. Those whose numbers ``TIME`` checks count years from today, so theta moves them.
    """

    may_be_negative: ClassVar[bool] = True
    """Whether a negative price is possible."""

    payoff_may_jump: ClassVar[bool] = False
    """Whether a small change in a path can change its payoff by a finite amount."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.shape

    def contract_fields(self) -> dict[str, Any]:
        """Return the fields that have an entry for each contract, by name."""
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
        """The number of contracts."""
        return prod(self.shape)

    def flat(self, name: str) -> NDArray[Any]:
        """Return a field as a vector with an entry for each contract."""
        return flatten(self.__dict__[name], self.shape)

    def signs(self, name: str = "kind", positive: str = "call") -> Array:
        """Return 1 for each contract whose field is the given word, and -1 for the others."""
        return flatten(np.where(self.__dict__[name] == positive, 1.0, -1.0), self.shape)

    def take(self, contracts: slice | Indices | Sequence[int]) -> Self:
        """Return some contracts, chosen by flat position, as a one-dimensional product."""
        chosen = contracts if isinstance(contracts, slice) else np.asarray(contracts)
        return self.unchecked_copy(**{
            name: np.broadcast_to(value, self.shape or 1).flat[chosen]
            for name, value in self.contract_fields().items()
            if isinstance(value, np.ndarray) or not self.shape
        })  # fmt: skip

    @property
    def _time_checkers(self) -> dict[str, Time]:
        kind: type = type(self)
        return _fields_of_time(kind)

    def time_fields(self) -> dict[str, Floats | tuple[float, ...]]:
        """Return the fields that count years from today; a tuple is a schedule, which all share."""
        given = {name: self.__dict__[name] for name in self._time_checkers}
        return {name: times for name, times in given.items() if times is not None}

    def own_times(self) -> list[Array]:
        """Return, flat, each time field that is no schedule."""
        fields = self.time_fields()
        return [self.flat(name) for name in fields if not isinstance(fields[name], tuple)]

    def schedules(self) -> list[tuple[float, ...]]:
        """Return the time fields that are sequences, which all contracts share."""
        return [times for times in self.time_fields().values() if isinstance(times, tuple)]

    def all_times(self) -> Array:
        """Return every time in any field, in no order."""
        return np.concatenate([[], *map(np.ravel, self.time_fields().values())])

    @property
    def expiries(self) -> Array | None:
        """For each contract, the one time that settles its payoff, if ``EXPIRY`` marks a field."""
        names = [name for name, check in self._time_checkers.items() if check is EXPIRY]
        return self.flat(names[0]) if names else None

    @derived
    def first_time(self) -> float:
        """The earliest time after today in any contract, or 1 if there is none."""
        times = self.all_times()
        ahead = times[is_after(times, 0.0)]
        return float(ahead.min()) if ahead.size else 1.0

    @derived
    def contract_times(self) -> Array:
        """(field, contract): each contract's own times, and each schedule's next and last."""
        rows = self.own_times()
        for schedule in self.schedules():
            first = min((time for time in schedule if is_after(time, 0.0)), default=0.0)
            rows += [np.full(self.size, time) for time in (first, max(schedule))]
        return np.array(rows or [np.ones(self.size)])

    @property
    def last_times(self) -> Array:
        """Each contract's latest time."""
        return self.contract_times.max(axis=0)

    @property
    def underlying_tenor(self) -> Floats:
        """The years by which an underlying swap runs beyond the last time."""
        return 0.0

    @property
    def date_counts(self) -> Floats:
        """About how many payments or fixings each contract has; it broadcasts to ``shape``."""
        return float(max(map(len, self.schedules()), default=1))

    @property
    def watched_levels(self) -> Array | None:
        """The level of the asset that each contract watches continuously, if it watches one."""
        return None

    def aged(self, years: float) -> Self:
        """Return the contracts with every time that lies ahead nearer by less than the first."""
        changes: dict[str, Floats | tuple[float, ...]] = {}
        for name, times in self.time_fields().items():
            moved = np.where(is_after(np.asarray(times), 0.0), np.subtract(times, years), 0.0)
            changes[name] = tuple(moved.tolist()) if isinstance(times, tuple) else unwrap(moved)
        return self.unchecked_copy(**changes)

    def quote_terms(self, model: DiscountCurve) -> Quote | None:
        """Return the terms of an implied volatility on the model's curves, if there is one."""
        return None


class PathProduct(Product):
    """A product that says what it pays on simulated paths, which ``MonteCarlo`` then prices."""

    needs_asset: ClassVar[bool] = True
    """Whether it reads ``paths.spot``; if not, rates models price it too."""

    payoff_may_jump = True  # unless a subclass knows better

    def observation_times(self) -> Array:
        """Return the times at which any contract looks at the paths; by default, all its times."""
        return self.all_times()

    def control_times(self) -> list[Array]:
        """Return the times, each flat, at which the market best explains each contract's payoff."""
        return self.own_times()

    def discounted_payoffs(self, paths: Paths) -> Array:
        """Return the payments times ``paths.discount``, added up, as (contract, path).

        The paths hold every observation time, and ``paths.columns`` finds them.
        """
        raise NotImplementedError
