"""Transforms of Black-Scholes and Heston assets with a CIR rate.

"h1" and "h2" are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives", appendix 2.A.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.errors import warn
from qpricing._kernels.transforms.cir import CirTransform, LinearTransform
from qpricing._kernels.transforms.cir_h2 import H2Transform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.cir_hybrid import rate_rule, spot_correlation
from qpricing._laws.transforms.gaussian_root import matched_root
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing._laws.transforms.root_pde import RootEquation
from qpricing.models.piecewise import integral_of, value_at
from qpricing.models.protocols import (
    HasDeterministicVol,
    HasSquareRootVariance,
    HestonCirHybrid,
    LognormalCirHybrid,
)
from qpricing.models.square_root import SqrtMean, SquareRoot
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER

AffineCirHybrid: TypeAlias = LognormalCirHybrid | HestonCirHybrid

_H2_STEPS = 48  # of the finest of three meshes


def affine_terms(model: AffineCirHybrid, expiries: Array) -> tuple[Any, ...]:
    """Return the arguments of a CirTransform."""
    rates, vol = model.domestic_rates, model.vol
    return (
        vol.variance_process if isinstance(vol, HasSquareRootVariance) else NO_VARIANCE,
        expiries,
        vol.mean_variance(expiries) if isinstance(vol, HasDeterministicVol) else None,
        rates.process,
        rates.unshifted_log_discount(expiries),
        *(model.driver_correlation[(SPOT_DRIVER, VOL_DRIVER), 2] * model.is_coupled).tolist(),
    )


def affine_transform(model: AffineCirHybrid, expiries: Array) -> Transform:
    return CirTransform(*affine_terms(model, expiries))


def _rule(model: AffineCirHybrid, expiries: Array) -> tuple[Array, Array, Array]:
    """Return quadrature times, their weights, and those times any deterministic volatility."""
    if isinstance(model.vol, HasSquareRootVariance):
        t, weights = rate_rule(
            model.domestic_rates, expiries, speed=0.5 * model.vol.variance_process.kappa, count=20
        )
        return t, weights, weights
    t, weights = rate_rule(model.domestic_rates, expiries, model.vol.breaks)
    return t, weights, weights * value_at(model.vol.deterministic_vol, t)


def h1_transform(model: AffineCirHybrid, expiries: Array, sqrt_mean: SqrtMean) -> Transform:
    t, _, weights = _rule(model, expiries)
    weights = weights * model.domestic_rates.process.root_mean(t, sqrt_mean)
    if isinstance(model.vol, HasSquareRootVariance):
        weights *= model.vol.variance_process.root_mean(t, sqrt_mean)
    return LinearTransform(affine_terms(model, expiries), t, weights)


def weighted_transform(model: AffineCirHybrid, expiries: Array) -> Transform:
    t, widths, weights = _rule(model, expiries)
    return LinearTransform(affine_terms(model, expiries), t, weights, widths)


def _turns(process: SquareRoot, horizon: float) -> list[float]:
    """Return the times at which the variance of the root starts or stops falling.

    H2 takes the root as having no noise while it falls, which happens only from above theta.
    """
    if process.v0 <= process.theta or process.sigma < 1e-4 or not horizon:
        return []
    t = horizon * np.linspace(1e-3, 1.0, 65) ** 2
    rate = matched_root(process, t)[1]
    if -rate.clip(max=0.0) @ t**0.5 > 0.1 * rate.clip(0.0) @ t**0.5:
        warn(
            f"approximation='h2' cannot follow the falling variance of a root, here from a start "
            f"of {process.v0:g} above theta={process.theta:g}; check it against MonteCarlo()"
        )
    turns = []
    for i in np.flatnonzero(np.diff(rate < 0.0))[:2].tolist():
        near = np.linspace(t[i], t[i + 1], 33)
        rates = matched_root(process, near)[1]
        turns.append(float(np.interp(0.0, rates * np.sign(rates[-1]), near)))
    return turns


def h2_transform(model: HestonCirHybrid, expiries: Array) -> Transform:
    """Steps crowd at the ends of each smooth stretch; the roots change by their exact moments."""
    processes, column = (
        (model.vol.variance_process, model.domestic_rates.process),
        expiries[:, None],
    )
    turns = [t for process in processes for t in _turns(process, float(expiries[-1]))]
    edges = np.minimum(column, [np.inf, *sorted(turns, reverse=True), 0.0])[..., None]
    left = np.cos(np.arange(_H2_STEPS) * (0.5 * np.pi / _H2_STEPS)) ** 2
    t = (edges[:, 1:] + (edges[:, :-1] - edges[:, 1:]) * left).reshape(len(expiries), -1)
    t = np.hstack([t, 0.0 * column])
    roots = [process.root_mean(t) for process in processes]
    spreads = [process.mean(t) - root**2 for process, root in zip(processes, roots, strict=True)]
    nodes = np.stack([t, *roots, *spreads], axis=-1)
    meshes = []
    for mesh in (nodes[:, ::4], nodes[:, ::2], nodes):
        rises = mesh[:, :-1] - mesh[:, 1:]
        rises[..., 3:] = np.sqrt(rises[..., 3:].clip(0.0) / rises[..., :1].clip(1e-12))
        remaining = column[..., None] - mesh[:, 1:, :1] - 0.5 * rises[..., :1]
        meshes.append(np.concatenate([remaining, rises], axis=-1))
    ends = np.cumsum([mesh.shape[1] for mesh in meshes])
    shares = np.array([1.0, -20.0, 64.0]) / 45.0
    return H2Transform(affine_terms(model, expiries), np.hstack(meshes), ends, shares)


def lognormal_equation(model: LognormalCirHybrid, expiry: float) -> RootEquation:
    rates, sigma, end = model.domestic_rates, model.vol.deterministic_vol, np.array(expiry)
    variance, log_bond = integral_of(sigma, end, 2.0), rates.unshifted_log_discount(end)
    load = spot_correlation(model) * rates.process.sigma

    def affine(z: ComplexArray) -> tuple[Any, Any, Any]:
        return (z - 1.0) * (0.5 * variance * z + log_bond), z - 1.0, 0.0

    def rooted(t: Array, z: ComplexArray) -> tuple[Any, Any]:
        return 0.0, load * value_at(sigma, t[:, None]) * z

    return RootEquation(rates.process, expiry, affine, rooted, model.vol.breaks)
