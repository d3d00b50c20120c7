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
from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import ApproximationError
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.hybrid_transforms import GaussianRootTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import rates_speed
from qpricing._laws.transforms.gaussian_root import (
    bonds_on,
    schobel_zhu_on,
    window_keys,
    window_panels,
)
from qpricing._laws.transforms.heston import NO_VARIANCE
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
)
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER

_MOST_EFOLDS = 40.0  # of growth in the volatility before the start, with the asset as numeraire


class _Before(NamedTuple):
    """What rates do before the start; all but the first two are given at the panels' nodes.

    Attributes
    ----------
    variance, convexity
        Of the log of the first leg over the second, and the log of the second's own factor.
    asset
        The rate at which that factor grows, per unit of the asset's volatility.
    drift, tilt
        The drift of the volatility's driver is drift + z tilt under the transform's weight.
    """

    variance: Array
    convexity: Array
    asset: Array
    drift: Array
    tilt: Array


def _before(model: GaussianHybrid, panels: Panels, starts: Array, expiries: Array) -> _Before:
    home, away = model.domestic_rates, model.foreign_rates
    ends = starts[:, None, None], expiries[:, None, None]
    (near, far), (foreign_near, foreign_far) = (
        [rates.bond_vols(panels.times, end) for end in ends] for rates in (home, away)
    )
    bond = np.concatenate([far - near, 0.0 * foreign_near], axis=-1)
    ratio = np.concatenate([far - near, foreign_near - foreign_far], axis=-1)
    forward = np.concatenate([near, -foreign_near], axis=-1)
    second = np.concatenate([near - far, -foreign_near], axis=-1)
    rates, ties = model.driver_correlation[2:, 2:], model.driver_correlation[2:]
    return _Before(
        panels.integral(((ratio @ rates) * ratio).sum(axis=-1)),
        -panels.integral(((bond @ rates) * forward).sum(axis=-1)),
        -bond @ ties[:, SPOT_DRIVER],
        second @ ties[:, VOL_DRIVER],
        ratio @ ties[:, VOL_DRIVER],
    )


def lognormal_terms(
    model: GaussianHybrid, sigma: float | Piecewise, starts: Array, expiries: Array
) -> tuple[Array, Array]:
    """Return the variance of the ratio of the legs, and the convexity."""
    efolds = rates_speed(model) * expiries.max()
    after = lay_panels(starts, expiries, model.breaks, efolds)
    vol = value_at(sigma, after.times)
    if model.has_deterministic_rates:
        return after.integral(vol**2), 0.0 * starts
    bonds = bonds_on(model, after, expiries, None)
    variance = after.integral(bonds.variance + vol * (vol + 2.0 * bonds.loads[..., 0]))
    panels = lay_panels(0.0, starts, model.breaks, efolds)
    early = _before(model, panels, starts, expiries)
    convexity = early.convexity + panels.integral(early.asset * value_at(sigma, panels.times))
    return np.maximum(variance + early.variance, 0.0), convexity


def lognormal_transform(
    model: LognormalHybrid, starts: Array, expiries: Array
) -> tuple[Transform, Array]:
    variance, convexity = lognormal_terms(model, model.vol.deterministic_vol, starts, expiries)
    return HestonTransform(NO_VARIANCE, expiries, variance), convexity


def _speed(vol: SquareRoot | HasGaussianVol, starts: Array, times: float) -> float:
    """Return the speed of mean reversion with the asset as numeraire."""
    speed = vol.kappa - vol.rho * vol.sigma
    if -times * speed * starts.max() > _MOST_EFOLDS:
        raise ApproximationError(
            f"with rho * sigma above kappa the forward transform overflows at "
            f"start={starts.max():g}; use MonteCarlo()"
        )
    return speed


def heston_transform(
    model: HestonHybrid, starts: Array, expiries: Array
) -> tuple[Transform, Array]:
    process, length = model.vol.variance_process, expiries - starts
    gaussian, convexity = lognormal_terms(model, 0.0, starts, expiries)
    speed = _speed(process, starts, 1.0)
    spread, mean = decay(speed, starts), math.sqrt(process.v0) * np.exp(-0.5 * speed * starts)
    span = decay(process.kappa, length)
    variance = process.mean(starts) * span + process.theta * np.maximum(length - span, 0.0)
    keys = window_keys(length, gaussian, variance, mean, spread)
    return GaussianRootTransform(process, 0.0, 0.0, keys), convexity


def schobel_zhu_transform(
    model: SchobelZhuHybrid, starts: Array, expiries: Array
) -> tuple[Transform, Array]:
    vol, length = model.vol, expiries - starts
    speed, level = _speed(vol, starts, 2.0), vol.kappa * vol.theta
    mean = vol.vol0 * np.exp(-speed * starts) + level * decay(speed, starts)
    spread, variance = decay(2.0 * speed, starts), vol.window_variance(expiries, length)
    if model.has_deterministic_rates:
        keys = window_keys(length, 0.0, variance, mean, spread)
        return schobel_zhu_on(model, keys, expiries, None, None), 0.0 * starts
    # Growth, unlike decay, needs short panels throughout.
    even = np.linspace(0.0, starts.max(), 2 + int(max(-speed, 0.0) * starts.max())).tolist()
    efolds = (rates_speed(model) + 2.0 * abs(speed)) * starts.max()
    panels = lay_panels(0.0, starts, [*model.breaks, *even], efolds)
    early = _before(model, panels, starts, expiries)
    # The convexity is linear in the volatility's path, so it is Gaussian jointly with its end.
    reach, whole = decayed_integral(panels, early.asset, speed)
    shift, tilt = vol.sigma * early.drift, vol.sigma * early.tilt
    noise = vol.sigma**2 * reach
    convexity = early.convexity + vol.vol0 * whole
    convexity += panels.integral(reach * (level + shift + 0.5 * noise))
    kept = np.exp(-speed * (starts[:, None, None] - panels.times))
    after = window_panels(model, vol.kappa, starts, expiries)
    bonds = bonds_on(model, after, expiries, None)
    gaussian = early.variance + panels.integral(reach * (noise - 2.0 * tilt))
    keys = window_keys(
        length,
        gaussian + after.integral(bonds.variance),
        variance,
        mean + panels.integral(kept * (shift + noise)),
        spread,
        panels.integral(kept * (tilt - noise)),
    )
    return schobel_zhu_on(model, keys, expiries, after, bonds.loads), convexity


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


def log_moment_at_start(process: SquareRoot, start: Any, constant: Any, load: Any) -> Any:
    """Return log E[exp(constant + load r(start))] for a load with no positive real part."""
    r0, kappa, theta, sigma, _ = process
    span = decay(kappa, start)
    lift = -0.5 * sigma**2 * span * load + 1e-30
    ratio = np.where(abs(lift) < 1e-5, 1.0 - lift / 2.0 + lift**2 / 3.0, np.log1p(lift) / lift)
    return constant + load * (
        kappa * theta * span * ratio + r0 * np.exp(-kappa * start) / (1 + lift)
    )
