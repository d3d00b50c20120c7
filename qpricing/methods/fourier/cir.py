"""Transforms of Black-Scholes and Heston assets with a CIR rate.

"h1" and "h2" are those of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing
Long-Maturity Financial Derivatives", appendix 2.A.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.cir import CirTransform, LinearTransform
from qpricing._kernels.cir_h2 import H2Transform
from qpricing._kernels.transform import Transform
from qpricing.methods.base import Rank
from qpricing.methods.cir_hybrid import is_heston_cir, is_lognormal_cir, rate_rule
from qpricing.methods.fourier.base import FourierMethod
from qpricing.methods.fourier.engines import vanilla_engines
from qpricing.models.piecewise import integral_of, value_at
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER
from qpricing.models.vol.heston import Heston

_NO_VARIANCE = (0.0, 1.0, 0.0, 0.0, 0.0)
_H2_STEPS = 24  # of the coarser of two meshes


def affine_terms(model: Any, expiries: Array) -> tuple[Any, ...]:
    """Return the arguments of a CirTransform."""
    rates, heston = model._domestic, isinstance(model.vol, Heston)
    return (
        model.vol._process if heston else _NO_VARIANCE,
        expiries,
        None if heston else integral_of(model.vol.sigma, expiries, 2.0),
        rates._process,
        rates._own_log_discount(expiries),
        *(model._correlation[(SPOT_DRIVER, VOL_DRIVER), 2] * model._coupled).tolist(),
    )


def _serves(model: Any, product: Any) -> bool:
    return is_lognormal_cir(model) or is_heston_cir(model)


def _is_affine(model: Any, product: Any) -> bool:
    return _serves(model, product) and not model._coupled


def _is_coupled(model: Any, product: Any) -> bool:
    return _serves(model, product) and model._coupled


def _is_coupled_heston(model: Any, product: Any) -> bool:
    return is_heston_cir(model) and model._coupled


def _affine(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    return CirTransform(*affine_terms(model, expiries))


def _rule(model: Any, expiries: Array) -> tuple[Array, Array]:
    """Return quadrature times and weights; a deterministic volatility goes into the weights."""
    if isinstance(model.vol, Heston):
        return rate_rule(model._domestic, expiries, speed=0.5 * model.vol.kappa, count=20)
    t, weights = rate_rule(model._domestic, expiries, model.vol._breaks)
    return t, weights * value_at(model.vol.sigma, t)


def _h1(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    t, weights = _rule(model, expiries)
    weights = weights * model._domestic._process.root_mean(t, method.sqrt_mean)
    if isinstance(model.vol, Heston):
        weights *= model.vol._process.root_mean(t, method.sqrt_mean)
    return LinearTransform(affine_terms(model, expiries), t, weights, False)


def _weighted(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    return LinearTransform(affine_terms(model, expiries), *_rule(model, expiries), True)


def _h2(model: Any, expiries: Array, method: FourierMethod) -> Transform:
    """The meshes crowd at both ends; each root takes its exact change in mean and variance."""
    counts = np.array([_H2_STEPS, 2 * _H2_STEPS])
    t = expiries[:, None] * np.cos(np.linspace(0.0, 0.5 * np.pi, counts[1] + 1)) ** 2
    t[:, -1] = 0.0
    processes = model.vol._process, model._domestic._process
    roots = [process.root_mean(t) for process in processes]
    spreads = [process.mean(t) - root**2 for process, root in zip(processes, roots, strict=True)]
    nodes = np.stack([t, *roots, *spreads], axis=-1)
    meshes = []
    for mesh in (nodes[:, ::2], nodes):
        rises = mesh[:, :-1] - mesh[:, 1:]
        rises[..., 3:] = np.sqrt(rises[..., 3:].clip(0.0) / rises[..., :1].clip(1e-300))
        remaining = expiries[:, None, None] - mesh[:, 1:, :1] - 0.5 * rises[..., :1]
        meshes.append(np.concatenate([remaining, rises], axis=-1))
    shares = np.array([-1.0, 4.0]) / 3.0
    return H2Transform(affine_terms(model, expiries), np.hstack(meshes), counts.cumsum(), shares)


ENGINES = [
    *vanilla_engines(_is_affine, _affine),
    *vanilla_engines(_is_coupled, _weighted, approximation="weighted", rank=Rank.NEARLY_EXACT),
    *vanilla_engines(_is_coupled_heston, _h2, approximation="h2", rank=Rank.APPROXIMATE),
    *vanilla_engines(_is_coupled, _h1, approximation="h1", rank=Rank.APPROXIMATE),
]
