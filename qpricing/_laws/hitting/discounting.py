"""Today's value of 1 paid at the first hit of a lognormal asset under Gaussian rates.

Under the measure of the bond that matures at the horizon T, a hit at t is worth P(0, T) / P(t, T).
That is P(0, t) exp(Z - Var Z / 2), where Z is the factors, less their means, times the bond's
loadings.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._laws.hitting.accuracy import REMOTE
from qpricing._laws.hitting.linear_state import LinearState, Moments
from qpricing._numerics.floors import ROUNDING, SMALL
from qpricing._numerics.gauss import gauss_hermite
from qpricing._numerics.mesh import MeshHierarchy

_WINDOW_TIMES = 257  # at which a crossing is looked at; each look narrows it up to 256 times
_SETTLED = 0.5  # a window that keeps this share of its length is as wide as the crossing itself
_MOST_LOG_VALUE = 300.0  # keeps a hit that has no mass from being worth 0 x infinity


def value_of_hits(
    state: LinearState, times: Array, moments: Moments, log_barrier: float, masses: Array
) -> float:
    """Return the value of 1 paid at hits of these masses, with moments on the half mesh ``times``.

    With one mass for each cell, the factors have their law given that x is on the barrier. With
    more, the one factor is at Gauss-Hermite nodes of that law.
    """
    middles = times[1::2]
    masses = masses.reshape(len(middles), -1)
    logs = state.model.log_discount(middles)[:, None]
    if not state.model.domestic_rates.is_deterministic:
        rates, part = state.domestic_market
        covariances = moments.covariances[1::2]
        loadings = rates.factor_loading(times[-1] - middles)
        with_x = (loadings * covariances[:, 0, part]).sum(axis=1)
        slope = with_x / np.maximum(covariances[:, 0, 0], SMALL**2)
        logs = logs + (slope * (log_barrier - moments.mean[1::2] - 0.5 * with_x))[:, None]
        if masses.shape[1] > 1:
            variance = loadings[:, 0] ** 2 * covariances[:, 1, 1]
            residual_sd = np.sqrt(np.maximum(variance - slope * with_x, 0.0))[:, None]
            nodes, _ = gauss_hermite(masses.shape[1])
            shifts = np.sign(loadings) * residual_sd * nodes
            logs = logs + shifts - 0.5 * residual_sd**2
    return float((masses * np.exp(np.minimum(logs, _MOST_LOG_VALUE))).sum())


def value_of_sure_hit(
    state: LinearState, meshes: MeshHierarchy[Moments], log_barrier: float, side: float
) -> tuple[float, float]:
    """Return the value and its error where drift forces the hit, too sharply for a mesh.

    The chance of being beyond the barrier then stands for that of having hit it. It lags by the
    time that a path spends back on the near side, variance / (2 drift^2), and the error is the
    interest over twice that time. Under stochastic rates the error is infinite.
    """
    if state.size > 1:
        return 0.0, np.inf
    from scipy.special import ndtr

    times, is_even = meshes.times(), False
    while True:
        moments = state.moments(np.append(0.0, times), "forward")
        distances = moments.distances(log_barrier, side)[1:]
        first = max(int(np.argmax(distances < REMOTE)) - 1, 0)
        last = int(np.argmax(distances < -REMOTE)) or len(times) - 1
        length = times[last] - times[first]
        is_settled = is_even and length > _SETTLED * (times[-1] - times[0])
        if is_settled or length <= _WINDOW_TIMES * ROUNDING * times[last]:
            break
        times, is_even = np.linspace(times[first], times[last], _WINDOW_TIMES), True
    window = slice(first, last + 1)
    times, steps = times[window], np.diff(times[window])
    discounts = np.exp(state.model.log_discount(times))
    value = np.diff(ndtr(-distances[window])) @ (0.5 * (discounts[1:] + discounts[:-1]))
    changes = abs(np.diff(discounts))
    if not is_settled:
        return float(value), float(changes.sum())
    drift = (side * np.diff(moments.mean[1:][window]) / steps).min()
    lag = state.peak_variance / drift**2 if drift > 0.0 else np.inf
    # The trapezoid rule errs by less than a second difference.
    return float(value), float(
        min(lag / steps[0], len(steps)) * changes.max() + abs(np.diff(discounts, 2)).max()
    )
