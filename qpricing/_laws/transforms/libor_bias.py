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
    years = np.maximum(expiries, 1e-100)
    vol = np.sqrt(model.vol.mean_variance(years) / years)
    inland, abroad = model.domestic_drivers, model.foreign_drivers
    home = _Side(model.domestic_rates, slice(inland.start, inland.stop), maturities, 1.0)
    away = _Side(model.foreign_rates, slice(abroad.start, abroad.stop), expiries, -1.0)
    omitted = np.zeros((3, len(years)))
    for side, other in (home, away), (away, home):
        if isinstance(side.rates, HasLibors):
            omitted += _one_market(side.rates, side, other, model.driver_correlation, years, vol)
    return omitted.T.copy()


def _clock(process: SquareRoot, years: Array) -> tuple[Array, Array]:
    """Return the mean of V, and about the variance of its integral over the squared mean."""
    level = np.maximum(process.integral_mean(years) / years, 1e-100)
    memory = decay(process.kappa, years / np.sqrt(3.0))
    return level, (process.sigma * memory) ** 2 / (level * years)


def _one_market(
    rates: HasLibors, side: _Side, other: _Side, correlation: Array, years: Array, vol: Array
) -> Array:
    """Return the variance, skewness and kurtosis that one Libor market leaves out."""
    level, dispersion = np.ones_like(years), np.zeros_like(years)
    if rates.libor_variance:
        level, dispersion = _clock(rates.libor_variance, years)
    root = np.sqrt(level)[:, None]
    loads = root * rates.frozen_loads(side.ends)
    squares = loads * root * rates.load_vols
    lives = np.minimum(rates.fixing_times, years[:, None])
    shared_lives = rates.driver_correlation * np.minimum.outer(
        rates.fixing_times, rates.fixing_times
    )
    # A Libor that fixes after the expiry has moved only until then.
    cut = lives / np.maximum(rates.fixing_times, 1e-100)

    # Each driver's covariance with x: through this market, and through all else.
    inside = cut * loads.dot(shared_lives)
    outside = vol[:, None] * correlation[SPOT_DRIVER, side.drivers]
    typical = other.sign * other.rates.bond_vols(_TYPICAL_TIME * years, other.ends)
    outside = outside + typical.dot(correlation[other.drivers, side.drivers])
    outside = side.sign * lives * outside
    through_vol = _VOL_DRIVER_SHARE * lives * vol[:, None] * correlation[VOL_DRIVER, side.drivers]
    moves = (inside + outside) ** 2 + _SCATTER * outside**2 + through_vol**2

    variance = 0.5 * (squares * cut**2 * squares.dot(shared_lives**2)).sum(axis=1)
    skewness = (abs(squares) * moves).sum(axis=1)
    own = (loads * inside).sum(axis=1)
    across = abs((loads * outside).sum(axis=1)) + abs((loads * through_vol).sum(axis=1))
    kurtosis = 0.5 * dispersion * across * (across + 2.0 * own)
    return np.array([(1.0 + dispersion) * variance, (1.0 + dispersion) * skewness, kurtosis])
