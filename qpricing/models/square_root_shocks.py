"""How closely the normal of Andersen's step may follow the Brownian increment.

The step is that of Andersen, "Efficient simulation of the Heston stochastic volatility model". It
is a monotone function of its normal. Near 0 the true step is tied more loosely to the increment,
so using one for the other overstates the covariance with an asset. The correlation that restores
it is found for dv = shape dt + sqrt(2 v) dW over a unit of time, to which any short step scales.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.sqrt_mean import sqrt_mean
from qpricing._numerics.gauss import gauss_legendre

_TABLE_CELLS = 64  # of linear interpolation; each costs a quadrature whenever a scheme is built
_LEAST_START = 1e-9  # keeps the step's mean above 0 where the shape is 0
_TIME_NODES = 16  # of Gauss's rule in sqrt(t), in which E[sqrt v(t)] is smooth even from v = 0
_SLOW_SPEED = 1e-12  # with a level of shape / speed, mean reversion is a constant drift
_CRITICAL_PSI = 1.5  # Andersen's switch in variance / mean^2, as in SquareRootStep

# The trapezoid rule for the exponential branch. Its mass at 0 is at least 1/5, so it is 0 below
# the lowest normal; the density is below rounding beyond the highest.
_LOWEST_NORMAL, _HIGHEST_NORMAL = -1.0, 9.0
_NORMAL_CELLS = 250
_NORMAL_SPACING = (_HIGHEST_NORMAL - _LOWEST_NORMAL) / _NORMAL_CELLS


def shock_correlations(shape: float) -> Array:
    """Return the correlation that Andersen's normal must have with the Brownian increment.

    It is tabulated as ``Loosen`` wants it: at equal steps of 1 / (1 + sqrt(v)) from 0 to 1, where
    v is the step's start. The first entry, for an infinite v, is 1.
    """
    positions = np.linspace(0.0, 1.0, _TABLE_CELLS + 1)[1:]
    starts = (1.0 / positions - 1.0) ** 2 + _LEAST_START
    mean = shape + starts
    variance = shape + 2.0 * starts
    stepped = np.where(
        variance > _CRITICAL_PSI * mean**2,
        _exponential_covariance(mean, variance),
        _quadratic_covariance(mean, variance),
    )
    return np.append(1.0, np.minimum(_true_covariance(shape, starts) / stepped, 1.0))


def _true_covariance(shape: float, starts: Array) -> Array:
    """Return Cov(v(1), W(1)), the integral of E[sqrt(2 v(t))] dt, with t = u^2 and dt = 2 u du."""
    u, weights = gauss_legendre(_TIME_NODES)
    level = (1.0 / _SLOW_SPEED) * shape
    root_means = [sqrt_mean(v, _SLOW_SPEED, level, math.sqrt(2.0), u**2) for v in starts]
    return math.sqrt(8.0) * np.dot(root_means, u * weights)


def _quadratic_covariance(mean: Array, variance: Array) -> Array:
    """Return Cov(a (b + Z)^2, Z) = 2 a b, for the a and b that give these moments."""
    a_b_squared = np.sqrt(np.maximum(mean**2 - 0.5 * variance, 0.0))
    return np.sqrt(2.0 * variance * a_b_squared / (mean + a_b_squared))


def _exponential_covariance(mean: Array, variance: Array) -> Array:
    """Return the covariance with Z of scale max(log((1 - p) / N(-Z)), 0), with these moments."""
    scale = 0.5 * (mean + variance / mean)
    log_positive = np.log(mean / scale)  # of 1 - p, the chance to end above 0
    z = np.linspace(_LOWEST_NORMAL, _HIGHEST_NORMAL, _NORMAL_CELLS + 1)
    log_tails = np.log([0.5 * math.erfc(x / math.sqrt(2.0)) for x in z.tolist()])
    weights = _NORMAL_SPACING * z * np.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
    return scale * np.dot((log_positive[:, None] - log_tails).clip(0.0), weights)
