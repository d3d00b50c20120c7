"""A plan's dates on the grids of a Gaussian state: the points at each, and the steps between."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array
from qpricing._core.spec import derived
from qpricing._core.stopping import checkpoint
from qpricing.methods._shared.induction import Exercise
from qpricing.methods.quadrature.dynamics import Dynamics
from qpricing.methods.quadrature.levels import Level

_FEW_MARGINS = 2**14  # at one date; more are kept in single precision
_LARGEST_SINGLE = 1e30
_TIE = 1e-12  # of the notional; so small a gain may be rounding


def _compact(margin: Array) -> NDArray[np.float32]:
    return margin.clip(-_LARGEST_SINGLE, _LARGEST_SINGLE).astype(np.float32)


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
        if steps.has_details:
            steps.margins[date] = margin if margin.size <= _FEW_MARGINS else _compact(margin)
        weights = steps.lattice.above(row, margin, steps.least_gains[date])
        if steps.stops is not None:
            steps.stops[date] = weights
            steps.has_tie |= margin.shape[1] == 1 and bool((abs(margin) < _TIE).any())
        return weights


class Steps:
    """The stepper on one level of grids.

    Nobody chooses to stop for less than ``least_gain``, so that a tie is not settled by noise.
    If it ``has_details``, it keeps what ``exercise`` needs. If it ``keeps_stops``, then ``stops``
    has each date's weights of stopping, and ``has_tie`` tells of a certain choice between equals.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        level: Level,
        least_gain: float,
        has_details: bool,
        keeps_stops: bool,
    ) -> None:
        plan = dynamics.plan
        self.dynamics, self.has_details = dynamics, has_details
        self.lattice, self.reach, self.size = level.lattice, level.reach, int(level.sizes[-1])
        self.least_gains = (least_gain * (plan.chosen & (level.sizes[1:] > 1))).tolist()
        self.margins: dict[int, NDArray[np.floating]] = {}
        self.stops: dict[int, Array] | None = {} if keeps_stops else None
        self.has_tie = False

    def points(self, date: int) -> _Nodes:
        return _Nodes(self, date)

    def step_back(self, date: int, values: Array) -> Array:
        dynamics = self.dynamics
        return self.lattice.expect(date + 1, dynamics.forward_drifts, dynamics.discounts, values)

    def exercise(self) -> Exercise:
        """Return when and where the contracts end, once they have been rolled back."""
        dynamics, plan, lattice = self.dynamics, self.dynamics.plan, self.lattice
        rays = dynamics.axes.rays(dynamics.headings, self.reach)
        stops, edges = {}, np.full((len(plan.times), plan.size, 2), np.nan)
        for date, kept in self.margins.items():
            margin, least = kept.astype(float), self.least_gains[date]
            stops[date + 1] = lattice.above(date + 1, margin, least).astype(np.float32)
            edges[date] = lattice.edges(date + 1, margin, least, rays)

        chances = lattice.chances(dynamics.neutral_drifts, stops, plan.size)
        tables, ends = (chances[1:], *self._boundaries(rays, edges)), plan.may_end
        return Exercise(plan.times[ends], *(table[ends].T for table in tables))

    def _boundaries(self, rays: Array, edges: Array) -> tuple[Array, Array]:
        """Return the plan's levels at the near and the far edge, each (date, contract).

        The edges are multiples of each date's ray.
        """
        plan = self.dynamics.plan
        levels = np.full((2, len(plan.times), plan.size), np.nan)
        coordinates = np.ones((2, len(plan.times), rays.shape[1] + 1, plan.size))
        coordinates[:, :, :-1] = rays[1:, :, None] * edges.transpose(2, 0, 1)[:, :, None]
        for side, date in np.argwhere(np.isfinite(edges).any(axis=1).T).tolist():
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
