"""The two legs of many swaps, laid out in years; dated or not, every swap comes to this."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing.products.curves import DiscountCurve
from qpricing.products.flows import swap_flows


class FixedLeg(NamedTuple):
    """The unpaid periods of all the swaps, swap by swap.

    Attributes
    ----------
    swap
        Whose period it is.
    pay
        The position of its payment among ``Legs.times``.
    accrual
        Its year fraction.
    """

    swap: Indices
    pay: Indices
    accrual: Array


class FloatingLeg(NamedTuple):
    """Likewise. A period's interest is (1 + known) P(start) / P(end) - 1, on the projection curve.

    Attributes
    ----------
    start, end
        The positions among ``Legs.times`` of the part that is not yet known; they are ``pay`` if
        there is none.
    known
        The interest that past fixings have earned.
    fixing
        The time at which the rate is set, which may be past; an overnight rate's last is then.
    """

    swap: Indices
    pay: Indices
    accrual: Array
    start: Indices
    end: Indices
    known: Array
    fixing: Array


class Legs(NamedTuple):
    """Swaps of notional 1.

    Attributes
    ----------
    times
        Increasing, and none before today. Large books share most of their dates, so a curve is
        read once for each.
    starts
        For each swap, the position among them of its start, or of today if that is past.
    overnight
        Whether the floating rate compounds through its period, and is not fixed at its start.
    age
        The years by which theta has brought every time nearer.
    """

    times: Array
    starts: Indices
    fixed: FixedLeg
    floating: FloatingLeg
    overnight: bool = False
    age: float = 0.0

    @property
    def size(self) -> int:
        return len(self.starts)

    @property
    def aged_times(self) -> Array:
        return np.maximum(self.times - self.age, 0.0) if self.age else self.times

    def total(self, leg: FixedLeg | FloatingLeg, per_period: Array) -> Array:
        """Add up figures over each swap's periods."""
        return np.bincount(leg.swap, per_period, self.size).astype(float, copy=False)

    def period_counts(self, leg: FixedLeg | FloatingLeg) -> Indices:
        """Return how many periods each swap has."""
        return np.diff(leg.swap.searchsorted(np.arange(self.size + 1)))

    def rows(self, leg: FixedLeg | FloatingLeg, swaps: Indices) -> tuple[Indices, Indices]:
        """Return the periods of some swaps, and for each the position of its swap among those."""
        first, stop = leg.swap.searchsorted(swaps), leg.swap.searchsorted(swaps, side="right")
        counts = stop - first
        owner = np.repeat(np.arange(len(swaps)), counts)
        return np.arange(len(owner)) + (stop - counts.cumsum())[owner], owner

    def take(self, swaps: Indices) -> Legs:
        """Return some of the swaps."""
        if len(swaps) == self.size and (swaps == np.arange(self.size)).all():
            return self
        rows, owner = self.rows(self.fixed, swaps)
        fixed = FixedLeg(owner, self.fixed.pay[rows], self.fixed.accrual[rows])
        rows, owner = self.rows(self.floating, swaps)
        floating = periods_at(self.floating, rows)._replace(swap=owner)
        return self._replace(starts=self.starts[swaps], fixed=fixed, floating=floating)

    def discounts(self, curve: DiscountCurve) -> Array:
        """Return the discount factor at each time."""
        return np.exp(curve.log_discount(self.aged_times))

    def interest(self, projection: DiscountCurve) -> Array:
        """Return what each floating period is expected to pay, without a spread."""
        leg = self.floating
        logs = projection.log_discount(self.times)
        growth = logs[leg.start] - logs[leg.end]
        if self.age:  # what was today is now past, and has earned today's short rate
            moved = self.times - self.age
            logs = np.sign(moved) * projection.log_discount(abs(moved))
            is_set = (leg.fixing <= 0.0) & (not self.overnight)
            growth = np.where(is_set, growth, logs[leg.start] - logs[leg.end])
        return leg.known + (1.0 + leg.known) * np.expm1(growth)

    def floating_bonds(self, discounts: Array, projection: DiscountCurve) -> tuple[Array, Array]:
        """Return the discount bonds that are worth each floating payment: (long, short).

        The first are due at its start, and the others at its end. This holds in any state, since
        the ratio of projection to discount bonds is deterministic. A lag in the payment counts by
        today's forward discount factor.
        """
        leg = self.floating
        delay = discounts[leg.pay] / discounts[leg.end]
        return (1.0 + self.interest(projection)) * discounts[leg.pay] / discounts[leg.start], delay


def periods_at(leg: FloatingLeg, rows: Indices) -> FloatingLeg:
    """Return some of a leg's periods."""
    return FloatingLeg._make(column[rows] for column in leg)


def legs_in_years(start: Array, length: Array, frequency: Array) -> Legs:
    """Return swaps whose legs share their periods; the floating rate is fixed at each start."""
    flows = swap_flows(start, length, frequency, rate=0.0 * start, signs=start)
    times, position = np.unique(flows.times, return_inverse=True)
    ends = np.delete(np.arange(len(position)), flows.strikes)
    swap = flows.repeat(np.arange(len(start)))[ends]
    fixed = FixedLeg(swap, position[ends], flows.accruals()[ends])
    known = np.zeros(len(ends))
    floating = FloatingLeg(*fixed, position[ends - 1], fixed.pay, known, flows.times[ends - 1])
    return Legs(times, position[flows.strikes], fixed, floating)
