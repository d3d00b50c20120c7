"""What the methods for a local volatility with Gaussian rates share."""

from __future__ import annotations

from typing import Any

from qpricing._core.arrays import Array
from qpricing._laws.forward_vol import forward_vol
from qpricing.models.protocols import GaussianHybrid
from qpricing.models.vol.base import SPOT_DRIVER


def bond_terms(model: GaussianHybrid, t: Array, expiry: Any) -> tuple[Array, Array, Array]:
    """Return the bonds' variance in dF / F, their load on the asset's driver, and its home part.

    The driftless asset's driver gains minus the home part as drift under the forward measure.
    """
    if model.has_deterministic_rates:
        return (0.0 * t,) * 3
    variance, loads = forward_vol(model, t, expiry)
    load = home = loads[..., 0]
    if model.foreign_drivers:
        correlation = model.driver_correlation[SPOT_DRIVER, model.domestic_drivers]
        home = model.domestic_rates.bond_vols(t, expiry) @ correlation
    return variance, load, home
