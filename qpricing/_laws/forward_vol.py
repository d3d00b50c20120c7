"""What Gaussian rates add to the volatility of a hybrid's forward.

The forward for delivery at T is S P_foreign(t, T) / P_domestic(t, T), so that

    dF / F = vol dW + b_domestic(t, T) . dW_domestic - b_foreign(t, T) . dW_foreign

under the domestic T-forward measure. Every method for Gaussian rates, whatever their number of
factors and for equity or FX alike, needs only the four covariances of ``ForwardVol``.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import in_blocks
from qpricing._numerics.time_rules import nodes_per_date, time_rule
from qpricing.models.piecewise import Piecewise, integral_of, value_at
from qpricing.models.protocols import BondVolHybrid, GaussianHybrid
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER


class ForwardVol(NamedTuple):
    """Instantaneous covariances of the bond terms in dF / F.

    Attributes
    ----------
    variance
        With themselves.
    loads
        Along a last axis: with the asset's driver; with the volatility's driver; and of the
        domestic term alone with the volatility's driver, which thereby gains minus that drift.
    """

    variance: Array
    loads: Array


def forward_vol(model: GaussianHybrid, t: Any, expiry: Any, maturity: Any = None) -> ForwardVol:
    """Return the covariances at times t for the forward to ``expiry``; the two broadcast.

    With a ``maturity`` the forward is paid for on that date, and the measure is that date's.
    """
    home, away = model.domestic_rates, model.foreign_rates
    vol = home.bond_vols(t, expiry if maturity is None else maturity)
    if model.foreign_drivers:
        vol = np.concatenate([vol, -away.bond_vols(t, expiry)], axis=-1)
    correlation = model.driver_correlation
    sides = correlation[2:, (SPOT_DRIVER, VOL_DRIVER, VOL_DRIVER)]
    sides[len(model.domestic_drivers) :, 2] = 0.0
    flat = vol.reshape(math.prod(vol.shape[:-1]), vol.shape[-1])
    variance = np.einsum("ij,ij->i", flat.dot(correlation[2:, 2:]), flat)
    return ForwardVol(variance.reshape(vol.shape[:-1]), flat.dot(sides).reshape(*vol.shape[:-1], 3))


def rates_speed(model: BondVolHybrid) -> float:
    """Return the fastest rate at which the covariances change with the time to expiry."""
    return 2.0 * max(model.domestic_rates.bond_vol_speed, model.foreign_rates.bond_vol_speed)


def black_variance(
    model: GaussianHybrid,
    sigma: float | Piecewise,
    expiries: Array,
    maturities: Array | None = None,
) -> Array:
    """Return the variance of the log-forward at each expiry, for a deterministic volatility."""
    variance = integral_of(sigma, expiries, 2.0)
    if model.has_deterministic_rates:
        return variance

    def added(expiries: Array, maturities: Array) -> Array:
        t, weights = time_rule(expiries, breaks=model.breaks, late=rates_speed(model))
        bonds = forward_vol(model, t, expiries[:, None], maturities[:, None])
        rate = bonds.variance + 2.0 * value_at(sigma, t) * bonds.loads[..., 0]
        return (rate * weights).sum(axis=1)

    due = expiries if maturities is None else maturities
    width = nodes_per_date(model.breaks) * model.foreign_drivers.stop
    return np.maximum(variance + in_blocks(added, width, expiries, due), 0.0)
