"""Transforms of Heston and Black-Scholes assets with Gaussian or deterministic rates.

One transform serves H1-HW, AH-Gn++ and FX-HHW1 (Grzelak, "Equity and Foreign Exchange Hybrid
Models for Pricing Long-Maturity Financial Derivatives", chapters 2, 3 and 5): they differ only
in the covariances of ``forward_vol``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.numerics import time_rule
from qpricing._kernels.heston import CrossTransform, HestonTransform
from qpricing._kernels.transform import Transform
from qpricing.methods.base import Rank
from qpricing.methods.closed_form.black_scholes import is_lognormal
from qpricing.methods.fourier.base import NO_VARIANCE, FourierMethod
from qpricing.methods.fourier.engines import vanilla_engines
from qpricing.models.assets.forward_vol import black_variance, forward_vol, rates_speed
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.vol.heston import Heston


def is_heston_gaussian(model: Any, product: Any = None) -> bool:
    """Tell whether a model is Heston with Gaussian or deterministic rates."""
    return (
        isinstance(model, Hybrid)
        and isinstance(model.vol, Heston)
        and model._gaussian_rates is not None
    )


def _is_affine(model: Any, product: Any) -> bool:
    return is_heston_gaussian(model) and not model._coupled


def is_coupled_heston(model: Any, product: Any = None) -> bool:
    """Tell whether a model is Heston correlated with Gaussian rates, which is not affine."""
    return is_heston_gaussian(model) and model._coupled


def _lognormal(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    return HestonTransform(NO_VARIANCE, expiries, black_variance(model, model.vol.sigma, expiries))


def _affine(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    if model._deterministic_rates:
        return HestonTransform(model.vol._process, expiries)
    return HestonTransform(model.vol._process, expiries, black_variance(model, 0.0, expiries))


def _integrals(model: Any, expiries: Array, nodes: int) -> tuple[Array, Array, Array, Array]:
    """Return quadrature times and weights, the bonds' variance, and their weighted covariances."""
    t, weights = time_rule(
        expiries,
        nodes,
        breaks=model._breaks,
        early=0.1 * model.vol.kappa,  # the rule is in sqrt(t), which resolves the start well
        late=rates_speed(model),
        rooted=True,
    )
    bonds = forward_vol(model, t, expiries[:, None])
    variance = np.einsum("ij,ij->i", bonds.variance, weights)
    return t, weights, variance, bonds.loads * weights[..., None]


def _h1(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    process = model.vol._process
    t, _, variance, loads = _integrals(model, expiries, 24)
    means = process.root_mean(t, method.sqrt_mean)
    variance += 2.0 * np.einsum("ij,ij->i", loads[..., 0], means)
    if not model._correlation[0, 2:].any():
        return HestonTransform(process, expiries, variance)
    loads[..., 0] = 0.0
    return CrossTransform(process, expiries, variance, t, loads, means)


def weighted_transform(model: Any, expiries: Array, method: Any = None) -> Transform:
    """Return the transform whose logarithm is exact to first order in the rate correlations."""
    t, weights, variance, loads = _integrals(model, expiries, 20)
    return CrossTransform(model.vol._process, expiries, variance, t, loads, widths=weights)


ENGINES = [
    *vanilla_engines(is_lognormal, _lognormal),
    *vanilla_engines(_is_affine, _affine, plain_heston=True),
    *vanilla_engines(
        is_coupled_heston, weighted_transform, approximation="weighted", rank=Rank.NEARLY_EXACT
    ),
    *vanilla_engines(is_coupled_heston, _h1, approximation="h1", rank=Rank.APPROXIMATE),
]
