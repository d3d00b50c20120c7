"""Caps and floors."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Floats, Indices, Values, unwrap
from qpricing._core.checks import FUTURE, RATE, TIME, Broadcast
from qpricing._core.limits import MAX_FLOWS_HELD, refuse_above
from qpricing._core.spec import As, derived, field
from qpricing._core.times import is_after
from qpricing.products.base import Quote
from qpricing.products.curves import DiscountCurve
from qpricing.products.flows import Flows, RatesOption, par_rates, swap_flows
from qpricing.products.schedules import FREQUENCY, require_whole_periods


class Strip(RatesOption):
    """Options on the simple rates of consecutive periods; each is a swaption of one period."""

    strike: As[ArrayLike, Values] = field(Broadcast(RATE))
    start: As[ArrayLike, Values] = field(Broadcast(TIME))
    maturity: As[ArrayLike, Values] = field(Broadcast(FUTURE))
    frequency: As[ArrayLike, Values] = field(FREQUENCY, default=4.0)

    _rate_sign: ClassVar[float]

    def validate(self) -> None:
        require_whole_periods("maturity - start", self.lengths, self.flat("frequency"))

    @property
    def date_counts(self) -> Floats:
        return (self.maturity - self.start) * self.frequency

    @property
    def flow_counts(self) -> Array:
        return 2.0 * super().flow_counts  # each period has a strike and a payment

    @property
    def lengths(self) -> Array:
        return self.flat("maturity") - self.flat("start")

    @derived
    def caplet_index(self) -> tuple[Indices, Indices]:
        """For each period, its contract and its number within it."""
        counts = np.rint(self.lengths * self.flat("frequency")).astype(np.intp)
        refuse_above("the number of caplets held at once", counts.sum(), MAX_FLOWS_HELD // 2)
        owner = np.repeat(np.arange(len(counts)), counts)
        return owner, np.arange(len(owner)) - (counts.cumsum() - counts)[owner]

    @derived
    def swap_terms(self) -> tuple[Array, Array, Array]:
        owner, number = self.caplet_index
        frequency = self.flat("frequency")[owner]
        return self.flat("start")[owner] + number / frequency, 1.0 / frequency, frequency

    @derived
    def flows(self) -> Flows:
        strikes = self.flat("strike")[self.caplet_index[0]]
        return swap_flows(*self.swap_terms, strikes, np.full(len(strikes), -self._rate_sign))

    def aged(self, years: float) -> Self:
        """Leave out a period that has fixed; a strip that has no other stays as it is."""
        start = self.next_fixing
        ahead = (self.maturity - start) * self.frequency > 0.5
        return self.unchecked_copy(
            start=unwrap(ahead * (start - years)), maturity=unwrap(self.maturity - ahead * years)
        )

    @derived
    def first_time(self) -> float:
        return float(self.next_fixing.min(initial=1.0))

    @property
    def next_fixing(self) -> Array:
        return np.where(is_after(self.start, 0.0), self.start, 1.0 / self.frequency)

    def per_contract(self, per_option: Array) -> Array:
        return np.add.reduceat(per_option, np.flatnonzero(self.caplet_index[1] == 0))

    def quote_terms(self, model: DiscountCurve) -> Quote:
        """Give each period a row of its own, since strips may differ greatly in length."""
        rate, annuity = par_rates(model, *self.swap_terms)
        strike = self.flat("strike")[self.caplet_index[0]]
        terms = rate, strike, self.swap_terms[0], np.full(len(rate), self._rate_sign), annuity
        return Quote(*(term[:, None] for term in terms))


class Cap(Strip):
    """Pays max(L - strike, 0) / frequency at the end of each period, on notional 1.

    L is the period's simple rate, fixed at its start. Every period from ``start`` to
    ``maturity`` counts, so with ``start=0`` the first payment is already known.

    Parameters
    ----------
    strike : array_like
        A rate, which may be negative.
    start, maturity : array_like
        The first fixing and the last payment, a whole number of periods apart.
    frequency : array_like
        Periods a year.
    """

    _rate_sign = 1.0


class Floor(Strip):
    """Pays max(strike - L, 0) / frequency at the end of each period; otherwise like ``Cap``.

    Parameters
    ----------
    strike : array_like
        A rate, which may be negative.
    start, maturity : array_like
        The first fixing and the last payment, a whole number of periods apart.
    frequency : array_like
        Periods a year.
    """

    _rate_sign = -1.0
