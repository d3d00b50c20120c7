"""What freezing the Libors leaves out of the log of a hybrid's transform.

The log of the bank account is a sum over the Libors of load W + load vol W^2 / 2 + ..., where W
is the Libor's driver at its fixing and vol the relative volatility of its load. Freezing drops the
squares. Under the weight exp(z x) each W moves by z times its covariance with x, so they add

    z (z - 1) / 2 (variance + skewness (z - 1/2) + kurtosis z (z - 1) / 2)

to the logarithm; the last term comes from a stochastic variance V. Only the size matters here, so
terms that might cancel are added up by their magnitudes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.exponentials import decay
from qpricing._numerics.floors import SMALL
from qpricing.models.protocols import HasBondVols, HasLibors, LinearisableHybrid
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER

_TYPICAL_TIME = 1.0 / 3.0  # of the expiry; a Libor sees the other market mostly early on
_VOL_DRIVER_SHARE = 0.7  # the weight moves the volatility's driver by less than the asset's
_SCATTER = 0.25  # the variance of the asset's mean volatility over its square, as far as it matters


class _Side(NamedTuple):
    """One market, its drivers, the dates of its bond, and that bond's sign in the forward."""

    rates: HasBondVols
    drivers: slice
    ends: Array
    sign: float


def omitted_by_freezing(model: LinearisableHybrid, expiries: Array, maturities: Array) -> Array:
    """Return the sizes of the variance, the skewness and the kurtosis, (expiry, 3)."""
    years = np.maximum(expiries, SMALL)
    vol = np.sqrt(model.vol.mean_variance(years) / years)
    domestic, foreign = model.domestic_drivers, model.foreign_drivers
    home = _Side(model.domestic_rates, slice(domestic.start, domestic.stop), maturities, 1.0)
    away = _Side(model.foreign_rates, slice(foreign.start, foreign.stop), expiries, -1.0)
    omitted = np.zeros((3, len(years)))
    for side, other in (home, away), (away, home):
        if isinstance(side.rates, HasLibors):
            omitted += _one_market(side.rates, side, other, model.driver_correlation, years, vol)
    return omitted.T.copy()


def level_and_dispersion(process: SquareRoot, years: Array) -> tuple[Array, Array]:
    """Return the mean of V, and about the variance of its integral over the squared mean."""
    level = np.maximum(process.integral_mean(years) / years, SMALL)
    # This is exact for a kappa near 0, and for a large one.
    memory = decay(process.kappa, years / np.sqrt(3.0))
    return level, (process.sigma * memory) ** 2 / (level * years)


def _one_market(
    rates: HasLibors, side: _Side, other: _Side, correlation: Array, years: Array, vol: Array
) -> Array:
    """Return the variance, skewness and kurtosis that one Libor market leaves out."""
    level = np.ones_like(years)
    dispersion = np.zeros_like(years)
    if rates.libor_variance:
        level, dispersion = level_and_dispersion(rates.libor_variance, years)
    root = np.sqrt(level)[:, None]
    loads = root * rates.frozen_loads(side.ends)
    square_loads = loads * root * rates.load_vols  # the coefficients of W^2 / 2

    fixings = rates.fixing_times
    covariance = rates.driver_correlation * np.minimum.outer(fixings, fixings)  # of the W
    # A Libor that fixes after the expiry has moved only until then.
    lives = np.minimum(fixings, years[:, None])
    lived = lives / np.maximum(fixings, SMALL)

    # Each driver's covariance with x: through this market, and through all else.
    inside = lived * loads.dot(covariance)
    with_asset = vol[:, None] * correlation[SPOT_DRIVER, side.drivers]
    other_bond_vols = other.sign * other.rates.bond_vols(_TYPICAL_TIME * years, other.ends)
    with_other_bond = other_bond_vols.dot(correlation[other.drivers, side.drivers])
    outside = side.sign * lives * (with_asset + with_other_bond)
    through_vol = _VOL_DRIVER_SHARE * lives * vol[:, None] * correlation[VOL_DRIVER, side.drivers]
    squared_moves = (inside + outside) ** 2 + _SCATTER * outside**2 + through_vol**2

    variance = 0.5 * (square_loads * lived**2 * square_loads.dot(covariance**2)).sum(axis=1)
    skewness = (abs(square_loads) * squared_moves).sum(axis=1)
    own = (loads * inside).sum(axis=1)
    across = abs((loads * outside).sum(axis=1)) + abs((loads * through_vol).sum(axis=1))
    kurtosis = 0.5 * dispersion * across * (across + 2.0 * own)
    return np.array([(1.0 + dispersion) * variance, (1.0 + dispersion) * skewness, kurtosis])
