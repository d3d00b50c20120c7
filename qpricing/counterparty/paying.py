"""Plans for the trades in which nobody has a choice, so that they can be regressed like the rest.

Each has the exposure times among its dates, and is shown its paths as a ``Moment``.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from qpricing._core.arrays import Array, Indices, Mask
from qpricing._core.spec import derived
from qpricing._core.times import count_before, count_through, distinct_times, is_after
from qpricing.methods.monte_carlo.stopping.walk import Moment
from qpricing.products.base import PathProduct
from qpricing.products.flows import Flows
from qpricing.products.laid_caps import Exchanges
from qpricing.products.laid_swaptions import CashSwaption
from qpricing.products.paths import Paths
from qpricing.products.stopping.plan import Outcome, Plan, States
from qpricing.products.structured import PathPayoff


@dataclass(frozen=True, kw_only=True, eq=False)
class Paying(Plan):
    """Payments that fall due at some of the dates, whose positions are ``due``."""

    due: Indices

    @classmethod
    def at(cls, times: Array, own: Array, size: int, **terms: Any) -> Self:
        """Return the plan of so many contracts, given the exposure times and their own."""
        dates, position = distinct_times(np.append(own, times[times < own.max()]))
        chosen = np.zeros(len(dates), dtype=bool)
        return cls(
            times=dates, chosen=chosen, signs=np.ones(size), due=position[: len(own)], **terms
        )

    @property
    def matures(self) -> bool:
        return True

    @property
    def may_be_negative(self) -> bool:
        return False

    @property
    def last_payment(self) -> float:
        return float(self.times[-1])

    def deferred(self, date: int) -> Iterable[tuple[int, float]]:
        """Yield the contracts whose coupon at a date is only paid later, each with that time."""
        return ()

    def redemption(self, date: int, states: States) -> Array:
        return np.zeros((self.size, cast(Moment, states).journey.size))

    def advance(self, date: int, states: States, memory: Array | None) -> Outcome:
        return self.outcome(date, cast(Moment, states))

    def outcome(self, date: int, moment: Moment) -> Outcome:
        """Return what a date brings."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False)
class OnAsset(Paying):
    """Pays a call or a put and some ``cash`` at expiry, unless a level is touched first.

    It then pays ``rebates``. Every array is a column, (contract, 1).
    """

    strikes: Array
    shares: Array
    is_digital: bool = False
    cash: Array | float = 0.0
    rebates: Array | float = 0.0
    levels: tuple[Array, Array] | None = None

    @property
    def may_be_negative(self) -> bool:
        return bool(np.min(self.cash) < 0.0)

    @property
    def watched(self) -> tuple[Array, Array] | None:
        return self.levels

    @property
    def grows_with_asset(self) -> Mask:
        return (self.shares[:, 0] > 0.0) & (not self.is_digital)

    def outcome(self, date: int, moment: Moment) -> Outcome:
        due, paid = self.due[: self.size, None], np.zeros((self.size, moment.journey.size))
        if (due == date).any():
            gain = self.shares * (moment.spot - self.strikes)
            is_above = moment.spot > self.strikes
            payoff = is_above == (self.shares > 0.0) if self.is_digital else np.maximum(gain, 0.0)
            paid = (due == date) * (payoff + self.cash)
        if self.levels is None:
            return Outcome(paid)
        touched = moment.touched
        return Outcome(np.where(touched, self.rebates * (due >= date), paid), touched)


@dataclass(frozen=True, kw_only=True, eq=False)
class Protection(Paying):
    """One default swap; ``due`` starts with its premium dates. An event falls midway in a step."""

    trigger: float
    spread: float
    loss: float
    ends: Array

    @property
    def may_be_negative(self) -> bool:
        return True

    @property
    def watched(self) -> tuple[Array, Array]:
        return np.array([self.trigger]), -np.ones(1)

    def outcome(self, date: int, moment: Moment) -> Outcome:
        now, before = self.times[date], self.times[date - 1] if date else 0.0
        opened = np.append(0.0, self.ends)[count_through(self.ends, before)]
        premium = self.spread * (now - opened) * (date in self.due[: len(self.ends)])

        half = 0.5 * (now - before)
        growth = np.sqrt(Moment(moment.journey, date - 1).discount / moment.discount)
        settled = (self.loss - self.spread * (now - half - opened)) * growth
        touched = moment.touched
        return Outcome(np.where(touched, settled, -premium), touched)


@dataclass(frozen=True, kw_only=True, eq=False)
class OnFlows(Paying):
    """Options on cash flows, each of which belongs to a contract and is due at its expiry."""

    flows: Flows
    contract: Indices

    @derived
    def maturities(self) -> Array:
        return np.unique(self.flows.times)

    def outcome(self, date: int, moment: Moment) -> Outcome:
        paid = np.zeros((self.size, moment.journey.size))
        for option in np.flatnonzero(self.due == date).tolist():
            rows = slice(*self.flows.starts[option : option + 2])
            bonds = moment.bonds(np.maximum(self.flows.times[rows], self.times[date]))
            paid[self.contract[option]] += self._payoff(option, rows, bonds)
        return Outcome(paid)

    def _payoff(self, option: int, rows: slice, bonds: Array) -> Array:
        return np.maximum(self.flows.signs[option] * _worth(self.flows.amounts[rows], bonds), 0.0)


