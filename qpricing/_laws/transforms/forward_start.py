"""Forward-start options in the affine models with Gaussian rates, by the forward transform.

The option exchanges the asset at its expiry T for the asset at its start s, paid at T. This is
(1.42) of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial
Derivatives", with the rates integrated out through their bond volatilities. After s the
transform is a European option's. Before s the two legs differ by the volatility of the forward
bonds from s to T alone. That gives a Gaussian variance, a convexity in the value of the second
leg, and a shift in the mean of the volatility at s.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import ApproximationError
from qpricing._kernels.transforms.gaussian_root import GaussianRootTransform
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import panel_breaks, rates_speed, variance_rate
from qpricing._laws.transforms.gaussian_root import (
    bonds_on,
    independent_schobel_zhu,
    schobel_zhu_on,
    window_keys,
    window_panels,
)
from qpricing._laws.transforms.heston import normal_transform
from qpricing._numerics.exponentials import decay
from qpricing._numerics.panels import Panels, decayed_integral, lay_panels
from qpricing.models.piecewise import Piecewise, value_at
from qpricing.models.protocols import (
    GaussianHybrid,
    HasAsset,
    HasGaussianVol,
    HestonHybrid,
    LognormalHybrid,
    SchobelZhuHybrid,
    variance_pieces,
)
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.base import RATE_DRIVERS, SPOT_DRIVER, VOL_DRIVER

# Of growth in the variance before the start, with the asset as numeraire, and of the convexity.
# A factor of exp(40) is more than a float has digits for.
_MOST_EFOLDS = 40.0


class _BeforeStart(NamedTuple):
    """What rates do before the start; all but the first two are given at the panels' nodes.

    Attributes
    ----------
    variance, convexity
        Of the log of the first leg over the second, and the log of the second's own factor.
    convexity_per_vol
        The rate at which that factor grows, per unit of the asset's volatility.
    drift, tilt
        The drift of the volatility's driver is drift + z tilt under the transform's weight.
    """

    variance: Array
    convexity: Array
    convexity_per_vol: Array
    drift: Array
    tilt: Array


def _before_start(
    model: GaussianHybrid, panels: Panels, starts: Array, expiries: Array
) -> _BeforeStart:
    start, expiry = starts[:, None, None], expiries[:, None, None]
    home_start = model.domestic_rates.bond_vols(panels.times, start)
    home_expiry = model.domestic_rates.bond_vols(panels.times, expiry)
    away_start = model.foreign_rates.bond_vols(panels.times, start)
    away_expiry = model.foreign_rates.bond_vols(panels.times, expiry)

    # Volatilities on the rates' drivers: of P(t, s) / P(t, T), of the first leg over the second,
    # of the forward to the start, and of the second leg.
    bond = np.concatenate([home_expiry - home_start, 0.0 * away_start], axis=-1)
    ratio = np.concatenate([home_expiry - home_start, away_start - away_expiry], axis=-1)
    forward = np.concatenate([home_start, -away_start], axis=-1)
    second_leg = np.concatenate([home_start - home_expiry, -away_start], axis=-1)

    among_rates = model.driver_correlation[RATE_DRIVERS, RATE_DRIVERS]
    with_spot = model.driver_correlation[RATE_DRIVERS, SPOT_DRIVER]
    with_vol = model.driver_correlation[RATE_DRIVERS, VOL_DRIVER]
    return _BeforeStart(
        variance=panels.integral(((ratio @ among_rates) * ratio).sum(axis=-1)),
        convexity=-panels.integral(((bond @ among_rates) * forward).sum(axis=-1)),
        convexity_per_vol=-bond @ with_spot,
        drift=second_leg @ with_vol,
        tilt=ratio @ with_vol,
    )


def lognormal_terms(
    model: GaussianHybrid, sigma: float | Piecewise, starts: Array, expiries: Array
) -> tuple[Array, Array]:
    """Return the variance of the log of the ratio of the legs, and the convexity."""
    efolds = rates_speed(model) * expiries.max()
    after = lay_panels(starts, expiries, panel_breaks(model, expiries), efolds)
    vol = value_at(sigma, after.times)
    if model.has_deterministic_rates:
        return after.integral(vol**2), 0.0 * starts
    variance = after.integral(variance_rate(bonds_on(model, after, expiries, None), vol))

    before = lay_panels(0.0, starts, panel_breaks(model, starts), efolds)
    rates = _before_start(model, before, starts, expiries)
    through_asset = before.integral(rates.convexity_per_vol * value_at(sigma, before.times))
    return np.maximum(variance + rates.variance, 0.0), rates.convexity + through_asset


def lognormal_transform(
    model: LognormalHybrid, starts: Array, expiries: Array
) -> tuple[Transform, Array]:
    """Return the transform of the ratio of the legs under Black-Scholes, and the convexity."""
    variance, convexity = lognormal_terms(model, model.vol.deterministic_vol, starts, expiries)
    return normal_transform(expiries, variance), convexity


def _share_measure_speed(vol: SquareRoot | HasGaussianVol, starts: Array, power: float) -> float:
    """Return the speed of mean reversion with the asset as numeraire.

    The asset's variance is that ``power`` of the process.
    """
    speed = vol.kappa - vol.rho * vol.sigma
    _require_bounded_growth(-power * speed * starts.max(), starts)
    return speed


def _require_bounded_growth(efolds: float, starts: Array) -> None:
    if efolds > _MOST_EFOLDS:
        raise ApproximationError(
            f"with rho * sigma above kappa the forward transform overflows at "
            f"start={starts.max():g}; use MonteCarlo()"
        )


def heston_transform(
    model: HestonHybrid, starts: Array, expiries: Array
) -> tuple[Transform, Array]:
    """Return the transform under Heston with independent rates, and the convexity."""
    variance = variance_pieces(model.vol)
    gaussian, convexity = lognormal_terms(model, 0.0, starts, expiries)
    if variance.breaks:
        speeds = np.array([piece.kappa - piece.rho * piece.sigma for piece in variance.pieces])
        _require_bounded_growth((variance.spent(starts) @ (-speeds).clip(0.0)).max(), starts)
        return HestonTransform(variance, expiries, gaussian, starts=starts), convexity
    (process,) = variance.pieces
    length = expiries - starts

    # The law of the variance at the start.
    speed = _share_measure_speed(process, starts, power=1.0)
    spread = decay(speed, starts)
    mean = math.sqrt(process.v0) * np.exp(-0.5 * speed * starts)

    span = decay(process.kappa, length)
    total = process.mean(starts) * span + process.theta * np.maximum(length - span, 0.0)
    keys = window_keys(length, gaussian, total, mean, spread)
    return GaussianRootTransform(process, 0.0, 0.0, keys), convexity


class _AddedByRates(NamedTuple):
    """What rates add before the start: to the fields of ``window_keys``, and the convexity."""

    gaussian: Array
    mean: Array
    tilt: Array
    convexity: Array


def _schobel_zhu_before_start(
    model: SchobelZhuHybrid, speed: float, starts: Array, expiries: Array
) -> _AddedByRates:
    """The convexity is linear in the volatility's path, so it is Gaussian jointly with its end."""
    vol = model.vol
    horizon = starts.max()
    # Growth, unlike decay, needs short panels throughout: one for each e-fold.
    growth = max(-speed, 0.0) * horizon
    even_edges = np.linspace(0.0, horizon, 2 + int(growth)).tolist()
    efolds = (rates_speed(model) + 2.0 * abs(speed)) * horizon
    panels = lay_panels(0.0, starts, [*panel_breaks(model, starts), *even_edges], efolds)
    rates = _before_start(model, panels, starts, expiries)

    # What a unit move in the volatility adds to the convexity, and what is left of it at s.
    exposure, exposure_today = decayed_integral(panels, rates.convexity_per_vol, speed)
    kept = np.exp(-speed * (starts[:, None, None] - panels.times))

    # The volatility's drifts: its own, those from rates, and its covariance with the convexity.
    inflow = vol.kappa * vol.theta
    drift = vol.sigma * rates.drift
    tilt = vol.sigma * rates.tilt
    covariance = vol.sigma**2 * exposure

    convexity = rates.convexity + vol.vol0 * exposure_today
    convexity += panels.integral(exposure * (inflow + drift + 0.5 * covariance))
    return _AddedByRates(
        gaussian=rates.variance + panels.integral(exposure * (covariance - 2.0 * tilt)),
        mean=panels.integral(kept * (drift + covariance)),
        tilt=panels.integral(kept * (tilt - covariance)),
        convexity=convexity,
    )


