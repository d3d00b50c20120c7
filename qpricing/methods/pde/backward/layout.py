"""Where the grids of a plan stop in time, and which axis each of its dates has."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.times import count_through, is_after
from qpricing.methods.pde.backward.axes import Axis
from qpricing.methods.pde.backward.equation import LEAST_DEVIATION, Equation, grid_size
from qpricing.methods.pde.backward.time_steps import Period
from qpricing.products.stopping.plan import Plan

# A date has a finer axis than the next once x has spread less by this factor. It is no round
# number, so that regular dates never sit on a tie.
_REGRID = 1.87


class Leg(NamedTuple):
    """A period, with the numbers of the dividends that are paid by its start and by its end."""

    period: Period
    paid: int
    paid_by_end: int


class Layout:
    """What every level shares. ``axis`` gives an axis that resolves the law of x at a time.

    Attributes
    ----------
    starts
        The x of today's points.
    legs
        For each date, those since the one before; none if it is today.
    paid
        For each date, the dividends that have been paid.
    steps
        Their number in all, at level 1.
    log_discounts
        Today, and at each date.
    """

    def __init__(
        self, equation: Equation, plan: Plan, axis: Callable[[float], Axis], starts: Array
    ) -> None:
        self.equation, self.plan, self.starts = equation, plan, starts
        times = plan.times.tolist()
        self.paid: list[int] = count_through(equation.dividend_times, plan.times).tolist()
        self.log_discounts = equation.log_discount(np.array([0.0, *times]))
        self.legs = [self._legs(date) for date in range(len(times))]
        self.steps = sum(leg.period.count for legs in self.legs for leg in legs)
        self.may_have_two_edges = plan.anytime and equation.may_have_two_edges

        spread = equation.deviation(times[-1])
        self.is_certain = spread <= LEAST_DEVIATION
        self.axes = [axis(times[-1])]
        for time, legs in zip(times[-2::-1], self.legs[-2::-1], strict=True):
            if legs and _REGRID * (earlier := equation.deviation(time)) < spread:
                spread = earlier
                self.axes.append(axis(time))
            else:
                self.axes.append(self.axes[-1])
        self.axes.reverse()
        self._sizes: dict[int, int] = {}

    def _legs(self, date: int) -> list[Leg]:
        equation, end = self.equation, float(self.plan.times[date])
        start = float(self.plan.times[date - 1]) if date else 0.0
        paid = self.paid[date - 1] if date else 0
        legs = []
        while is_after(end, start):
            stop = end
            if paid < self.paid[date] and is_after(end, equation.dividend_times[paid]):
                stop = float(equation.dividend_times[paid])
            paid_by_stop = int(count_through(equation.dividend_times, stop))
            period = Period(start, stop, equation.knots, equation.step_density)
            legs.append(Leg(period, paid, paid_by_stop))
            start, paid = stop, paid_by_stop
        return legs

    def size(self, level: int) -> int:
        """Return the nodes of the first date, which has the most."""
        if level not in self._sizes:
            self._sizes[level] = grid_size(self.equation, self.axes[0], level)
        return self._sizes[level]

    def work(self, level: int) -> int:
        """Return about the nodes times the steps, for one row."""
        return self.size(level) * level * self.steps
