"""A Gaussian state at a plan's dates, in the grids' coordinates: its drifts and its prices."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.spec import derived
from qpricing._core.times import rounding
from qpricing._laws.gaussian_state import GaussianState, LinearModel
from qpricing.methods.quadrature.axes import Axes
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
