"""Fit the value of going on, date by date, on paths of its own.

This is the regression of Longstaff and Schwartz, "Valuing American options by simulation", with a
hedge fitted beside each value. The hedges take most of the noise out of the cash flows that the
earlier dates are fitted to, and later out of the price.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Mask
from qpricing._numerics import spline_regression
from qpricing._numerics.spline_regression import Fit, shock_directions, whitening
from qpricing.methods._shared.induction import roll_back
from qpricing.methods.monte_carlo.stopping.boundary import edges_of_region
from qpricing.methods.monte_carlo.stopping.walk import Features, Journey, Moment
from qpricing.products.stopping.plan import Outcome, Plan, Points

_SURVEYED = 2048  # paths from which a basis is chosen, and the boundary is read


class Rule(NamedTuple):
    """What the fitting paths have shown.

    Attributes
    ----------
    fits
        For each date and contract: the value at the date before, of what comes from this one on.
    features
        That the fits look at.
    spot
        Today's, if there is an asset; the fits are in units that depend on it.
    edges
        The boundary and the far boundary, (2, contract, date).
    spreads
        For each contract, the largest deviation across the paths of what stopping pays.
    values
        What each earns on these paths, which is a little too much.
    """

    fits: list[list[Fit]]
    features: Features
    spot: float | None
    edges: Array
    spreads: Array
    values: Array


def going_on(plan: Plan, levels: Array) -> Array:
    """Return the values of going on, given the fits'; an option is worth at least 0."""
    return levels if plan.matures else np.maximum(levels, 0.0)


def endings(moment: Moment, outcome: Outcome, held: Array) -> Mask:
    """Tell where contracts end early, by their terms or by choice, given the values of going on."""
    ends = np.zeros(held.shape, dtype=bool) if outcome.ended is None else outcome.ended
    return ends | (moment.redemption > held) if moment.walk.plan.chosen[moment.date] else ends


def closings(moment: Moment, ends: Mask) -> Mask:
    """Tell where they pay their redemption: where they end early, or mature."""
    plan = moment.walk.plan
    return np.ones_like(ends) if plan.matures and moment.date == len(plan.times) - 1 else ends


class _Fitter:
    """The stepper of a regression. Its points are paths, which know their past too."""

    def __init__(self, journey: Journey) -> None:
        self.journey, self.plan, self.size = journey, journey.walk.plan, journey.size
        count = len(self.plan.times)
        self.rule = Rule(
            [[] for _ in range(count)],
            journey.walk.features,
            journey.walk.spot,
            np.full((2, self.plan.size, count), np.nan),
            *np.zeros((2, self.plan.size)),
        )
        self.moment = Moment(journey, count - 1)
        self.surprise = np.zeros((self.plan.size, self.size))  # what the later fits have missed

        # For each date, and last for today: its outcome, and the paths that the terms leave alive.
        self.outcomes: list[Outcome] = []
        self.alive: list[Mask] = []
        outcome, alive = Outcome(), np.ones(self.surprise.shape, dtype=bool)
        today = outcome, alive
        for date in range(count):
            outcome = self.plan.advance(date, Moment(journey, date), outcome.memory)
            alive = alive if outcome.ended is None else alive & ~outcome.ended
            self.outcomes.append(outcome)
            self.alive.append(alive)
        self.outcomes.append(today[0])
        self.alive.append(today[1])

    def points(self, date: int) -> Points:
        return self.moment

    def settle(self, date: int, held: Array) -> Array:
        """Return the values as a date arrives, and note where the contracts end."""
        moment, outcome = self.moment, self.outcomes[date]
        ends = endings(moment, outcome, held)
        surveyed = moment.redemption[:, :_SURVEYED]
        np.maximum(self.rule.spreads, surveyed.std(axis=1), out=self.rule.spreads)
        if self.plan.may_end[date]:
            levels = self.plan.level(date, moment)[:, :_SURVEYED]
            for contract, alive in enumerate(self.alive[date - 1][:, :_SURVEYED]):
                samples = (x[contract, :_SURVEYED][alive] for x in (levels, ends, surveyed))
                self.rule.edges[:, contract, date] = edges_of_region(*samples)

        closes = closings(moment, ends)
        return outcome.coupon + np.where(closes, moment.redemption, held + self.surprise)

    def step_back(self, date: int, values: Array) -> Array:
        later, self.moment = self.moment, Moment(self.journey, date - 1)
        levels = np.empty(values.shape)
        discounted = values * (later.discount / self.moment.discount)
        for contract, target in enumerate(discounted):
            unit = self.moment.unit(contract, self.rule.spot)
            fit, parts = self._fit(later, contract, target / unit)
            self.rule.fits[date].append(fit)
            levels[contract], hedge = unit * parts
            self.surprise[contract] = target - hedge
        held = going_on(self.plan, levels)
        self.surprise -= held
        return held

    def _fit(self, later: Moment, contract: int, target: Array) -> tuple[Fit, Array]:
        """Regress on the state at the earlier date; return the fit, and its two parts there."""
        now, shocks = self.moment, self.journey.shocks(later.date)
        alive = self.alive[now.date][contract]
        features = now.features_of(contract, self.outcomes[now.date])
        feature_map = self._feature_map(now, contract, features, alive)

        # The shocks that matter are those that move the same variables over the period.
        moves = later.features[:, :_SURVEYED]
        if now.date < 0:
            directions = self._feature_map(later, contract, moves, later.is_solvent)
        else:
            moves = moves - now.features[:, :_SURVEYED]
            has_memory = len(features) > len(moves)
            directions = np.delete(feature_map, 1, axis=1) if has_memory else feature_map
            if not directions.any():
                directions = self._feature_map(later, contract, later.features, later.is_solvent)
        moves = directions[:, :-1] @ (moves - moves.mean(axis=1, keepdims=True))
        shock_map = shock_directions(moves * later.is_solvent[:_SURVEYED], shocks[:, :_SURVEYED])

        weights = alive.astype(float)
        fit = spline_regression.fit(feature_map, shock_map, features, shocks, target, weights)
        return fit, fit.parts(features, shocks)

    def _feature_map(self, moment: Moment, contract: int, features: Array, alive: Mask) -> Array:
        """Under rates alone, the main variable is the one that moves what stopping pays."""
        chosen = np.flatnonzero((alive & moment.is_solvent)[:_SURVEYED])
        is_guided = self.rule.spot is None and moment.date >= 0
        guide = moment.redemption[contract, chosen] if is_guided else None
        return whitening(features[:, chosen], guide)


@dataclass(frozen=True, kw_only=True, eq=False)
class _OnPaths(Plan):
    """A plan as paths see it: each has one memory, and needs no layers of values."""

    fitter: _Fitter

    def settle(self, date: int, points: Points, held: Array) -> Array:
        return self.fitter.settle(date, held)


def fit_rule(journey: Journey) -> Rule:
    """Return the rule that these paths suggest."""
    fitter = _Fitter(journey)
    plan = fitter.plan
    on_paths = _OnPaths(times=plan.times, chosen=plan.chosen, signs=plan.signs, fitter=fitter)
    return fitter.rule._replace(values=roll_back(on_paths, fitter))
