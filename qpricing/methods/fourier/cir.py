"""Options on Black-Scholes and Heston assets with a CIR rate."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.cir import (
    AffineCirHybrid,
    affine_transform,
    h1_transform,
    weighted_transform,
)
from qpricing._laws.transforms.cir_h2 import h2_transform
from qpricing.methods._shared.conditions import has_one_coupled_rate, has_one_independent_rate
from qpricing.methods.base import Engine, Rank
from qpricing.methods.fourier.base import FourierMethod
from qpricing.methods.fourier.engines import vanilla_engines, without_settings
from qpricing.models.protocols import HestonCirHybrid, LognormalCirHybrid
from qpricing.products.vanilla import Option


def _h1(model: AffineCirHybrid, expiries: Array, method: FourierMethod) -> Transform:
    return h1_transform(model, expiries, method.sqrt_mean)


def _engines(models: type[AffineCirHybrid]) -> list[Engine[AffineCirHybrid, Option, FourierMethod]]:
    """Return the engines that both volatility parts have."""
    return [
        *vanilla_engines(
            models, without_settings(affine_transform), serves=has_one_independent_rate
        ),
        *vanilla_engines(
            models,
            without_settings(weighted_transform),
            serves=has_one_coupled_rate,
            approximation="weighted",
            rank=Rank.NEARLY_EXACT,
        ),
        *vanilla_engines(
            models, _h1, serves=has_one_coupled_rate, approximation="h1", rank=Rank.APPROXIMATE
        ),
    ]


ENGINES = [
    *vanilla_engines(
        HestonCirHybrid,
        without_settings(h2_transform),
        serves=has_one_coupled_rate,
        approximation="h2",
        rank=Rank.APPROXIMATE,
    ),
    *_engines(HestonCirHybrid),
    *_engines(LognormalCirHybrid),
]
