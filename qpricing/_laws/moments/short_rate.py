"""The few moments of a one-factor short rate that moment matching needs.

With L the integral of the rate over a window, B its Brownian motion weighted by the shape of the
asset's volatility, and P the bond, a row of moments holds E[L] + log P, Var[L], Cov[B, L], and
the drift that the forward measure gives B.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._kernels.options import moment_matching
from qpricing._laws.cir_hybrid import rate_rule
from qpricing._numerics.exponentials import decay
from qpricing._numerics.floors import SMALL, TINY
from qpricing._numerics.time_rules import time_rule
from qpricing.models.piecewise import Piecewise, breaks_of, integral_of, value_at
from qpricing.models.protocols import HasGaussianRates, HasRateDrivers, HasSquareRootRate
from qpricing.models.square_root import SqrtMean

_MEAN, _VARIANCE, _COVARIANCE, _DRIFT = _COLUMNS = range(4)  # of a row of moments


def mean_vol(sigma: float | Piecewise, starts: Floats, ends: Array) -> Array:
    """Return the root mean square of a volatility over each window."""
    if not isinstance(sigma, Piecewise):
        return np.full(len(ends), sigma)
    variance = integral_of(sigma, ends, 2.0) - integral_of(sigma, starts + 0.0 * ends, 2.0)
    return np.sqrt(np.maximum(variance, 0.0) / np.maximum(ends - starts, TINY))


def _vol_weighted(
    values: Array, sigma: float | Piecewise, start: float, t: Array, ends: Array
) -> Array:
    """Weight values at times t after ``start`` by the volatility over its root mean square."""
    if not isinstance(sigma, Piecewise):
        return values
    mean = mean_vol(sigma, start, start + ends)[:, None]
    shape = value_at(sigma, start + t) / np.maximum(mean, TINY)
    return values * np.where(mean > 0.0, shape, 1.0)


def cir_moments(
    rates: HasSquareRootRate,
    sigma: float | Piecewise,
    start: float,
    tenors: Array,
    sqrt_mean: SqrtMean | None,
) -> tuple[Array, Array]:
    """Return moments from ``start``, where the rate is put at its mean, and the unshifted bonds.

    With no ``sqrt_mean``, the root of the rate's mean stands for the mean of its root.
    """
    process = rates.process
    if start:
        process = process._replace(v0=float(process.mean(np.array(start))))
    t, weights = rate_rule(rates, tenors, [b - start for b in breaks_of(sigma) if b > start])
    roots = process.root_mean(t, sqrt_mean) if sqrt_mean else np.sqrt(process.mean(t))
    moments = moment_matching.cir_moments(
        process, tenors, t, weights, _vol_weighted(roots, sigma, start, t, tenors)
    )
    a, b = rates.unshifted_coefficients(tenors)
    log_bonds = a - b * process.v0
    moments[:, _MEAN] += log_bonds
    return moments, log_bonds


def _cir_window(
    rates: HasSquareRootRate,
    sigma: float | Piecewise,
    rho: float,
    start: float,
    ends: Array,
    sqrt_mean: SqrtMean,
) -> tuple[Array, Array]:
    """Return ``window_moments`` for a CIR rate."""
    moments, unshifted = cir_moments(rates, sigma, start, ends - start, sqrt_mean)
    if not start:
        return moments, rates.log_discount(ends) if rates.is_shifted else unshifted
    # Antonelli's (32): under the asset's measure the rate is taken as CIR with another level.
    r0, kappa, theta, eta, _ = rates.process
    drift = rho * eta * math.sqrt(r0) * float(integral_of(sigma, np.array(start))) / start
    # The mean of exp(a - b r(start)), by the Laplace transform of that rate.
    a, b = rates.bond_coefficients(start, ends)
    load = b * decay(kappa, start)
    tilt = 0.5 * eta**2 * load + SMALL
    log_bonds = a - (kappa * theta + drift) * load * np.log1p(tilt) / tilt
    log_bonds -= b * r0 * math.exp(-kappa * start) / (1.0 + tilt)
    moments[:, _MEAN] += (
        log_bonds - unshifted - rates.shift_integral(start) + rates.shift_integral(ends)
    )
    return moments, log_bonds


def _gaussian_window(
    rates: HasGaussianRates, sigma: float | Piecewise, rho: float, start: float, ends: Array
) -> tuple[Array, Array]:
    """Return ``window_moments`` for a Gaussian rate, as integrals of its bonds' volatilities."""
    log_bonds = rates.log_discount(ends) - rates.log_discount(np.array(start))
    moments = np.zeros((len(ends), len(_COLUMNS)))
    if rates.is_deterministic:
        return moments, log_bonds
    breaks = (*rates.breaks, *breaks_of(sigma))
    speed = 2.0 * rates.bond_vol_speed  # that of a squared volatility
    later = [b - start for b in breaks if b > start]
    t, weights = time_rule(ends - start, breaks=later, late=speed)
    vol = rates.bond_vols(start + t, ends[:, None])[..., 0]
    variance = (vol * vol * weights).sum(axis=1)
    covariance = (_vol_weighted(vol, sigma, start, t, ends - start) * weights).sum(axis=1)
    moments[:, _MEAN] = 0.5 * variance
    moments[:, _VARIANCE] = variance
    moments[:, _COVARIANCE] = covariance
    moments[:, _DRIFT] = -covariance
    if start:  # the forward bond moves until then
        t, weights = time_rule(np.array([start]), breaks=breaks, late=speed)
        start_vol = rates.bond_vols(t, start)[..., 0]
        forward_vol = rates.bond_vols(t, ends[:, None])[..., 0] - start_vol
        asset_vol = rho * value_at(sigma, t)  # on the rate's driver
        # The risk-neutral mean of the log bond at ``start`` lies ``convexity`` below the log of
        # today's forward bond, and log P lies ``lift`` above that mean.
        lift = (forward_vol * (0.5 * forward_vol - asset_vol) * weights).sum(axis=1)
        convexity = (forward_vol * (0.5 * forward_vol + start_vol) * weights).sum(axis=1)
        moments[:, _MEAN] += lift
        log_bonds = log_bonds + lift - convexity
    return moments, log_bonds


def window_moments(
    rates: HasRateDrivers,
    sigma: float | Piecewise,
    rho: float,
    start: float,
    ends: Array,
    sqrt_mean: SqrtMean,
) -> tuple[Array, Array]:
    """Return the moments for windows with one start, and the logs of their bonds P.

    Each P is the mean of the bond at ``start`` with the asset as numeraire.
    """
    if isinstance(rates, HasSquareRootRate):
        return _cir_window(rates, sigma, rho, start, ends, sqrt_mean)
    assert isinstance(rates, HasGaussianRates)
    return _gaussian_window(rates, sigma, rho, start, ends)
