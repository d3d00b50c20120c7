"""Transforms of Heston and Black-Scholes assets with Gaussian or deterministic rates.

One transform serves H1-HW, AH-Gn++ and FX-HHW1 (Grzelak, "Equity and Foreign Exchange Hybrid
Models for Pricing Long-Maturity Financial Derivatives", chapters 2, 3 and 5): they differ only
in the covariances of ``forward_vol``.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import CrossTransform, HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import black_variance, forward_vol, rates_speed
from qpricing._numerics.time_rules import time_rule
from qpricing.models.protocols import HestonHybrid, LognormalHybrid
from qpricing.models.square_root import SqrtMean

NO_VARIANCE = (0.0, 1.0, 0.0, 0.0, 0.0)
"""Heston parameters that leave only the other parts of a transform."""


def lognormal_transform(model: LognormalHybrid, expiries: Array) -> Transform:
    return HestonTransform(
        NO_VARIANCE, expiries, black_variance(model, model.vol.deterministic_vol, expiries)
    )


def affine_transform(model: HestonHybrid, expiries: Array) -> Transform:
    if model.has_deterministic_rates:
        return HestonTransform(model.vol.variance_process, expiries)
    return HestonTransform(
        model.vol.variance_process, expiries, black_variance(model, 0.0, expiries)
    )


def _integrals(
    model: HestonHybrid, expiries: Array, nodes: int
) -> tuple[Array, Array, Array, Array]:
    """Return quadrature times and weights, the bonds' variance, and their weighted covariances."""
    t, weights = time_rule(
        expiries,
        nodes,
        breaks=model.breaks,
        early=0.1
        * model.vol.variance_process.kappa,  # the rule is in sqrt(t), which resolves the start well
        late=rates_speed(model),
        rooted=True,
    )
    bonds = forward_vol(model, t, expiries[:, None])
    variance = np.einsum("ij,ij->i", bonds.variance, weights)
    return t, weights, variance, bonds.loads * weights[..., None]


def h1_transform(model: HestonHybrid, expiries: Array, sqrt_mean: SqrtMean) -> Transform:
    process = model.vol.variance_process
    t, _, variance, loads = _integrals(model, expiries, 24)
    means = process.root_mean(t, sqrt_mean)
    variance += 2.0 * np.einsum("ij,ij->i", loads[..., 0], means)
    if not model.driver_correlation[0, 2:].any():
        return HestonTransform(process, expiries, variance)
    loads[..., 0] = 0.0
    return CrossTransform(process, expiries, variance, t, loads, means)


def weighted_transform(model: HestonHybrid, expiries: Array) -> Transform:
    """Return the transform whose logarithm is exact to first order in the rate correlations."""
    t, weights, variance, loads = _integrals(model, expiries, 20)
    return CrossTransform(model.vol.variance_process, expiries, variance, t, loads, widths=weights)