def _worth(amounts: Array, bonds: Array) -> Array:
    return np.einsum("f,fp->p", amounts, bonds)


@dataclass(frozen=True, kw_only=True, eq=False)
class InCash(OnFlows):
    """Swaptions that are settled in cash when their swaps would start."""

    swaptions: CashSwaption
    accruals: Array

    @property
    def last_payment(self) -> float:
        return float(self.flows.times[self.flows.strikes].max())

    def deferred(self, date: int) -> Iterable[tuple[int, float]]:
        options = np.flatnonzero(self.due == date)
        return zip(options.tolist(), self.flows.times[self.flows.strikes[options]], strict=True)

    def _payoff(self, option: int, rows: slice, bonds: Array) -> Array:
        annuity = _worth(self.accruals[rows], bonds)
        received = _worth(self.flows.amounts[rows], bonds) / annuity
        rate = self.swaptions.flat("strike")[option] - received
        by_yield = self.swaptions.yield_annuity(rate[:, None], slice(option, option + 1))[0][:, 0]
        return np.maximum(self.flows.signs[option] * received, 0.0) * by_yield * bonds[1]


@dataclass(frozen=True, kw_only=True, eq=False)
class Compounding(Paying):
    """One strip on an overnight rate, whose memory is what the bank account has earned so far."""

    periods: Exchanges
    pays: Array

    @property
    def maturities(self) -> Array:
        return np.union1d(self.periods.ends, self.pays)

    @property
    def last_payment(self) -> float:
        return float(self.pays[-1])

    def deferred(self, date: int) -> Iterable[tuple[int, float]]:
        return ((0, pay) for pay in self.pays[self.due == date])

    def outcome(self, date: int, moment: Moment) -> Outcome:
        starts, _, at_start, at_end, signs = self.periods
        paths = moment.journey.whole

        def growth(period: int) -> Array:
            return paths.discount[:, paths.columns(starts[period])] / moment.discount

        paid = np.zeros((1, len(paths)))
        for period in np.flatnonzero(self.due == date).tolist():
            gain = at_start[period] * growth(period) - at_end[period]
            paid += np.maximum(signs[period] * gain, 0.0)
        running = np.flatnonzero(is_after(self.times[date], starts) & (self.due > date))
        return Outcome(paid, memory=growth(running[0])[None] if len(running) else None)


class _Frozen(Paths):
    """Paths at some times, which stay as they are from one date on."""

    def __init__(self, whole: Paths, times: Array, now: int) -> None:
        self.observables, self.record = whole.observables, whole.record
        self.whole, self.times = whole, times
        self.own = np.minimum(whole.columns(times), now)

    spot = derived(lambda self: self.whole.spot[:, self.own])
    variance = derived(lambda self: self.whole.variance[:, self.own])
    short_rate = derived(lambda self: self.whole.short_rate[:, self.own])
    discount = derived(lambda self: self.whole.discount[:, self.own])

    def bond(self, maturity: float) -> Array:
        return self.whole.bond(maturity)[:, self.own]

    def bonds_at(self, date: int, maturities: Array) -> Array:
        return self.whole.bonds_at(self.own[date], maturities)

    def __getitem__(self, name: str) -> Array:
        return self.whole[name][:, self.own]


@dataclass(frozen=True, kw_only=True, eq=False)
class OnPaths(Paying):
    """Any product with a payoff on paths.

    Its memory is what it would pay if the market stood still from now on, and the mean and the
    last of the asset's fixings so far.
    """

    product: PathProduct

    @property
    def may_be_negative(self) -> bool:
        return self.product.may_be_negative

    def outcome(self, date: int, moment: Moment) -> Outcome:
        fixings, now = np.unique(self.product.observation_times()), self.times[date]
        paths = _Frozen(moment.journey.whole, fixings, moment.column)
        if isinstance(self.product, PathPayoff):
            amounts = self.product.amounts(paths).T
            due = self.due[-len(amounts) :]
            paid = amounts[due == date].sum(axis=0)[None]
            frozen = amounts[due > date].sum(axis=0)[None]
        else:
            frozen = self.product.discounted_payoffs(paths) / moment.discount
            paid = frozen * (self.due[:, None] == date)

        memory = [frozen]
        if moment.walk.spot is not None and (past := count_before(fixings, now)):
            seen = paths.spot[:, :past]
            memory += np.broadcast_arrays(seen.mean(axis=1), seen[:, -1], frozen)[:2]
        return Outcome(paid, memory=np.stack(memory, axis=1))
