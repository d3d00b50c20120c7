"""Fit the value of going on, date by date, on paths of its own.

This is the regression of Longstaff and Schwartz, "Valuing American options by simulation", with a
hedge fitted beside each value. The hedges take most of the noise out of the cash flows that the
earlier dates are fitted to, and later out of the price.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Mask
from qpricing._core.pool import Pool
from qpricing._numerics import spline_regression
from qpricing._numerics.spline_regression import Fit, shock_directions, whitening
from qpricing.methods._shared.induction import roll_back
from qpricing.methods.monte_carlo.stopping.boundary import edges_of_region
from qpricing.methods.monte_carlo.stopping.walk import Features, Journey, Moment, Walk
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
    noise
        The standard error of each fit's mean level, (contract, date).
    """

    fits: list[list[Fit]]
    features: Features
    spot: float | None
    edges: Array
    spreads: Array
    values: Array
    noise: Array


def going_on(plan: Plan, levels: Array) -> Array:
    """Turn the fits' levels into the values of going on; an option is worth at least 0."""
    return levels if plan.may_be_negative else np.maximum(levels, 0.0, out=levels)


def endings(moment: Moment, outcome: Outcome, held: Array) -> Mask:
    """Tell where contracts end early, by their terms or by choice, given the values of going on."""
    if not moment.walk.plan.chosen[moment.date]:
        return np.zeros(held.shape, dtype=bool) if outcome.ended is None else outcome.ended
    stops = moment.redemption > held
    return stops if outcome.ended is None else stops | outcome.ended


def matures(moment: Moment) -> bool:
    """Tell whether every contract that is still alive pays its redemption."""
    plan = moment.walk.plan
    return plan.matures and moment.date == len(plan.times) - 1


def closings(moment: Moment, ends: Mask) -> Mask:
    """Tell where they pay their redemption: where they end early, or mature."""
    return np.ones_like(ends) if matures(moment) else ends


class _Past(NamedTuple):
    """A date's outcome, and the paths that the contracts' terms leave alive after it."""

    outcome: Outcome
    alive: Mask


class _Fitter:
    """The stepper of a regression. Its points are paths, which know their past too."""

    def __init__(
        self, walk: Walk, size: int, journey_at: Callable[[int], Journey], threads: Pool
    ) -> None:
        self.journey_at, self.threads = journey_at, threads
        self.plan, self.size, count = walk.plan, size, len(walk.plan.times)
        self.pasts = self._pasts()
        self.moment = self._moment(count - 1)
        self.surprise = np.zeros((self.plan.size, self.size))  # what the later fits have missed
        self.rule = Rule(
            [[] for _ in range(count)],
            walk.features,
            walk.spot,
            np.full((2, self.plan.size, count), np.nan),
            np.zeros(self.plan.size),
            np.zeros(self.plan.size),
            np.zeros((self.plan.size, count)),
        )

    def _moment(self, date: int) -> Moment:
        return Moment(self.journey_at(max(date, 0)), date)

    def _pasts(self) -> dict[int, _Past]:
        """Go forwards through the dates; only a note has anything to do there."""
        pasts = {-1: _Past(Outcome(), np.ones((self.plan.size, self.size), dtype=bool))}
        for date in range(len(self.plan.times)):
            outcome, alive = pasts[date - 1]
            if self.plan.matures:
                outcome = self.plan.advance(date, self._moment(date), outcome.memory)
            pasts[date] = _Past(outcome, alive if outcome.ended is None else alive & ~outcome.ended)
        return pasts

    def points(self, date: int) -> Points:
        return self.moment

    def settle(self, date: int, held: Array) -> Array:
        """Return what the paths earn from a date on, net of their hedges."""
        moment, outcome = self.moment, self.pasts[date].outcome
        ends = endings(moment, outcome, held)
        if self.plan.may_end[date]:
            self._survey(ends[:, :_SURVEYED])
        closes = closings(moment, ends)
        return outcome.coupon + np.where(closes, moment.redemption, held + self.surprise)

    def _survey(self, ends: Mask) -> None:
        """Note where the contracts end, and how much what they then pay varies."""
        moment, date = self.moment, self.moment.date
        paid = moment.redemption[:, :_SURVEYED]
        np.maximum(self.rule.spreads, paid.std(axis=1), out=self.rule.spreads)

        levels = self.plan.level(date, moment)[:, :_SURVEYED]
        for contract, alive in enumerate(self.pasts[date - 1].alive[:, :_SURVEYED]):
            own = slice(None) if alive.all() else alive
            samples = levels[contract, own], ends[contract, own], paid[contract, own]
            self.rule.edges[:, contract, date] = edges_of_region(*samples)

    def step_back(self, date: int, values: Array) -> Array:
        later, self.moment = self.moment, self._moment(date - 1)
        shocks = later.journey.shocks(date)
        levels = np.empty(values.shape)
        for contract, target in enumerate(values * (later.discount / self.moment.discount)):
            unit = self.moment.unit(contract, self.rule.spot)
            fit, parts = self._fit(later, contract, shocks, target / unit)
            self.rule.fits[date].append(fit)
            levels[contract], hedge = unit * parts
            self.surprise[contract] = target - hedge

        held = going_on(self.plan, levels)
        self.surprise -= held
        missed = self.surprise * self.pasts[date - 1].alive
        self.rule.noise[:, date] = np.sqrt(np.einsum("cp,cp->c", missed, missed)) / self.size
        return held

    def _fit(self, later: Moment, contract: int, shocks: Array, target: Array) -> tuple[Fit, Array]:
        """Regress on the state at the earlier date; return the fit, and its two parts there."""
        outcome, alive = self.pasts[self.moment.date]
        features = self.moment.features_of(contract, outcome)
        guide = _guide(self.moment, contract, target, outcome)
        feature_map = _feature_map(self.moment, features, guide, alive[contract])
        shock_map = np.eye(len(shocks))
        if len(shocks) > 1:
            shock_map = _shock_map(self.moment, later, contract, shocks, target)

        weights = alive[contract].astype(float)
        fit = spline_regression.fit(
            feature_map, shock_map, features, shocks, target, weights, self.threads
        )
        return fit, fit.parts(features, shocks)


