"""Transforms of Heston and Black-Scholes assets with Gaussian or deterministic rates.

One transform serves H1-HW, AH-Gn++ and FX-HHW1 (Grzelak, "Equity and Foreign Exchange Hybrid
Models for Pricing Long-Maturity Financial Derivatives", chapters 2, 3 and 5): they differ only
in the covariances of ``forward_vol``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.heston import CrossTransform, HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import black_variance, forward_vol, rates_speed
from qpricing._numerics.time_rules import time_rule
from qpricing.methods.fourier.base import FourierMethod
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.vol.heston import Heston

NO_VARIANCE = (0.0, 1.0, 0.0, 0.0, 0.0)
"""Heston parameters that leave only the other parts of a transform."""


def is_heston_gaussian(model: Any, product: Any = None) -> bool:
    """Tell whether a model is Heston with Gaussian or deterministic rates."""
    return (
        isinstance(model, Hybrid)
        and isinstance(model.vol, Heston)
        and model.gaussian_rates is not None
    )


def is_coupled_heston(model: Any, product: Any = None) -> bool:
    """Tell whether a model is Heston correlated with Gaussian rates, which is not affine."""
    return is_heston_gaussian(model) and model.is_coupled


def lognormal_transform(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    return HestonTransform(NO_VARIANCE, expiries, black_variance(model, model.vol.sigma, expiries))


def affine_transform(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    if model.has_deterministic_rates:
        return HestonTransform(model.vol.process, expiries)
    return HestonTransform(model.vol.process, expiries, black_variance(model, 0.0, expiries))


def _integrals(model: Any, expiries: Array, nodes: int) -> tuple[Array, Array, Array, Array]:
    """Return quadrature times and weights, the bonds' variance, and their weighted covariances."""
    t, weights = time_rule(
        expiries,
        nodes,
        breaks=model.breaks,
        early=0.1 * model.vol.kappa,  # the rule is in sqrt(t), which resolves the start well
        late=rates_speed(model),
        rooted=True,
    )
    bonds = forward_vol(model, t, expiries[:, None])
    variance = np.einsum("ij,ij->i", bonds.variance, weights)
    return t, weights, variance, bonds.loads * weights[..., None]


def h1_transform(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    process = model.vol.process
    t, _, variance, loads = _integrals(model, expiries, 24)
    means = process.root_mean(t, method.sqrt_mean)
    variance += 2.0 * np.einsum("ij,ij->i", loads[..., 0], means)
    if not model.driver_correlation[0, 2:].any():
        return HestonTransform(process, expiries, variance)
    loads[..., 0] = 0.0
    return CrossTransform(process, expiries, variance, t, loads, means)


def weighted_transform(model: Any, expiries: Array, method: Any = None) -> Transform:
    """Return the transform whose logarithm is exact to first order in the rate correlations."""
    t, weights, variance, loads = _integrals(model, expiries, 20)
    return CrossTransform(model.vol.process, expiries, variance, t, loads, widths=weights)
