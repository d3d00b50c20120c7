"""A hybrid's Gaussian proxy: the same asset and curves, with each bond's volatility at its mean.

That is constant over each step of a grid, so the proxy's bonds are simulated exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.scheme import ONE, Combination, Drivers, Scheme, combine
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.cir import CIR
from qpricing.models.rates.gaussian import GaussianModel
from qpricing.models.rates.libor import LiborMarket
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER


class ProxyBonds(NamedTuple):
    """A bond for each of some forwards.

    Attributes
    ----------
    drivers
        The positions of its drivers among the hybrid's.
    vols
        How much it falls with each, (forward, step, driver); 0 after the forward's expiry.
    """

    drivers: range
    vols: Array

    def variances(self, correlation: Array) -> Array:
        """Return each bond's variance a year, (forward, step)."""
        block = correlation[np.ix_(self.drivers, self.drivers)]
        return ((self.vols @ block) * self.vols).sum(axis=-1)

    def evolve(self, scheme: Scheme, drivers: Drivers, asset_vol: Combination) -> list[int]:
        """Return kept rows that hold the log of each discounted bond over its value today.

        ``asset_vol`` is empty at home. Abroad it gives the drivers their quanto drift.
        """
        rows = scheme.rows(*[0.0] * len(self.vols))
        scheme.keep(*rows)
        moving = np.flatnonzero(self.vols.any(axis=(0, 1))).tolist()
        if not moving:
            return rows
        shocks = {j: drivers.loads(self.drivers[j]) for j in moving}
        roots = np.sqrt(scheme.steps)
        convexities = 0.5 * self.variances(drivers.correlation) * scheme.steps
        quantos = self.vols @ drivers.correlation[SPOT_DRIVER, self.drivers] * scheme.steps
        updates = {}
        for i, row in enumerate(rows):
            noise = ((-self.vols[i, :, j] * roots, shock) for j, shock in shocks.items())
            drift = {row: 1.0, ONE: -convexities[i]}
            updates[row] = combine((1.0, drift), (quantos[i], asset_vol), *noise)
        scheme.assign(updates)
        return rows


class GaussianProxy:
    """The proxy of the forwards to some expiries, each paid for at its maturity.

    Attributes
    ----------
    home, away : ProxyBonds
    variance : ndarray
        The total variance that the two bonds add to the log of each forward.
    loads : ndarray
        Those of ``ForwardVol``, (forward, step, 3).
    """

    def __init__(self, model: Hybrid, grid: Array, expiries: Array, maturities: Array) -> None:
        self.model, self.grid = model, grid
        t = 0.5 * (grid[1:] + grid[:-1])
        self.running = t < expiries[:, None]
        inland = self.running[..., None] * _mean_bond_vol(model.domestic_rates, t, maturities)
        abroad = self.running[..., None] * _mean_bond_vol(model.foreign_rates, t, expiries)
        self.home = ProxyBonds(model.domestic_drivers, inland)
        self.away = ProxyBonds(model.foreign_drivers, abroad)
        drivers = range(self.home.drivers.start, self.away.drivers.stop)
        ratio = ProxyBonds(drivers, np.concatenate([inland, -abroad], axis=-1))
        self.variance = np.maximum(ratio.variances(model.driver_correlation) @ np.diff(grid), 0.0)
        ties = model.driver_correlation[drivers.start :, (SPOT_DRIVER, VOL_DRIVER, VOL_DRIVER)]
        ties[len(self.home.drivers) :, 2] = 0.0  # the numeraire is domestic
        self.loads = ratio.vols @ ties


def _mean_bond_vol(rates: HybridRates, t: Array, maturities: Array) -> Array:
    """Return the mean of a bond's volatility, (maturity, time, driver)."""
    ends = maturities[:, None]
    if isinstance(rates, CIR):
        exposure = rates.unshifted_coefficients(np.maximum(ends - t, 0.0))[1]
        return (rates.sigma * rates.process.root_mean(t) * exposure)[..., None]
    assert isinstance(rates, GaussianModel | LiborMarket)
    vols = rates.bond_vols(np.minimum(t, ends), ends)
    if isinstance(rates, LiborMarket) and rates.variance:
        return vols * rates.variance.process.root_mean(t)[:, None]
    return vols
