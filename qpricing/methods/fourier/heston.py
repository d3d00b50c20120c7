"""Options on Heston and Black-Scholes assets with Gaussian or deterministic rates."""

from __future__ import annotations

from typing import Any

from qpricing._laws.forward_vol import is_lognormal
from qpricing._laws.transforms.heston import (
    affine_transform,
    h1_transform,
    is_coupled_heston,
    is_heston_gaussian,
    lognormal_transform,
    weighted_transform,
)
from qpricing.methods.base import Rank
from qpricing.methods.fourier.engines import vanilla_engines


def _is_affine(model: Any, product: Any) -> bool:
    return is_heston_gaussian(model) and not model.is_coupled


ENGINES = [
    *vanilla_engines(is_lognormal, lognormal_transform),
    *vanilla_engines(_is_affine, affine_transform, plain_heston=True),
    *vanilla_engines(
        is_coupled_heston, weighted_transform, approximation="weighted", rank=Rank.NEARLY_EXACT
    ),
    *vanilla_engines(is_coupled_heston, h1_transform, approximation="h1", rank=Rank.APPROXIMATE),
]
