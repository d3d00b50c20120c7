"""A plan's dates on the grids of a Gaussian state: the points at each, and the steps between."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array
from qpricing._core.spec import derived
from qpricing._core.stopping import checkpoint
from qpricing._core.times import rounding
from qpricing._laws.gaussian_state import GaussianState, LinearModel
from qpricing.methods._shared.induction import Exercise
from qpricing.methods.quadrature.axes import Axes
from qpricing.methods.quadrature.levels import Level
from qpricing.models.protocols import LinearHybrid
from qpricing.products.stopping.plan import Plan

_TENOR_SHARES = np.array([1.0, 0.25])  # of the longest: the bonds that stand for all
_LEAST_TENOR = 1e-3  # years; a bond that is due at once has no direction


class Dynamics:
    """What all the grids for one plan share. Its arrays have a first row for today.

    A form holds the slopes of a logarithm along each axis, and then its value at the origin.

    Attributes
    ----------
    forward_drifts, neutral_drifts
        Of the coordinates on the way to each date, under its forward measure and the risk-neutral.
    discounts
        The form of the bond to the next date.
    headings
        The direction in which boundaries are sought: that of the asset, with rates at their
        centre, or else the likeliest way for the longest bond to move.
    """

    def __init__(self, model: LinearModel, plan: Plan) -> None:
        self.model, self.plan = model, plan
        self.state = state = GaussianState(model, plan.times)
        edge_slopes, growth_slopes = self._slopes()
        self.axes = axes = Axes(state, edge_slopes, growth_slopes)
        self.headings = edge_slopes[:, 0]
        if not isinstance(model, LinearHybrid):
            self.headings = (edge_slopes[:, :1] @ state.covariances)[:, 0]
        self._log_discounts = model.log_discount(state.times)[:, None]

        following = np.append(state.times[1:], state.times[-1])[:, None]
        slopes = state.bond_slopes(following - state.times[:, None])
        self.discounts = self._forms(slopes, model.log_discount(following) - self._log_discounts)

        def drifts(means: Array) -> Array:
            """Return those that bring the state's mean to 0, given it at each step's start."""
            moved = np.zeros_like(state.neutral_means)
            moved[1:] = -(axes.inverse[1:] @ state.flows[1:] @ means[:-1])[..., 0]
            return moved

        self.forward_drifts = drifts(state.covariances @ slopes.swapaxes(1, 2))
        neutral = state.neutral_means[..., None]
        self.neutral_drifts = drifts(neutral) + (axes.inverse @ neutral)[..., 0]

    def _slopes(self) -> tuple[Array, Array]:
        """Return the directions across the plan's edges, and those in which its values grow."""
        state, plan = self.state, self.plan
        horizon = plan.maturities.max(initial=plan.times[-1])
        tenors = np.maximum(horizon - state.times, _LEAST_TENOR)[:, None] * _TENOR_SHARES
        bonds = state.bond_slopes(tenors)
        if not isinstance(self.model, LinearHybrid):
            return bonds, bonds

        spot = state.delivery_slopes(np.zeros((len(tenors), 1)))
        deliveries = state.delivery_slopes(tenors)
        # Far from the money a choice turns on rates alone.
        edges = np.hstack([spot, deliveries - bonds, bonds]) if plan.chosen.any() else spot
        return edges, np.hstack([bonds, spot, deliveries]) if plan.grows_with_asset.any() else bonds

    def _forms(self, slopes: Array, log_forwards: Array) -> Array:
        constants = log_forwards - self.state.convexities(slopes)
        return np.concatenate([slopes @ self.axes.directions, constants[..., None]], axis=-1)

    @derived
    def spots(self) -> Array:
        """The asset's form, (date, 1, term)."""
        assert isinstance(self.model, LinearHybrid)
        times = self.state.times[:, None]
        log_forwards = np.log(self.model.spot) + self.model.log_carry(times) - self._log_discounts
        return self._forms(self.state.delivery_slopes(0.0 * times), log_forwards)

    @derived
    def _bonds(self) -> tuple[Array, Array]:
        due = self.plan.maturities
        slopes = self.state.bond_slopes(np.maximum(due - self.state.times[:, None], 0.0))
        forms = self._forms(slopes, self.model.log_discount(due) - self._log_discounts)
        return forms, due + rounding(due)

    def bonds(self, row: int, maturities: Array) -> Array:
        """Return the forms of some of the plan's bonds at one date."""
        forms, latest = self._bonds
        return forms[row].take(latest.searchsorted(maturities), axis=0)


