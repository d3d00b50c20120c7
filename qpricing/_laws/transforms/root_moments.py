"""How the mean and the variance of sqrt v(t) change in time, for a square-root process v.

H2 replaces the root by the Gaussian process with those moments, as in Grzelak, "Equity and Foreign
Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives". No such process has a
falling variance, so H2 gives it no noise while the true one falls.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.floors import SMALL, TINY
from qpricing.models.square_root import SquareRoot
from qpricing.models.square_root_pieces import SquareRootPieces

QUIET_SIGMA = 1e-4
"""Below this vol-of-vol the root has too little variance for its fall to matter."""

TOLERATED_FALL = 0.1
"""H2 warns if the root's variance falls by more than this share of what it rises."""

_BUMP = 1e-4  # relative, in a central difference in time: its own error is about the square
_BUMP_OF_ROOM = 0.01  # of the distance to a break, at which the rates jump
_LEAST_BUMP = 1e-9  # relative; a time still nearer to a break weighs nothing
_CANCELLING = 1e-5  # a sigma^2 over the level, below which E v - (E sqrt v)^2 loses its digits
_INHERITED = 1e-5  # Var v over (E v)^2, from earlier periods, that leaves it its digits
_LEAST_START = 1e-4  # over the process's own scale; a v0 below it counts as that, to save panels


class RootRates(NamedTuple):
    """The derivatives in time of E[sqrt v] and of Var sqrt v."""

    drift: Array
    variance_rate: Array


def matched_root(process: SquareRoot | SquareRootPieces, t: Array) -> RootRates:
    """Return the rates of change of the mean and of the variance of sqrt v(t), as in (2.76)."""
    if isinstance(process, SquareRoot):
        process = SquareRootPieces((process,))
    t = np.maximum(t, SMALL)
    kappa, theta, sigma, _ = process.at(t)
    around, gap = _neighbours(process, t)
    before, after = process.root_mean(around)
    drift = (after - before) / gap
    is_noisy = (sigma**2 > _CANCELLING * process.v0) & (sigma**2 > _CANCELLING * theta)
    # Var sqrt v = E v - (E sqrt v)^2.
    variance_rate = kappa * (theta - process.mean(t)) - (before + after) * drift
    if is_noisy is True or np.all(is_noisy):
        return RootRates(drift, variance_rate)
    # That difference may be all rounding; by the delta method, Var sqrt v is Var v / (4 E v).
    means = process.mean(around)
    variances = process.variance(around)
    is_noisy = is_noisy | (variances[0] > _INHERITED * means[0] ** 2) & (process.period(t) > 0)
    before, after = variances / (4.0 * means + TINY)
    return RootRates(drift, np.where(is_noisy, variance_rate, (after - before) / gap))


def _neighbours(process: SquareRootPieces, t: Array) -> tuple[Array, Array]:
    """Return times either side of t, and in its period, with the gap between the two."""
    if not process.breaks:
        return np.multiply.outer((1.0 - _BUMP, 1.0 + _BUMP), t), 2.0 * _BUMP * t
    edges, period = np.append(process.starts, np.inf), process.period(t)
    room = np.minimum(t - edges[period], edges[period + 1] - t)
    step = np.clip(_BUMP_OF_ROOM * room, _LEAST_BUMP * t, _BUMP * t)
    return np.array([t - step, t + step]), 2.0 * step


def may_fall(process: SquareRootPieces) -> bool:
    """Tell whether Var sqrt v may ever fall; with constant parameters, only from above theta."""
    return process.v0 > process.pieces[0].theta or not process.is_constant()


def early_efolds(process: SquareRoot, horizon: float) -> float:
    """Return how much finer than the horizon the start of E[sqrt v] is; at least 1."""
    v0, kappa, theta, sigma, _ = process
    # The rates at which the noise and the inflow outgrow v0.
    by_noise = sigma**2 / max(v0, _LEAST_START * sigma**2 * horizon, TINY)
    by_inflow = kappa * theta / max(v0, _LEAST_START * theta, TINY)
    return 1.0 + horizon * (2.0 * kappa + 4.0 * by_noise + 2.0 * by_inflow)
