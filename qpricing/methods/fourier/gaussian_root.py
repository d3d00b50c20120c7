"""Options under Schobel and Zhu's model, and under Heston's by H2."""

from __future__ import annotations

from qpricing._laws.transforms.gaussian_root import h2_transform, schobel_zhu_transform
from qpricing.methods._shared.conditions import is_coupled
from qpricing.methods.base import Rank
from qpricing.methods.fourier.engines import vanilla_engines, without_settings
from qpricing.models.protocols import HestonHybrid, SchobelZhuHybrid

ENGINES = [
    *vanilla_engines(SchobelZhuHybrid, without_settings(schobel_zhu_transform)),
    *vanilla_engines(
        HestonHybrid,
        without_settings(h2_transform),
        serves=is_coupled,
        approximation="h2",
        rank=Rank.APPROXIMATE + 1,
    ),
]
