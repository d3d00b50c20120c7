"""Transforms in which the root of the variance is Gaussian: Schobel-Zhu's model, and H2.

Equation numbers are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives". Both serve any Gaussian rates, for equity and FX alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn
from qpricing._kernels.transforms.hybrid_transforms import NODES, GaussianRootTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import ForwardVol, forward_vol, rates_speed
from qpricing._numerics.exponentials import decay
from qpricing._numerics.gauss import partial_sums
from qpricing._numerics.panels import Panels, lay_panels
from qpricing.models.protocols import (
    BondVolHybrid,
    GaussianHybrid,
    HasGaussianVol,
    HestonHybrid,
    HybridAsset,
    SchobelZhuHybrid,
)
from qpricing.models.square_root import SquareRoot

LAYER = 20.0  # e-folds of the Riccati solution over an expiry, at the largest u that matters
_BUMP = 1e-4  # relative, in the difference quotient of E[sqrt v]


def window_panels(
    model: BondVolHybrid,
    kappa: float,
    starts: Array | float,
    ends: Array,
    early: float = 0.0,
    kinks: Sequence[float] = (),
) -> Panels:
    """Return panels that resolve the rates, and the Riccati solution of a speed ``kappa``."""
    speed = rates_speed(model) + 2.0 * kappa
    late = LAYER + speed * (ends - starts).max()
    return lay_panels(starts, ends, (*model.breaks, *kinks), late, early)


def early_efolds(process: SquareRoot, horizon: float) -> float:
    """Return how much finer than the horizon the start of E[sqrt v] is; at least 1."""
    start = process.sigma**2 / max(process.v0, 1e-4 * process.sigma**2 * horizon, 1e-300)
    level = process.kappa * process.theta / max(process.v0, 1e-4 * process.theta, 1e-300)
    return 1.0 + horizon * (2.0 * process.kappa + 4.0 * start + 2.0 * level)


def bonds_on(
    model: GaussianHybrid, panels: Panels, expiries: Array, maturities: Array | None
) -> ForwardVol:
    """Return the Gaussian rates' covariances at the nodes."""
    due = None if maturities is None else maturities[:, None, None]
    return forward_vol(model, panels.times, expiries[:, None, None], due)


def window_keys(
    length: Array, gaussian: Any, variance: Any, mean: Any, spread: Any = 0.0, tilt: Any = 0.0
) -> Array:
    """Return the ``keys`` of a GaussianRootTransform, given the asset's own mean variance."""
    keys = np.empty((6, len(length)))
    keys[0], keys[1], keys[2], keys[3], keys[4] = length, gaussian, spread, mean, tilt
    keys[5] = variance + abs(gaussian)
    return keys.T.copy()


def _nodes(panels: Panels, ends: Array, loads: Array, drift: Any, noise: Any) -> Array:
    """Return the ``nodes`` of a GaussianRootTransform."""
    nodes = np.empty((*panels.times.shape, 7))
    forward = nodes[:, ::-1, ::-1]
    forward[..., 0], forward[..., 1] = ends[:, None, None] - panels.times, panels.weights
    forward[..., 2:5], forward[..., 5], forward[..., 6] = loads, drift, noise
    return nodes.reshape(len(ends), -1, 7)


def schobel_zhu_on(
    model: HybridAsset, keys: Array, ends: Array, panels: Panels | None, loads: Array | None
) -> Transform:
    """Return the transform, given the rates' covariances at the nodes if there are any."""
    vol = model.vol
    assert isinstance(vol, HasGaussianVol)
    level = vol.kappa * vol.theta
    if panels is None or loads is None or not model.is_coupled:
        return GaussianRootTransform(vol.squared_process, vol.kappa, level, keys)
    nodes = _nodes(panels, ends, loads, level, vol.sigma)
    return GaussianRootTransform(
        vol.squared_process, vol.kappa, level, keys, nodes, partial_sums(NODES)
    )


def schobel_zhu_transform(
    model: SchobelZhuHybrid, expiries: Array, maturities: Array | None = None
) -> Transform:
    """Return the exact transform (Lemma 1.3.1)."""
    variance = model.vol.mean_variance(expiries)
    if model.has_deterministic_rates:
        keys = window_keys(expiries, 0.0, variance, model.vol.vol0)
        return schobel_zhu_on(model, keys, expiries, None, None)
    panels = window_panels(model, model.vol.kappa, 0.0, expiries)
    bonds = bonds_on(model, panels, expiries, maturities)
    keys = window_keys(expiries, panels.integral(bonds.variance), variance, model.vol.vol0)
    return schobel_zhu_on(model, keys, expiries, panels, bonds.loads)


def matched_root(process: SquareRoot, t: Array) -> tuple[Array, Array]:
    """Return the rates of change of the mean and of the variance of sqrt v(t), as in (2.76)."""
    t = np.maximum(t, 1e-100)
    v0, kappa, theta, sigma, _ = process
    pair = np.multiply.outer((1.0 - _BUMP, 1.0 + _BUMP), t)
    before, after = process.root_mean(pair)
    drift = (after - before) / (2.0 * _BUMP * t)
    if sigma**2 > 1e-5 * max(v0, theta):
        return drift, kappa * (theta - v0) * np.exp(-kappa * t) - (before + after) * drift
    # That difference would be all rounding; here Var sqrt v is Var v / (4 E v).
    span = decay(kappa, pair)
    kept, gained = v0 * np.exp(-kappa * pair), kappa * theta * span
    before, after = sigma**2 * span * (kept + 0.5 * gained) / (4.0 * (kept + gained) + 1e-300)
    return drift, (after - before) / (2.0 * _BUMP * t)


def _peak(process: SquareRoot, horizon: float) -> list[float]:
    """Return times that close in on the peak of Var sqrt v, where H2's noise ends like a root."""
    if process.v0 <= process.theta or not horizon:
        return []
    t = np.geomspace(1e-6 * horizon, horizon, 32)
    for _ in range(4):
        falling = int(np.argmax(matched_root(process, t)[1] < 0.0))
        if not falling:
            return []
        t = np.linspace(t[falling - 1], t[falling], 32)
    return (t[0] * np.array([0.75, 0.95, 0.995, 1.0])).tolist()


def h2_transform(
    model: HestonHybrid, expiries: Array, maturities: Array | None = None
) -> Transform:
    """Return the transform of Lemma 2.4.2."""
    process, horizon = model.vol.variance_process, expiries.max()
    early, kinks = early_efolds(process, horizon), _peak(process, horizon)
    panels = window_panels(model, process.kappa, 0.0, expiries, early, kinks)
    bonds = bonds_on(model, panels, expiries, maturities)
    drift, spreading = matched_root(process, panels.times)
    kept = np.maximum(spreading, 0.0)
    if kinks and process.sigma > 1e-4:
        lost = panels.integral(kept - spreading)
        if (lost > 0.1 * panels.integral(kept) + 1e-9).any():
            warn(
                "approximation='h2' cannot follow a variance of sqrt(v) that falls, as it does "
                "here because v0 is above theta; 'weighted' is more accurate"
            )
    variance = panels.integral(process.mean(panels.times))
    keys = window_keys(expiries, panels.integral(bonds.variance), variance, process.v0**0.5)
    nodes = _nodes(panels, expiries, bonds.loads, drift, np.sqrt(kept))
    return GaussianRootTransform(process, 0.0, 0.0, keys, nodes, partial_sums(NODES))
