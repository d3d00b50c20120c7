"""The base of the contracts that engines get on laid-out legs, and the swap among them."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices, Values
from qpricing._core.checks import FINITE, Broadcast, Instance, Maybe
from qpricing._core.spec import Spec, derived, field
from qpricing._core.times import is_after
from qpricing.products.base import Product
from qpricing.products.curves import DiscountCurve, Exposure
from qpricing.products.flows import FloatingAmounts
from qpricing.products.legs import Legs

NUMBERS = Broadcast(FINITE)


class OnLegs(Product):
    """Contracts on some swaps. They are built unchecked, from a trade that has been checked.

    Parameters
    ----------
    table
        The legs of the swaps.
    swap
        For each contract, the position of its swap in the table.
    projection
        The curve of the floating rate, or None if that is the model's own.
    """

    table: Legs = field(Instance(Legs, "Legs"))
    swap: Values = field(NUMBERS)
    projection: DiscountCurve | None = field(Maybe(Instance(Spec, "a Curve")))

    is_on_rates = True

    @derived
    def legs(self) -> Legs:
        """A swap for each contract."""
        return self.table.take(self.flat("swap"))

    def projecting(self, model: DiscountCurve) -> DiscountCurve:
        """Return the curve of the floating rate."""
        return model if self.projection is None else self.projection

    def floating_as_bonds(
        self, model: DiscountCurve, at_start: Indices, at_end: Indices, faces: Floats
    ) -> FloatingAmounts:
        """Return each floating period as a flow paid at its start, and faces got at its end."""
        legs, leg = self.legs, self.legs.floating
        long, short = legs.floating_bonds(legs.discounts(model), self.projecting(model))
        return FloatingAmounts(
            self.projection,
            legs.times,
            flow=np.concatenate([at_start, at_end]),
            amount=np.concatenate([-long, faces * short]),
            paid=np.concatenate([leg.pay, leg.pay]),
            due=np.concatenate([leg.start, leg.end]),
            start=np.concatenate([leg.start, leg.end]),
            end=np.concatenate([leg.end, leg.end]),
        )

    @derived
    def date_counts(self) -> Floats:
        legs = self.legs
        periods = legs.period_counts(legs.fixed) + legs.period_counts(legs.floating)
        return periods.reshape(self.shape) + 1.0

    def schedules(self) -> list[tuple[float, ...]]:
        return [tuple(self.table.aged_times.tolist())]

    def all_times(self) -> Array:
        return np.append(super().all_times(), self.table.aged_times)

    @derived
    def contract_times(self) -> Array:
        """The first of all the times that lie ahead, and each contract's last payment."""
        leg = self.legs.floating
        last = np.zeros(self.size)
        last[leg.swap] = self.legs.aged_times[leg.pay]  # the latest is written last
        return np.array([np.full(self.size, self.first_time), last])

    @derived
    def first_time(self) -> float:
        times = np.append(self.all_times(), self.legs.floating.fixing - self.table.age)
        return float(times[is_after(times, 0.0)].min(initial=1.0))

    def aged(self, years: float) -> Self:
        table = self.table._replace(age=self.table.age + years)
        return super().aged(years).unchecked_copy(table=table)


class PeriodValues(NamedTuple):
    """Of each fixed period at a rate of 1; then of each floating one, and what that is made of."""

    fixed: Array
    floating: Array
    discount: Array
    interest: Array


class LegValues(NamedTuple):
    """For each swap: its floating leg's value with the spread, its annuity, and their size."""

    floating: Array
    annuity: Array
    gross: Array
    periods: PeriodValues

    @property
    def par_rate(self) -> Array:
        """0 for a swap with nothing left to pay."""
        return self.floating / np.where(self.annuity > 0.0, self.annuity, np.inf)


class LaidSwap(OnLegs):
    """A ``Swap``; ``sign`` is 1 for a payer and -1 for a receiver, or a multiple of that."""

    rate: Values = field(NUMBERS)
    spread: Values = field(NUMBERS)
    sign: Values = field(NUMBERS)

    booked_as = "Swap"
    is_linear = True

    def leg_values(self, model: DiscountCurve) -> LegValues:
        """Value both legs on today's curves."""
        legs, spread = self.legs, self.flat("spread")
        fixed, floating = legs.fixed, legs.floating
        discounts = legs.discounts(model)
        paid = discounts[floating.pay]
        interest = legs.interest(self.projecting(model))
        payments = interest + spread[floating.swap] * floating.accrual if spread.any() else interest
        periods = PeriodValues(
            discounts[fixed.pay] * fixed.accrual, paid * payments, paid, interest
        )
        value, annuity = legs.total(floating, periods.floating), legs.total(fixed, periods.fixed)
        return LegValues(value, annuity, abs(value) + annuity + discounts[legs.starts], periods)

    def value(self, values: LegValues) -> Array:
        """Return the swaps' values, given their legs'."""
        return self.flat("sign") * (values.floating - self.flat("rate") * values.annuity)

    def curve_exposures(self, values: LegValues) -> tuple[list[Exposure], list[Exposure]]:
        """Return the values' derivatives in the model's log discounts, and in the projection's."""
        fixed, floating, periods = self.legs.fixed, self.legs.floating, values.periods
        sign = self.flat("sign")
        received = sign[floating.swap]
        grown = received * periods.discount * (1.0 + periods.interest)
        discounting = [
            Exposure(
                fixed.swap, fixed.pay, -(sign * self.flat("rate"))[fixed.swap] * periods.fixed
            ),
            Exposure(floating.swap, floating.pay, received * periods.floating),
        ]
        projecting = [
            Exposure(floating.swap, floating.start, grown),
            Exposure(floating.swap, floating.end, -grown),
        ]
        return discounting, projecting
