"""What Gaussian rates add to the volatility of a hybrid's forward.

The forward for delivery at T is S P_foreign(t, T) / P_domestic(t, T), so that

    dF / F = vol dW + b_domestic(t, T) . dW_domestic - b_foreign(t, T) . dW_foreign

under the domestic T-forward measure. Every method for Gaussian rates, whatever their number of
factors and for equity or FX alike, needs only the four covariances of ``ForwardVol``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.blocks import in_blocks
from qpricing._numerics.time_rules import nodes_per_date, time_rule
from qpricing.models.piecewise import Piecewise, integral_of, value_at
from qpricing.models.protocols import BondVolHybrid, GaussianHybrid, HybridAsset
from qpricing.models.vol.base import RATE_DRIVERS, SPOT_DRIVER, VOL_DRIVER

SPOT_LOAD, VOL_LOAD, NUMERAIRE_LOAD = range(3)
"""The columns of ``ForwardVol.loads``, in the order in which the kernels read them."""

LOAD_DRIVERS = (SPOT_DRIVER, VOL_DRIVER, VOL_DRIVER)
"""The driver with which each column is a covariance."""

_LOAD_COLUMNS = np.array(LOAD_DRIVERS)
_GROWTH_PER_PANEL = 1.5  # e-folds of a bond's volatility; its variance has twice as many


class ForwardVol(NamedTuple):
    """Instantaneous covariances of the bond terms in dF / F.

    Attributes
    ----------
    variance
        With themselves.
    loads
        Along a last axis. SPOT_LOAD is with the asset's driver, and VOL_LOAD with the volatility's.
        NUMERAIRE_LOAD is of the domestic term alone with the volatility's driver, which thereby
        gains minus that drift.
    """

    variance: Array
    loads: Array


def load_correlations(model: HybridAsset, drivers: slice = RATE_DRIVERS) -> Array:
    """Return the matrix that takes the bond terms' volatilities on some drivers to their loads."""
    matrix = model.driver_correlation[drivers].take(_LOAD_COLUMNS, axis=1)
    first_foreign = model.domestic_drivers.stop - drivers.start
    matrix[first_foreign:, NUMERAIRE_LOAD] = 0.0  # the numeraire is domestic
    return matrix


def forward_vol(
    model: GaussianHybrid, t: Floats, expiry: Floats, maturity: Floats | None = None
) -> ForwardVol:
    """Return the covariances at times t for the forward to ``expiry``; the two broadcast.

    With a ``maturity`` the forward is paid for on that date, and the measure is that date's.
    """
    home, away = model.domestic_rates, model.foreign_rates
    vol = home.bond_vols(t, expiry if maturity is None else maturity)
    if model.foreign_drivers:
        vol = np.concatenate([vol, -away.bond_vols(t, expiry)], axis=-1)
    shape = vol.shape[:-1]
    flat = vol.reshape(math.prod(shape), vol.shape[-1])  # for one call to BLAS
    correlation = model.driver_correlation[RATE_DRIVERS, RATE_DRIVERS]
    if len(correlation) == 1:
        variance = flat * flat
    else:
        variance = np.einsum("ij,ij->i", flat.dot(correlation), flat)
    loads = flat.dot(load_correlations(model))
    return ForwardVol(variance.reshape(shape), loads.reshape(*shape, len(LOAD_DRIVERS)))


def variance_rate(bonds: ForwardVol, sigma: Floats) -> Array:
    """Return the instantaneous variance of dF / F where the asset's volatility is sigma."""
    return bonds.variance + sigma * (sigma + 2.0 * bonds.loads[..., SPOT_LOAD])


def rates_speed(model: BondVolHybrid) -> float:
    """Return the fastest rate at which the covariances change with the time to expiry."""
    # They are products of two bond volatilities.
    return 2.0 * max(model.domestic_rates.bond_vol_speed, model.foreign_rates.bond_vol_speed)


def panel_breaks(model: HybridAsset, ends: Array) -> tuple[float, ...]:
    """Return the times at which panels must stop: the breaks, and even ones if rates grow.

    Unlike a decay, a growth weighs most far from the expiry, where graded panels are longest.
    """
    if not model.explosion_rate:
        return model.breaks
    length = _GROWTH_PER_PANEL / model.explosion_rate
    count = int(ends.max(initial=0.0) / length)
    return tuple(sorted({*model.breaks, *(length * i for i in range(1, count + 1))}))


def black_variance(
    model: GaussianHybrid,
    sigma: float | Piecewise,
    expiries: Array,
    maturities: Array | None = None,
    start: float = 0.0,
) -> Array:
    """Return the variance that the log-forward gains from a start to each expiry."""
    variance = integral_of(sigma, expiries, 2.0)
    if start:
        variance = np.maximum(variance - integral_of(sigma, start, 2.0), 0.0)
    if model.has_deterministic_rates:
        return variance

    def added_by_rates(expiries: Array, maturities: Array) -> Array:
        breaks = [t - start for t in model.breaks if t > start]
        t, weights = time_rule(expiries - start, breaks=breaks, late=rates_speed(model))
        t = t + start if start else t
        bonds = forward_vol(model, t, expiries[:, None], maturities[:, None])
        rate = bonds.variance + 2.0 * value_at(sigma, t) * bonds.loads[..., SPOT_LOAD]
        return (rate * weights).sum(axis=1)

    due = expiries if maturities is None else maturities
    driver_count = model.foreign_drivers.stop
    width = nodes_per_date(model.breaks) * driver_count
    return np.maximum(variance + in_blocks(added_by_rates, width, expiries, due), 0.0)
