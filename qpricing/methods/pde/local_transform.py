"""The transform of the log-forward under a local volatility and Gaussian rates, by a PDE.

Gaussian rates integrate out of the transform, so the equation (see _kernels/pde/local_pde.pyx) has
one space dimension, x, whatever the number of factors. It is solved on finer and finer grids,
which are extrapolated. The proxy is the lognormal model whose volatility is the local one at x = 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.stopping import checkpoint
from qpricing._kernels.pde import local_pde
from qpricing._laws.forward_vol import rates_speed
from qpricing._laws.local_hybrid import bond_terms
from qpricing._numerics.richardson import EVEN_POWERS, FEWEST_LEVELS, extrapolations
from qpricing._numerics.time_rules import time_rule
from qpricing.methods.pde.settings import LEAST_SD
from qpricing.models.protocols import LocalVolHybrid

MOST_WORK = 2e7
"""Nodes times steps for one expiry, after which no grid is refined."""

# Levels grow by less than 2, since doubling multiplies the work by 4.
_LEVELS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
# The grid at level 1. Its proportions are empirical: they share the error between the axes.
_SPACING = 0.6  # in asinh(x / width)
_STEPS = 3.0
_MOST_WIDTH = 1.0  # of the grid's uniform part, which must resolve exp(x) too
_PANELS = 16  # of the proxy's integrals, if the volatility is an unknown function of time
_SHARE_OF_EARLIER_CHANGE = 0.3  # the least error then, since kinks make the changes erratic


class _Grid(NamedTuple):
    """The first arguments of ``local_pde.excess``; steps run back from the expiry."""

    x: Array
    spot_node: int
    vol: Array
    steps: Array
    load: Array
    home: Array


class LocalTransform:
    """The equation for one expiry, on grids that the asset leaves with a chance of exp(-decay).

    Attributes
    ----------
    proxy_variance
        Of the proxy's log-forward.
    independent_variance
        The part of it that is independent of the asset's driver, which the equation omits.
    diffuses
        Whether the driftless asset ever leaves the spot.
    k_low, k_high
        The log-moneyness outside which the time value over the root of the moneyness is negligible.
    work
        The nodes times steps that have been solved.
    """

    def __init__(
        self, model: LocalVolHybrid, expiry: float, breaks: tuple[float, ...], decay: float
    ) -> None:
        self.model, self.expiry = model, expiry
        self.work = 0
        self.grids: dict[int, _Grid] = {}
        breaks_latest_first = sorted({t for t in breaks if t < expiry}, reverse=True)
        self._lay_out_time(breaks_latest_first)

        t, weights = self._time_rule(breaks_latest_first)
        bond_variances, load, home = bond_terms(model, t, expiry)
        vol = model.vol.local_vol(model.spot, t, np.zeros(1))
        own_variance = (vol * vol * weights).sum()
        bond_variance = float(bond_variances @ weights)
        self.independent_variance = max(bond_variance - float(load**2 @ weights), 0.0)
        self.proxy_variance = self.independent_variance + float((vol + load) ** 2 @ weights)
        self.diffuses = not own_variance < LEAST_SD**2

        driver_reach = math.sqrt(2.0 * decay * expiry) + float(abs(home) @ weights)
        self._lay_out_space(math.sqrt(own_variance), driver_reach, decay)
        self.k_low = -self._moneyness_reach(-self.x_low, bond_variance, decay)
        self.k_high = self._moneyness_reach(self.x_high, bond_variance, decay)

    def _time_rule(self, breaks: list[float]) -> tuple[Array, Array]:
        """The nodes and weights that integrate the proxy's coefficients up to the expiry."""
        if not self.model.vol.is_time_homogeneous:
            breaks = breaks + (self.expiry * np.arange(1, _PANELS) ** 2 / _PANELS**2).tolist()
        t, weights = time_rule(np.array([self.expiry]), breaks=breaks, late=rates_speed(self.model))
        return t[0], weights[0]

    def _lay_out_time(self, breaks_latest_first: list[float]) -> None:
        """Between breaks, steps are equal in the root of the share of time left to the expiry."""
        shares_left = (1.0 - t / self.expiry for t in breaks_latest_first)
        self.break_roots = np.sqrt([0.0, *shares_left, 1.0])
        counts = np.ceil((self.break_roots[1:] - self.break_roots[:-1]) * _STEPS)
        self.break_steps = np.append(0.0, counts.cumsum())

    def _lay_out_space(self, sd: float, driver_reach: float, decay: float) -> None:
        """Nodes are equal in asinh(x / width), as far as the driver can take x, or +-decay."""
        distances = np.array([-driver_reach, driver_reach])
        ends = self.model.vol.reach(self.model.spot, self.expiry, distances, decay)
        self.x_low, self.x_high = ends.tolist()
        self.absorbing = max(-self.x_low, self.x_high) >= decay
        self.width = min(max(sd, LEAST_SD), _MOST_WIDTH)
        self.cells_below = max(math.ceil(math.asinh(-self.x_low / self.width) / _SPACING), 1)
        self.cells_above = max(math.ceil(math.asinh(self.x_high / self.width) / _SPACING), 1)

    def _moneyness_reach(self, x_reach: float, bond_variance: float, decay: float) -> float:
        """How far the log-forward gets to one side, given how far x does."""
        damped = 2.0 * decay  # there the root of the moneyness alone makes a price negligible
        if not x_reach < decay:
            return damped
        with_bonds = math.sqrt(2.0 * decay * bond_variance) + x_reach
        of_proxy = math.sqrt(2.0 * decay * self.proxy_variance)
        return min(max(with_bonds, of_proxy), damped)

    def _add_grids(self, levels: tuple[int, ...]) -> None:
        """Build the grids of some levels, whose bond terms are found in one call."""
        model, count = self.model, int(self.break_steps[-1])
        positions = np.concatenate([np.arange(count * level + 1) / level for level in levels])
        time_left = self.expiry * np.interp(positions, self.break_steps, self.break_roots) ** 2
        steps = time_left[1:] - time_left[:-1]
        middles = self.expiry - time_left[1:] + 0.5 * steps
        _, load, home = bond_terms(model, middles, self.expiry)
        start = 0
        for level in levels:
            own = slice(start, start + count * level)
            spot_node = self.cells_below * level
            angles = np.arange(-spot_node, self.cells_above * level + 1) * (_SPACING / level)
            x = self.width * np.sinh(angles)
            within_reach = x.clip(self.x_low, self.x_high)
            vol = model.vol.local_vol(model.spot, middles[own, None], within_reach[None])
            self.grids[level] = _Grid(x, spot_node, vol, steps[own], load[own], home[own])
            start = own.stop + 1  # past the step that joins two levels

    def _solve(self, level: int, u: Array) -> ComplexArray:
        if level not in self.grids:
            self._add_grids((level,) if self.grids else _LEVELS[:FEWEST_LEVELS])
        checkpoint()
        grid = self.grids[level]
        self.work += len(grid.x) * len(grid.steps)
        return local_pde.excess(*grid, self.absorbing, u)

    def excess(
        self, u: Array, weights: Array | ComplexArray, tol: float
    ) -> tuple[ComplexArray, float]:
        """Return the weighted excess of the transform over the proxy's, and its summed error.

        The transform is E[(F(T) / F(0))^(1/2 + iu)] under the forward measure.
        """
        weights = weights * np.exp(-0.5 * self.independent_variance * (u * u + 0.25))
        sizes = abs(weights)
        limits = extrapolations(lambda n: self._solve(n, u), _LEVELS, EVEN_POWERS, FEWEST_LEVELS)
        earlier_change = math.inf
        for limit, changes in limits:
            error = change = float(changes @ sizes)
            if not self.model.vol.is_time_homogeneous:
                error = max(change, _SHARE_OF_EARLIER_CHANGE * earlier_change)
            if error <= tol or (self.work > MOST_WORK and error < math.inf):
                return limit * weights, error
            earlier_change = change
        return limit * weights, error
