"""How the mean and the variance of sqrt v(t) change in time, for a square-root process v.

H2 replaces the root by the Gaussian process with those moments, as in Grzelak, "Equity and Foreign
Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives". No such process has a
falling variance, so H2 gives it no noise while the true one falls.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.exponentials import decay
from qpricing._numerics.floors import SMALL, TINY
from qpricing.models.square_root import SquareRoot

QUIET_SIGMA = 1e-4
"""Below this vol-of-vol the root has too little variance for its fall to matter."""

TOLERATED_FALL = 0.1
"""H2 warns if the root's variance falls by more than this share of what it rises."""

_BUMP = 1e-4  # relative, in a central difference in time: its own error is about the square
_CANCELLING = 1e-5  # a sigma^2 over the level, below which E v - (E sqrt v)^2 loses its digits
_LEAST_START = 1e-4  # over the process's own scale; a v0 below it counts as that, to save panels


class RootRates(NamedTuple):
    """The derivatives in time of E[sqrt v] and of Var sqrt v."""

    drift: Array
    variance_rate: Array


def matched_root(process: SquareRoot, t: Array) -> RootRates:
    """Return the rates of change of the mean and of the variance of sqrt v(t), as in (2.76)."""
    t = np.maximum(t, SMALL)
    v0, kappa, theta, sigma, _ = process
    around = np.multiply.outer((1.0 - _BUMP, 1.0 + _BUMP), t)
    gap = 2.0 * _BUMP * t
    before, after = process.root_mean(around)
    drift = (after - before) / gap
    if sigma**2 > _CANCELLING * max(v0, theta):
        # Var sqrt v = E v - (E sqrt v)^2.
        drift_of_v = kappa * (theta - v0) * np.exp(-kappa * t)
        return RootRates(drift, drift_of_v - (before + after) * drift)
    # That difference would be all rounding; by the delta method, Var sqrt v is Var v / (4 E v).
    span = decay(kappa, around)
    kept = v0 * np.exp(-kappa * around)
    gained = kappa * theta * span
    variance_of_v = sigma**2 * span * (kept + 0.5 * gained)
    before, after = variance_of_v / (4.0 * (kept + gained) + TINY)
    return RootRates(drift, (after - before) / gap)


def early_efolds(process: SquareRoot, horizon: float) -> float:
    """Return how much finer than the horizon the start of E[sqrt v] is; at least 1."""
    v0, kappa, theta, sigma, _ = process
    # The rates at which the noise and the inflow outgrow v0.
    by_noise = sigma**2 / max(v0, _LEAST_START * sigma**2 * horizon, TINY)
    by_inflow = kappa * theta / max(v0, _LEAST_START * theta, TINY)
    return 1.0 + horizon * (2.0 * kappa + 4.0 * by_noise + 2.0 * by_inflow)
