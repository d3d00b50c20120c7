"""What the methods for a local volatility with Gaussian rates share."""

from __future__ import annotations

from qpricing._core.arrays import Array, Floats
from qpricing._laws.forward_vol import SPOT_LOAD, forward_vol
from qpricing.models.protocols import GaussianHybrid
from qpricing.models.vol.base import SPOT_DRIVER


def bond_terms(model: GaussianHybrid, t: Array, expiry: Floats) -> tuple[Array, Array, Array]:
    """Return the bonds' variance in dF / F, their load on the asset's driver, and its home part.

    The load is the covariance a year of that driver with the bonds' terms in dF / F, and its home
    part is the domestic bond's. Under the forward measure the driver has minus that as its drift.
    """
    if model.has_deterministic_rates:
        zeros = 0.0 * t
        return zeros, zeros, zeros
    variance, loads = forward_vol(model, t, expiry)
    load = home = loads[..., SPOT_LOAD]
    if model.foreign_drivers:
        correlation = model.driver_correlation[SPOT_DRIVER, model.domestic_drivers]
        home = model.domestic_rates.bond_vols(t, expiry) @ correlation
    return variance, load, home
