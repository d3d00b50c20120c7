"""What the methods for a local volatility with Gaussian rates share."""

from __future__ import annotations

from typing import Any

from qpricing._core.arrays import Array
from qpricing._laws.forward_vol import forward_vol
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.vol.base import SPOT_DRIVER
from qpricing.models.vol.local_base import Local


def is_local_gaussian(model: Any, product: Any = None) -> bool:
    """Tell whether a model is a local volatility with Gaussian or deterministic rates."""
    return (
        isinstance(model, Hybrid)
        and isinstance(model.vol, Local)
        and model.gaussian_rates is not None
    )


def bond_terms(model: Any, t: Array, expiry: Any) -> tuple[Array, Array, Array]:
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
