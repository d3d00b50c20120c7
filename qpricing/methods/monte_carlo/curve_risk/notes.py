"""Structured notes, valued again on shifted paths.

Whoever may stop does so on the same paths and dates as before: to first order, a change in the
best rule changes no price.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Mask
from qpricing._numerics.scheme import Scheme
from qpricing.methods.monte_carlo.curve_risk.revaluation import Revaluing
from qpricing.methods.monte_carlo.curve_risk.sampler import Job, ShiftedHybrid
from qpricing.methods.monte_carlo.curve_risk.shifted_paths import ShiftedPaths
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.stopping.bounds import estimates
from qpricing.methods.monte_carlo.stopping.engine import Kept
from qpricing.methods.monte_carlo.stopping.hedge_dates import with_hedge_dates
from qpricing.methods.monte_carlo.stopping.rule import endings
from qpricing.methods.monte_carlo.stopping.walk import Moment, Walk
from qpricing.products.paths import Paths
from qpricing.products.stopping.notes import Note
from qpricing.products.stopping.plan import Outcome, Plan

_CONTROL_DATES = 6  # at most
_PATHS_PER_CONTROL_DATE = 80  # at least, so that there are groups enough to fit its controls


class _NoteEstimator(Estimator[ShiftedHybrid, Note]):
    """The paths at a note's dates, and the martingales at some of those."""

    reads_dates_only = True

    def new_scheme(self) -> Scheme:
        return new_scheme(self.model, np.array(self.product.times), self.method)

    def unbounded(self) -> bool:
        return bool(self.product.plan(self.model).grows_with_asset.any())

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        count = min(max(self.method.paths // _PATHS_PER_CONTROL_DATE, 1), _CONTROL_DATES)
        dates = np.unique((len(paths.times) * np.arange(1, count + 1) - 1) // count)
        return [row for martingale in self.martingales(paths, dates) for row in martingale]


class _States(NamedTuple):
    paths: Paths
    date: int

    @property
    def spot(self) -> Array:
        return self.paths.spot.T[self.date]

    def bonds(self, maturities: Array) -> Array:
        return self.paths.bonds_at(self.date, maturities)


class _Past(NamedTuple):
    """What the paths have earned as a date arrives, which are alive, and what they remember."""

    earned: Array
    alive: Mask
    memory: Array | None


class _Ledger:
    """A plan along some paths. After a move it repeats only the dates that may have changed."""

    def __init__(
        self, plan: Plan, paths: ShiftedPaths, choose: Callable[[int, Outcome], Mask]
    ) -> None:
        self.plan, self.paths, self.choose = plan, paths, choose
        self.chosen: dict[int, Mask] = {}
        shape = plan.size, len(paths)
        self.pasts = [_Past(np.zeros(shape), np.ones(shape, dtype=bool), None)]
        days = []
        for date in range(len(plan.times)):
            days.append(self._day(date, self.pasts[-1].memory))
            self.pasts.append(_after(self.pasts[-1], *days[-1]))

        # What a path that is alive at each date earns from then on.
        self.futures = [np.zeros(shape)]
        for paid, goes_on, _ in reversed(days):
            self.futures.insert(0, paid + goes_on * self.futures[0])

    def _day(self, date: int, memory: Array | None) -> tuple[Array, Mask, Array | None]:
        """Return what a live path is paid at a date, whether it goes on, and its memory."""
        plan, states = self.plan, _States(self.paths, date)
        outcome = plan.advance(date, states, memory)
        ends = np.full((1, 1), date == len(plan.times) - 1)
        if outcome.ended is not None:
            ends = ends | outcome.ended
        if plan.chosen[date]:
            if date not in self.chosen:
                self.chosen[date] = self.choose(date, outcome._replace(ended=None))
            ends = ends | self.chosen[date]
        paid = outcome.coupon + ends * plan.redemption(date, states)
        return paid * self.paths.discount.T[date], ~ends, outcome.memory

    def value(self) -> Array:
        """Return what each path earns for the holder, (contract, path)."""
        moved = self.paths.moved
        past = self.pasts[moved.start]
        remembers = self.pasts[1].memory is not None and moved.stop
        stop = len(self.plan.times) if remembers else moved.stop
        for date in range(moved.start, stop):
            past = _after(past, *self._day(date, past.memory))
        return self.plan.signs[:, None] * (past.earned + past.alive * self.futures[stop])


def _after(past: _Past, paid: Array, goes_on: Mask, memory: Array | None) -> _Past:
    return _Past(past.earned + past.alive * paid, past.alive & goes_on, memory)


class NoteSampler(Revaluing[Note]):
    """For one contract, with the rule of its price."""

    def __init__(self, job: Job[Note]) -> None:
        self.plan = job.product.plan(job.model)
        estimator = _NoteEstimator(job.model, job.product, job.method)
        (kept,) = job.rules
        assert isinstance(kept, Kept)
        self.rule = kept.rule
        hedged = with_hedge_dates(job.model, self.plan)
        self.rule_dates = hedged.times.searchsorted(self.plan.times, side="right") - 1
        self.walk = Walk(
            job.model, hedged, estimator.scheme, estimator.observables, self.rule.features
        )
        super().__init__(job, estimator, self.plan.jumps)

    def valuer(self, paths: ShiftedPaths, batch: slice) -> Callable[[], Array]:
        journey = self.walk.along(paths.record) if self.plan.chosen.any() else None

        def choose(date: int, outcome: Outcome) -> Mask:
            assert journey is not None
            moment = Moment(journey, int(self.rule_dates[date]))
            held, _ = estimates(self.rule, moment, outcome, hedged=False)
            return endings(moment, outcome, held)

        return _Ledger(self.plan, paths, choose).value
