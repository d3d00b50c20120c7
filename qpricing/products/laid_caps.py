"""Caps and floors on floating legs that are laid out."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from qpricing._core.arrays import Array, Indices, Values
from qpricing._core.spec import derived, field
from qpricing.products.base import Quote
from qpricing.products.caps import Caplets
from qpricing.products.curves import DiscountCurve
from qpricing.products.flows import FloatingAmounts, Flows, RatesOption
from qpricing.products.legs import periods_at
from qpricing.products.on_legs import NUMBERS, OnLegs

_FLOWS_EACH = 3  # of a caplet: its fixing, and its period's start and end


class Exchanges(NamedTuple):
    """A caplet (sign 1) is the right to receive ``at_start`` and to pay ``at_end``."""

    starts: Array
    ends: Array
    at_start: Array
    at_end: Array
    signs: Array


class _OnPeriods(OnLegs, Caplets):
    """An option on each floating period; ``sign`` is 1 for a cap and -1 for a floor."""

    strike: Values = field(NUMBERS)
    sign: Values = field(NUMBERS)

    @derived
    def caplet_counts(self) -> Indices:
        return self.legs.period_counts(self.legs.floating)

    @derived
    def expiries_of_caplets(self) -> Array:
        return np.maximum(self.legs.floating.fixing - self.legs.age, 0.0)

    @derived
    def next_fixing(self) -> Array:
        ahead = np.where(self.expiries_of_caplets > 0.0, self.expiries_of_caplets, np.inf)
        first = np.minimum.reduceat(ahead, self.first_caplets)
        return np.where(np.isfinite(first), first, self.last_times)

    def last_caplets(self) -> Self:
        legs = self.legs
        last = periods_at(legs.floating, self.caplet_counts.cumsum() - 1)
        swaps = np.arange(self.size).reshape(self.shape)
        return self.unchecked_copy(table=legs._replace(floating=last), swap=swaps)

    @derived
    def faces(self) -> Array:
        """What 1 grows to at the strike over each period."""
        leg = self.legs.floating
        return 1.0 + self.flat("strike")[leg.swap] * leg.accrual

    def exchanges(self, model: DiscountCurve) -> Exchanges:
        """Return the periods as exchanges of discount bonds."""
        legs = self.legs
        leg = legs.floating
        long, short = legs.floating_bonds(legs.discounts(model), self.projecting(model))
        faces = short * self.faces
        times = legs.aged_times
        return Exchanges(times[leg.start], times[leg.end], long, faces, self.flat("sign")[leg.swap])

    def quote_terms(self, model: DiscountCurve) -> Quote:
        legs = self.legs
        leg = legs.floating
        terms = (
            legs.interest(self.projecting(model)) / leg.accrual,
            self.flat("strike")[leg.swap],
            self.expiries_of_caplets,
            self.flat("sign")[leg.swap],
            leg.accrual * legs.discounts(model)[leg.pay],
        )
        return Quote(*(term[:, None] for term in terms))


class DatedCaplets(_OnPeriods, RatesOption):
    """On a rate that is fixed before its period starts."""

    booked_as = "a dated Cap or Floor"

    @property
    def flow_counts(self) -> Array:
        return _FLOWS_EACH * self.caplet_counts.astype(float)

    def accruals(self) -> Array:
        accruals = np.zeros((len(self.legs.floating.accrual), _FLOWS_EACH))
        accruals[:, -1] = self.legs.floating.accrual
        return accruals.ravel()

    def flows_on(self, model: DiscountCurve) -> Flows:
        starts, ends, at_start, at_end, signs = self.exchanges(model)
        expiries = self.expiries_of_caplets
        times = np.column_stack([expiries, starts, ends])
        return Flows(
            starts=np.arange(0, times.size + 1, _FLOWS_EACH),
            times=times.ravel(),
            tenors=(times - expiries[:, None]).ravel(),
            amounts=np.column_stack([np.zeros(len(starts)), -at_start, at_end]).ravel(),
            expiries=expiries,
            signs=-signs,
            lag=1,
        )

    def floating_parts(self, model: DiscountCurve) -> FloatingAmounts:
        firsts = _FLOWS_EACH * np.arange(len(self.faces))
        return self.floating_as_bonds(model, firsts + 1, firsts + 2, self.faces)


class CompoundedCaplets(_OnPeriods):
    """On an overnight rate: ``at_start`` grows in the bank account until the exchange is made."""

    booked_as = "a Cap or Floor on an overnight rate"
    may_be_negative = False
