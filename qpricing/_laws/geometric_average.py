"""The geometric average of a Black-Scholes asset under Gaussian rates, which is lognormal."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import blocks
from qpricing._laws.forward_vol import panel_breaks, rates_speed
from qpricing._numerics.gauss import gauss_panels
from qpricing.models.piecewise import integral_of, value_at
from qpricing.models.protocols import LognormalHybrid
from qpricing.models.vol.base import SPOT_DRIVER

_NODES = 10  # of Gauss's rule on a panel
_FEW_NODES, _SHORT_EFOLDS = 4, 0.05  # are as exact on panels of at most so many e-folds
_LAST_EFOLDS = 2.0  # in the panel before a fixing; each earlier one is twice as long
_LEAST_SPEED = 0.2  # a year; a bond's volatility bends even if it does not decay


def geometric_law(model: LognormalHybrid, times: Array) -> tuple[float, float]:
    """Return the average's mean and its log's variance, under the last time's forward measure."""
    log_forward = (model.log_carry(times) - model.log_discount(times)).mean()
    if model.has_deterministic_rates:
        variances = integral_of(model.vol.deterministic_vol, times, 2.0)
        later = np.arange(len(times), 0, -1) / len(times)  # the share of fixings from each on
        drift = -0.5 * float(variances.mean())
        variance = float(np.diff(variances, prepend=0.0) @ later**2)
    else:
        drift, variance = _with_rates(model, times)
    return model.spot * math.exp(log_forward + drift + 0.5 * variance), max(variance, 0.0)


def _time_rule(model: LognormalHybrid, times: Array) -> tuple[Array, Array]:
    """Return nodes and weights up to the last time, on panels that shrink towards each fixing."""
    speed, gaps = max(rates_speed(model), _LEAST_SPEED), np.diff(times, prepend=0.0)
    efolds = speed * gaps.max()
    doublings = math.ceil(math.log2(max(efolds / _LAST_EFOLDS, 1.0)))
    lags = _LAST_EFOLDS / speed * 2.0 ** np.arange(doublings)
    graded = (times[:, None] - lags)[lags < gaps[:, None]]
    edges = np.concatenate([[0.0], times, graded, panel_breaks(model, times)])
    count = _FEW_NODES if efolds < _SHORT_EFOLDS else _NODES
    nodes, weights = gauss_panels(np.unique(edges.clip(max=times[-1])), count)
    return nodes.ravel(), weights.ravel()


def _with_rates(model: LognormalHybrid, times: Array) -> tuple[float, float]:
    """Return the mean and the variance of the average log of each fixing over its forward.

    The forward for T has the volatility v = sigma + b_domestic(t, T) - b_foreign(t, T). Under the
    measure of the last time L its log drifts by -v . (v / 2 + b_domestic(t, L) - b_domestic(t, T)).
    """
    home, away = model.domestic_rates, model.foreign_rates
    correlation = model.driver_correlation[SPOT_DRIVER:, SPOT_DRIVER:]
    domestic = slice(1, 1 + len(model.domestic_drivers))
    nodes, weights = _time_rule(model, times)
    drift = variance = 0.0
    for some in blocks(len(nodes), len(times) * len(correlation)):
        t = nodes[some, None]
        fixings = times[times > t[0]]
        is_ahead, due = fixings > t, np.maximum(fixings, t)
        vols = np.empty((*due.shape, len(correlation)))
        vols[..., 0] = is_ahead * value_at(model.vol.deterministic_vol, t)
        vols[..., domestic] = home.bond_vols(t, due)
        vols[..., domestic.stop :] = -away.bond_vols(t, due)

        tilts = 0.5 * vols
        tilts[..., domestic] += vols[:, -1:, domestic] - vols[..., domestic]
        drift -= weights[some] @ np.einsum("tfi,tfi->t", vols @ correlation, tilts) / len(times)
        mean = vols.sum(axis=1) / len(times)
        variance += weights[some] @ ((mean @ correlation) * mean).sum(axis=1)
    return drift, variance
