"""Options on Heston and Black-Scholes assets with Gaussian or deterministic rates."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.heston import (
    affine_transform,
    h1_transform,
    lognormal_transform,
    weighted_transform,
)
from qpricing.methods._shared.conditions import is_coupled, is_independent
from qpricing.methods.base import Rank
from qpricing.methods.fourier.base import FourierMethod
from qpricing.methods.fourier.engines import vanilla_engines, without_settings
from qpricing.models.protocols import HestonHybrid, LognormalHybrid


def _h1(model: HestonHybrid, expiries: Array, method: FourierMethod) -> Transform:
    return h1_transform(model, expiries, method.sqrt_mean)


def _weighted(model: HestonHybrid, expiries: Array, method: FourierMethod) -> Transform:
    return weighted_transform(model, expiries, method.tol)


ENGINES = [
    *vanilla_engines(LognormalHybrid, without_settings(lognormal_transform)),
    *vanilla_engines(
        HestonHybrid,
        without_settings(affine_transform),
        serves=is_independent,
        slopes="HestonSlopes",
        at_one_expiry=affine_transform,
    ),
    *vanilla_engines(
        HestonHybrid,
        _weighted,
        serves=is_coupled,
        approximation="weighted",
        rank=Rank.NEARLY_EXACT,
        slopes="WeightedHestonSlopes",
    ),
    *vanilla_engines(
        HestonHybrid, _h1, serves=is_coupled, approximation="h1", rank=Rank.APPROXIMATE
    ),
]