def schobel_zhu_transform(
    model: SchobelZhuHybrid, starts: Array, expiries: Array
) -> tuple[Transform, Array]:
    """Return the transform under Schobel-Zhu with any correlations, and the convexity."""
    vol = model.vol
    length = expiries - starts
    variance = vol.window_variance(expiries, length)

    # The law of the volatility at the start, were rates deterministic.
    speed = _share_measure_speed(vol, starts, power=2.0)
    mean = vol.vol0 * np.exp(-speed * starts) + vol.kappa * vol.theta * decay(speed, starts)
    spread = decay(2.0 * speed, starts)
    if model.has_deterministic_rates:
        keys = window_keys(length, 0.0, variance, mean, spread)
        return independent_schobel_zhu(vol, keys), 0.0 * starts

    added = _schobel_zhu_before_start(model, speed, starts, expiries)
    after = window_panels(model, vol.kappa, starts, expiries)
    bonds = bonds_on(model, after, expiries, None)
    gaussian = added.gaussian + after.integral(bonds.variance)
    keys = window_keys(length, gaussian, variance, mean + added.mean, spread, added.tilt)
    transform = schobel_zhu_on(vol, model.is_coupled, keys, expiries, after, bonds.loads)
    return transform, added.convexity


def log_legs(
    model: HasAsset, starts: Array, expiries: Array, convexity: Array
) -> tuple[Array, Array]:
    """Return the logs of today's values of the two legs, over the spot."""
    discount = model.log_discount(expiries) - model.log_discount(starts)
    if (abs(convexity) > _MOST_EFOLDS).any():
        raise ValueError(
            f"the volatilities are too large for a start at {starts.max():g}: the value of the "
            "strike overflows"
        )
    return model.log_carry(expiries), model.log_carry(starts) + discount + convexity
