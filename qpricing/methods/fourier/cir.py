"""Options on Black-Scholes and Heston assets with a CIR rate."""

from __future__ import annotations

from typing import Any

from qpricing._laws.cir_hybrid import is_heston_cir
from qpricing._laws.transforms.cir import (
    affine_transform,
    h1_transform,
    h2_transform,
    has_cir_transform,
    is_affine,
    weighted_transform,
)
from qpricing.methods.base import Rank
from qpricing.methods.fourier.engines import vanilla_engines


def _is_coupled(model: Any, product: Any) -> bool:
    return has_cir_transform(model, product) and model.is_coupled


def _is_coupled_heston(model: Any, product: Any) -> bool:
    return is_heston_cir(model) and model.is_coupled


ENGINES = [
    *vanilla_engines(is_affine, affine_transform),
    *vanilla_engines(
        _is_coupled, weighted_transform, approximation="weighted", rank=Rank.NEARLY_EXACT
    ),
    *vanilla_engines(_is_coupled_heston, h2_transform, approximation="h2", rank=Rank.APPROXIMATE),
    *vanilla_engines(_is_coupled, h1_transform, approximation="h1", rank=Rank.APPROXIMATE),
]
