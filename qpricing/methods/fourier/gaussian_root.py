"""Options under Schobel and Zhu's model, and under Heston's by H2."""

from __future__ import annotations

from qpricing._laws.transforms.gaussian_root import (
    h2_transform,
    is_schobel_zhu,
    schobel_zhu_transform,
)
from qpricing._laws.transforms.heston import is_coupled_heston
from qpricing.methods.base import Rank
from qpricing.methods.fourier.engines import vanilla_engines

ENGINES = [
    *vanilla_engines(is_schobel_zhu, schobel_zhu_transform),
    *vanilla_engines(
        is_coupled_heston, h2_transform, approximation="h2", rank=Rank.APPROXIMATE + 1
    ),
]
