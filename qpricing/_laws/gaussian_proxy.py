"""A hybrid's Gaussian proxy: the same asset and curves, with each bond's volatility at its mean.

That is constant over each step of a grid, so the proxy's bonds are simulated exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats, Mask
from qpricing._core.checks import Instance
from qpricing._core.spec import derived, field
from qpricing._laws.forward_vol import load_correlations
from qpricing._numerics.scheme import ONE, Combination, Drivers, Scheme, combine
from qpricing.models.base import Model
from qpricing.models.protocols import (
    HasBondVols,
    HasLibors,
    HasRateDrivers,
    HasSquareRootRate,
    HybridAsset,
)
from qpricing.models.vol.base import SPOT_DRIVER

_ARRAY = Instance(np.ndarray, "an array")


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

    def evolve(
        self, scheme: Scheme, drivers: Drivers, correlation: Array, asset_vol: Combination
    ) -> list[int]:
        """Return kept rows that hold the log of each discounted bond over its value today.

        ``correlation`` is the hybrid's ``driver_correlation``. ``asset_vol`` is empty at home;
        abroad it gives the drivers their quanto drift.
        """
        rows = scheme.rows(*[0.0] * len(self.vols))
        scheme.keep(*rows)
        moving = np.flatnonzero(self.vols.any(axis=(0, 1))).tolist()
        if not moving:
            return rows
        shocks = {j: drivers.loads(self.drivers[j]) for j in moving}
        root_steps = np.sqrt(scheme.steps)
        convexities = 0.5 * self.variances(correlation) * scheme.steps
        quantos = self.vols @ correlation[SPOT_DRIVER, self.drivers] * scheme.steps
        updates = {}
        for i, row in enumerate(rows):
            noise = ((-self.vols[i, :, j] * root_steps, shock) for j, shock in shocks.items())
            drift = {row: 1.0, ONE: -convexities[i]}
            updates[row] = combine((1.0, drift), (quantos[i], asset_vol), *noise)
        scheme.assign(updates)
        return rows


class GaussianProxy(Model):
    """The proxy of the forwards to some expiries, each paid for at its maturity."""

    model: HybridAsset = field(Instance(HybridAsset, "a hybrid"))
    grid: Array = field(_ARRAY)
    expiries: Array = field(_ARRAY)
    maturities: Array = field(_ARRAY)

    def log_discount(self, t: Floats) -> Array:
        return self.model.log_discount(t)

    @derived
    def _middles(self) -> Array:
        return 0.5 * (self.grid[1:] + self.grid[:-1])

    @derived
    def running(self) -> Mask:
        """Whether each forward has yet to expire, (forward, step)."""
        return self._middles < self.expiries[:, None]

    @derived
    def home(self) -> ProxyBonds:
        """The domestic bonds that the forwards are paid in."""
        vols = _mean_bond_vol(self.model.domestic_rates, self._middles, self.maturities)
        return ProxyBonds(self.model.domestic_drivers, self.running[..., None] * vols)

    @derived
    def away(self) -> ProxyBonds:
        """The foreign bonds that deliver the asset."""
        vols = _mean_bond_vol(self.model.foreign_rates, self._middles, self.expiries)
        return ProxyBonds(self.model.foreign_drivers, self.running[..., None] * vols)

    @derived
    def _ratio(self) -> ProxyBonds:
        """The domestic bonds over the foreign ones."""
        drivers = range(self.home.drivers.start, self.away.drivers.stop)
        return ProxyBonds(drivers, np.concatenate([self.home.vols, -self.away.vols], axis=-1))

    @derived
    def variance(self) -> Array:
        """The total variance that the two bonds add to the log of each forward."""
        yearly = self._ratio.variances(self.model.driver_correlation)
        return np.maximum(yearly @ np.diff(self.grid), 0.0)

    @derived
    def loads(self) -> Array:
        """Those of ``ForwardVol``, (forward, step, 3)."""
        return self._ratio.vols @ load_correlations(self.model)


def _mean_bond_vol(rates: HasRateDrivers, t: Array, maturities: Array) -> Array:
    """Return the mean of a bond's volatility, (maturity, time, driver)."""
    ends = maturities[:, None]
    if isinstance(rates, HasSquareRootRate):
        _, exposure = rates.unshifted_coefficients(np.maximum(ends - t, 0.0))
        return (rates.process.sigma * rates.process.root_mean(t) * exposure)[..., None]
    assert isinstance(rates, HasBondVols)
    vols = rates.bond_vols(np.minimum(t, ends), ends)
    if isinstance(rates, HasLibors) and rates.libor_variance:
        return vols * rates.libor_variance.root_mean(t)[:, None]
    return vols
