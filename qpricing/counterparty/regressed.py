"""Trades that are worth what a regression says, on the paths where they are still alive."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices, Mask
from qpricing._core.stopping import checkpoint
from qpricing._core.times import count_before, count_through, is_after
from qpricing.counterparty.ledger import Ledger, of_rows
from qpricing.counterparty.paying import Paying
from qpricing.counterparty.shares import ByRows
from qpricing.counterparty.stage import NOTHING, Needs, Revalue, Scene, Stage, Worth
from qpricing.methods.monte_carlo.stopping.bounds import estimates
from qpricing.methods.monte_carlo.stopping.rule import Rule, closings, endings
from qpricing.methods.monte_carlo.stopping.walk import (
    Journey,
    Moment,
    Walk,
    add_touches,
    watching_steps,
)
from qpricing.models.protocols import CanSimulate
from qpricing.products.stopping.plan import Outcome, Plan


class Afterlife(NamedTuple):
    """What stopping turns into: the groups of a ledger, each with its contract and its decision."""

    ledger: Ledger
    contract: Indices
    decision: Array


class Claim(NamedTuple):
    """A plan that has the exposure times among its dates, and how much of each contract is held.

    ``model`` is the whole one or, if ``on_rates``, its domestic rates alone.
    """

    model: CanSimulate
    on_rates: bool
    plan: Plan
    sizes: Array
    owners: Indices
    afterlife: Afterlife | None = None


class _Owed(NamedTuple):
    """A coupon that is known, and is still to be paid."""

    contract: int
    pay: Array
    amount: Array


class Regressed:
    """A claim and its fitted rule."""

    def __init__(self, times: Array, claim: Claim, rule: Rule) -> None:
        self.times, self.claim, self.rule = times, claim, rule
        plan = claim.plan
        self.dates = count_through(plan.times, times) - 1  # the last of the plan's by each time
        last = plan.last_payment if isinstance(plan, Paying) else plan.times[-1]
        self.is_alive = is_after(last, times)

    def by_contracts(self) -> ByRows:
        """Return how the shares go to the trades; those of the afterlife come last."""
        claim = self.claim
        owners = [claim.owners if alive else claim.owners[:0] for alive in self.is_alive]
        if claim.afterlife is not None:
            later = claim.afterlife.ledger.by_groups(claim.owners[claim.afterlife.contract]).owners
            owners = [np.append(*pair) for pair in zip(owners, later, strict=True)]
        return ByRows(owners)

    def noise(self) -> Array:
        """Return the standard error that the fit adds to the mean value at each time."""
        by_date = abs(self.claim.sizes) @ self.rule.noise
        return np.append(by_date, 0.0)[self.dates + 1]

    @property
    def needs(self) -> Needs:
        plan, afterlife = self.claim.plan, self.claim.afterlife
        dates = np.append(plan.times[: self.dates[-1] + 1], plan.observed)
        maturities = np.append(plan.times, plan.maturities)
        rows = plan.size + len(self.rule.features.names) * len(plan.times)
        if afterlife is not None:
            later = afterlife.ledger.needs
            dates, rows = np.append(dates, later.dates), rows + later.rows + later.bonds
            maturities = np.append(maturities, later.maturities)
        return Needs(dates, maturities, rows, steps=watching_steps(self.claim.model, plan))

    def bound(self, stage: Stage) -> Revalue:
        model, on_rates, plan, _, _, afterlife = self.claim
        scheme, observables = stage.scheme, stage.markets[0] if on_rates else stage.observables
        touches = plan.watched and add_touches(scheme, model, observables, plan, stage.draw)
        walk = Walk(model, plan, scheme, observables, self.rule.features, touches)
        later = afterlife and afterlife.ledger.gated(stage)

        def revalue(scene: Scene) -> Iterator[Worth]:
            stopped = np.full((plan.size, scene.size), -1)
            own = self._own(walk.along(scene.record), stopped)
            if afterlife is None or later is None:
                return own
            dates = count_before(plan.times, afterlife.decision)

            def gates(groups: Indices) -> Mask:
                return stopped[afterlife.contract[groups]] == dates[groups, None]

            return map(_added, own, later(scene, gates))

        return revalue

    def _own(self, journey: Journey, stopped: Indices) -> Iterator[Worth]:
        """Go through the plan's dates, and note in ``stopped`` at which each path ends."""
        plan, outcome, date = self.claim.plan, Outcome(), -1
        held, owed = np.zeros(stopped.shape), list[_Owed]()
        for time, last, is_alive in zip(self.times, self.dates, self.is_alive, strict=True):
            while date < last:
                checkpoint()
                date += 1
                moment = Moment(journey, date)
                outcome = plan.advance(date, moment, outcome.memory)
                owed += _newly_owed(moment, outcome)
                if plan.chosen[date] or date == last:
                    held = estimates(self.rule, moment, outcome, hedged=False)[0]
                stopped[closings(moment, endings(moment, outcome, held)) & (stopped < 0)] = date
            if not is_alive:
                yield NOTHING
                continue

            values = held * (stopped < 0)
            owed = [coupon for coupon in owed if is_after(coupon.pay[0], time)]
            for contract, pay, amount in owed:
                values[contract] += amount * moment.bonds(pay)[0]
            yield of_rows(values * self.claim.sizes[:, None])


def _newly_owed(moment: Moment, outcome: Outcome) -> Iterator[_Owed]:
    plan = moment.walk.plan
    for contract, time in plan.deferred(moment.date) if isinstance(plan, Paying) else ():
        pay = np.array([time])
        yield _Owed(contract, pay, np.asarray(outcome.coupon)[contract] / moment.bonds(pay)[0])


def _added(first: Worth, second: Worth) -> Worth:
    def shares(weights: Array) -> Array:
        return np.append(first.shares(weights), second.shares(weights))

    return Worth(first.total + second.total, shares)