class _States(NamedTuple):
    """Some states at one date; their coordinates, (term, point), end with a row of ones."""

    dynamics: Dynamics
    row: int
    coordinates: Array

    @property
    def spot(self) -> Array:
        return np.exp(self.dynamics.spots[self.row, 0].dot(self.coordinates))

    def bonds(self, maturities: Array) -> Array:
        return np.exp(self.dynamics.bonds(self.row, maturities).dot(self.coordinates))


class _Nodes:
    """The points of one date's grid."""

    def __init__(self, steps: Steps, date: int) -> None:
        self.steps, self.date, self.row = steps, date, date + 1

    @derived
    def spot(self) -> Array:
        return self.steps.lattice.exponentials(self.row, self.steps.dynamics.spots[self.row])[0]

    def bonds(self, maturities: Array) -> Array:
        forms = self.steps.dynamics.bonds(self.row, maturities)
        return self.steps.lattice.exponentials(self.row, forms)

    def above(self, margin: Array) -> Array:
        return self.steps.lattice.above(self.row, margin, 0.0)

    def stopping(self, margin: Array) -> Array:
        steps, date, row = self.steps, self.date, self.row
        least = steps.least_gains[date]
        weights = steps.lattice.above(row, margin, least)
        if steps.has_details:
            steps.stops[row] = weights.astype(np.float32)
            steps.edges[date] = steps.lattice.edges(row, margin, least, steps.rays)
        return weights


class Steps:
    """The stepper on one level of grids.

    Nobody chooses to stop for less than ``least_gain``, so that a tie is not settled by noise.
    If it ``has_details``, it keeps what ``exercise`` needs.
    """

    def __init__(
        self, dynamics: Dynamics, level: Level, least_gain: float, has_details: bool
    ) -> None:
        plan = dynamics.plan
        self.dynamics, self.has_details = dynamics, has_details
        self.lattice, self.reach, self.size = level.lattice, level.reach, int(level.sizes[-1])
        self.least_gains = (least_gain * (plan.chosen & (level.sizes[1:] > 1))).tolist()
        self.edges = np.full((len(plan.times), plan.size, 2), np.nan)
        self.stops: dict[int, NDArray[np.float32]] = {}

    @derived
    def rays(self) -> Array:
        """For each date, the coordinates up to which boundaries are sought, either way."""
        return self.dynamics.axes.rays(self.dynamics.headings, self.reach)

    def points(self, date: int) -> _Nodes:
        return _Nodes(self, date)

    def step_back(self, date: int, values: Array) -> Array:
        dynamics = self.dynamics
        return self.lattice.expect(date + 1, dynamics.forward_drifts, dynamics.discounts, values)

    def exercise(self) -> Exercise:
        """Return when and where the contracts end, once they have been rolled back."""
        plan = self.dynamics.plan
        ends = plan.may_end
        chances = self.lattice.chances(self.dynamics.neutral_drifts, self.stops, plan.size)
        tables = chances[1:], *self._boundaries()
        return Exercise(plan.times[ends], *(table[ends].T for table in tables))

    def _boundaries(self) -> tuple[Array, Array]:
        """Return the plan's levels at the near and the far edge, each (date, contract)."""
        plan = self.dynamics.plan
        levels = np.full((2, len(plan.times), plan.size), np.nan)
        coordinates = np.ones((2, len(plan.times), self.rays.shape[1] + 1, plan.size))
        coordinates[:, :, :-1] = self.rays[1:, :, None] * self.edges.transpose(2, 0, 1)[:, :, None]
        for side, date in np.argwhere(np.isfinite(self.edges).any(axis=1).T).tolist():
            checkpoint()
            states = _States(self.dynamics, date + 1, coordinates[side, date])
            levels[side, date] = plan.level(date, states).diagonal()

        first, second = levels[0], levels[1]
        if plan.edges.size:
            nearest = plan.edges[:, 0]  # a strike, or the trigger at which the terms end it
            swaps = abs(second - nearest) < abs(first - nearest)
            first[swaps], second[swaps] = second[swaps], first[swaps]
            first[~plan.chosen] = nearest
        return first, second