def _guide(moment: Moment, contract: int, target: Array, outcome: Outcome) -> Array | None:
    """Return what the main variable should explain, unless that is just the asset."""
    walk = moment.walk
    remembers_several = outcome.memory is not None and outcome.memory.ndim > 2
    if moment.date < 0 or (walk.spot is not None and not remembers_several):
        return None
    return moment.redemption[contract] if walk.plan.chosen.any() else target


def _feature_map(moment: Moment, features: Array, guide: Array | None, alive: Mask) -> Array:
    chosen = np.flatnonzero(alive[:_SURVEYED] & moment.is_solvent[:_SURVEYED])
    return whitening(features.take(chosen, axis=1), None if guide is None else guide[chosen])


def _shock_map(
    earlier: Moment, later: Moment, contract: int, shocks: Array, target: Array
) -> Array:
    """The shocks that matter are those that move the later date's variables over the period."""
    chosen = np.flatnonzero(later.is_solvent[:_SURVEYED])
    moves = later.features.take(chosen, axis=1)
    if earlier.date >= 0:
        moves -= earlier.features.take(chosen, axis=1)
    guide = _guide(later, contract, target, Outcome())
    variables = _feature_map(later, later.features, guide, later.is_solvent)[:, :-1]
    return shock_directions(variables @ moves, shocks.take(chosen, axis=1))


@dataclass(frozen=True, kw_only=True, eq=False)
class _OnPaths(Plan):
    """A plan as paths see it: each has one past, and needs no layers of values."""

    fitter: _Fitter

    def settle(self, date: int, points: Points, held: Array) -> Array:
        return self.fitter.settle(date, held)


def fit_rule(walk: Walk, size: int, journey_at: Callable[[int], Journey], threads: Pool) -> Rule:
    """Return the rule that so many paths suggest, given where to find them at each date."""
    fitter = _Fitter(walk, size, journey_at, threads)
    plan = fitter.plan
    on_paths = _OnPaths(times=plan.times, chosen=plan.chosen, signs=plan.signs, fitter=fitter)
    return fitter.rule._replace(values=roll_back(on_paths, fitter))
