"""Swaptions on swaps whose legs are laid out: settled by the swap, or in cash."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices, Mask, Values
from qpricing._core.checks import EXPIRY, Broadcast, Choices, Instance
from qpricing._core.spec import derived, field
from qpricing.products.base import Quote
from qpricing.products.curves import DiscountCurve
from qpricing.products.flows import FloatingAmounts, Flows, RatesOption
from qpricing.products.on_legs import NUMBERS, OnLegs

LOWEST_YIELD = -0.5
"""The par-yield annuity stops growing at this rate, which keeps it away from its pole at -1."""


class _Slots(NamedTuple):
    """Options with a flow of 0 on each of their dates, and the flow that each payment joins."""

    empty: Flows
    fixed: Indices
    floating_start: Indices
    floating_end: Indices


class _OnSwap(OnLegs):
    """The terms that both kinds of settlement share."""

    strike: Values = field(NUMBERS)
    expiry: Values = field(Broadcast(EXPIRY))
    kind: Any = field(Choices("payer", "receiver"))

    is_quoted_on_a_rate = True

    @derived
    def contract_times(self) -> Array:
        return self.flat("expiry")[None]

    @property
    def underlying_tenor(self) -> Floats:
        return self.slots.empty.tenors[self.slots.empty.lasts].reshape(self.shape)

    @derived
    def slots(self) -> _Slots:
        legs, expiry = self.legs, self.flat("expiry")
        fixed, floating = legs.fixed, legs.floating
        # A flow's key orders it by swap, and then by time; 0 is the expiry.
        stride = len(legs.times) + 1
        of_swaps = stride * np.arange(self.size)
        keys = [
            stride * fixed.swap + fixed.pay + 1,
            stride * floating.swap + floating.start + 1,
            stride * floating.swap + floating.end + 1,
            of_swaps + legs.starts + 1,
            of_swaps,
        ]
        distinct, slot = np.unique(np.concatenate(keys), return_inverse=True)
        *payments, _, firsts = np.split(slot, np.cumsum(list(map(len, keys)))[:-1])
        owner, position = np.divmod(distinct, stride)
        times = np.maximum(np.append(0.0, legs.aged_times)[position], expiry[owner])
        empty = Flows(
            starts=np.append(firsts, len(times)),
            times=times,
            tenors=times - expiry[owner],
            amounts=np.zeros(len(times)),
            expiries=expiry,
            signs=self.signs(positive="receiver"),
            lag=1,
        )
        return _Slots(empty, *payments)

    def _by_flow(self, slots: Indices, amounts: Array) -> Array:
        return np.bincount(slots, amounts, len(self.slots.empty.times)).astype(float, copy=False)

    def accruals(self) -> Array:
        """Return how much each flow adds to the annuity."""
        return self._by_flow(self.slots.fixed, self.legs.fixed.accrual)

    def floating_amounts(self, model: DiscountCurve) -> Array:
        """Return how much each flow adds to the floating leg."""
        legs, slots = self.legs, self.slots
        long, short = legs.floating_bonds(legs.discounts(model), self.projecting(model))
        return self._by_flow(slots.floating_start, long) - self._by_flow(slots.floating_end, short)

    def flows_on(self, model: DiscountCurve) -> Flows:
        """Return the options on the receiver swaps' flows."""
        empty = self.slots.empty
        coupons = empty.repeat(self.flat("strike")) * self.accruals()
        return empty._replace(amounts=coupons - self.floating_amounts(model))

    def par_rates(self, model: DiscountCurve) -> tuple[Array, Array]:
        """Return the swaps' forward par rates and their annuities."""
        legs = self.legs
        discounts = legs.discounts(model)
        annuity = legs.total(legs.fixed, legs.fixed.accrual * discounts[legs.fixed.pay])
        interest = legs.interest(self.projecting(model))
        return legs.total(legs.floating, interest * discounts[legs.floating.pay]) / annuity, annuity

    def _quote(self, rate: Array, annuity: Array) -> Quote:
        signs = self.signs(positive="payer")
        terms = rate, self.flat("strike"), self.flat("expiry"), signs, annuity
        return Quote(*(term[:, None] for term in terms))


class DatedSwaption(_OnSwap, RatesOption):
    """The right to enter the swap."""

    booked_as = "a dated Swaption"

    @property
    def underlying_terms(self) -> tuple[Array, ...]:
        return self.flat("swap"), self.flat("expiry")

    def floating_parts(self, model: DiscountCurve) -> FloatingAmounts:
        slots = self.slots
        return self.floating_as_bonds(model, slots.floating_start, slots.floating_end, 1.0)

    def quote_terms(self, model: DiscountCurve) -> Quote:
        return self._quote(*self.par_rates(model))


class CashSwaption(_OnSwap):
    """Pays at the swap's start max(S - strike, 0), or the reverse, times the par-yield annuity.

    Parameters
    ----------
    settlement
        Some of the contracts may be settled by their swaps after all.
    elapsed
        For each fixed period of the table, the years from its swap's start to its payment.
    """

    settlement: Any = field(Choices("physical", "cash"))
    elapsed: Array = field(Instance(np.ndarray, "an array"))

    booked_as = "a Swaption that is settled in cash"
    may_be_negative = False

    @property
    def in_cash(self) -> Mask:
        return self.flat("settlement") == "cash"

    @derived
    def physical(self) -> DatedSwaption:
        """The same options, all settled by their swaps."""
        fields = {name: vars(self)[name] for name in DatedSwaption.checkers}
        return DatedSwaption.unchecked(**fields).broadcast_to(self.shape)

    @derived
    def _yield_terms(self) -> tuple[Array, Array]:
        """The accruals and the elapsed years, as (period, contract), padded with zeros."""
        rows, owner = self.table.rows(self.table.fixed, self.flat("swap"))
        number = np.arange(len(rows)) - owner.searchsorted(owner)
        accruals, elapsed = np.zeros((2, number.max() + 1, self.size))
        accruals[number, owner] = self.table.fixed.accrual[rows]
        elapsed[number, owner] = self.elapsed[rows]
        return accruals, elapsed

    def yield_annuity(self, rates: Array, contracts: Indices | slice) -> tuple[Array, Array]:
        """Return the par-yield annuity and its slope at some rates, (..., contract)."""
        growth = 1.0 + np.maximum(rates, LOWEST_YIELD)
        logs = np.log(growth)
        annuity, duration = np.zeros((2, *rates.shape))
        for accrual, years in zip(*(x[:, contracts] for x in self._yield_terms), strict=True):
            term = accrual * np.exp(-years * logs)
            annuity += term
            duration += years * term
        return annuity, np.where(rates > LOWEST_YIELD, -duration / growth, 0.0)

    def quote_terms(self, model: DiscountCurve) -> Quote:
        rate, annuity = self.par_rates(model)
        at_start = self.legs.discounts(model)[self.legs.starts]
        by_yield = at_start * self.yield_annuity(rate, slice(None))[0]
        return self._quote(rate, np.where(self.in_cash, by_yield, annuity))
