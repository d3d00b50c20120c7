"""Idle dates between a plan's own, on which nothing happens but that the hedge is renewed.

Under a stochastic or local volatility the sums of a long period's normals say too little of where
it ends, so a hedge that is held throughout leaves much of the noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qpricing._core.arrays import Array, Mask
from qpricing._core.times import distinct_times
from qpricing.methods.monte_carlo.chunks import ceil_divide
from qpricing.models.protocols import CanSimulate, HasAsset
from qpricing.products.stopping.plan import Outcome, Plan, States

_FEWEST_DATES = 24  # in all; more cost as many regressions, and take little more of the noise


@dataclass(frozen=True, kw_only=True, eq=False)
class _Spread(Plan):
    """Another plan, and which of the dates are its ``own``."""

    plan: Plan
    own: Mask

    @property
    def matures(self) -> bool:
        return self.plan.matures

    @property
    def may_end(self) -> Mask:
        return self.own & self.plan.may_end[self.own.cumsum() - 1]

    @property
    def grows_with_asset(self) -> Mask:
        return self.plan.grows_with_asset

    @property
    def maturities(self) -> Array:
        return self.plan.maturities

    def _next_own(self, date: int) -> int:
        return int(np.count_nonzero(self.own[:date]))

    def redemption(self, date: int, states: States) -> Array:
        return self.plan.redemption(self._next_own(date), states)

    def level(self, date: int, states: States) -> Array:
        return self.plan.level(self._next_own(date), states)

    def advance(self, date: int, states: States, memory: Array | None) -> Outcome:
        if not self.own[date]:
            return Outcome(memory=memory)
        return self.plan.advance(self._next_own(date), states, memory)


def with_hedge_dates(model: CanSimulate, plan: Plan) -> Plan:
    """Return the plan with idle dates, if it has few and its asset cannot be stepped exactly."""
    parts = ceil_divide(_FEWEST_DATES, len(plan.times))
    if parts == 1 or plan.anytime or not (isinstance(model, HasAsset) and model.default_steps):
        return plan

    starts = np.append(0.0, plan.times[:-1])
    idle = starts + np.outer(np.arange(1, parts) / parts, plan.times - starts)
    return with_idle_dates(plan, idle.ravel())


def with_idle_dates(plan: Plan, idle: Array) -> Plan:
    """Return the plan with those of some further dates that lie before its last."""
    times, position = distinct_times(np.append(plan.times, idle[idle < plan.times[-1]]))
    own = np.isin(np.arange(len(times)), position[: len(plan.times)])
    chosen = own & plan.chosen[own.cumsum() - 1]
    return _Spread(
        times=times, chosen=chosen, signs=plan.signs, fixed=plan.fixed, plan=plan, own=own
    )
