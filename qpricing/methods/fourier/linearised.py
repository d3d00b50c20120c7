"""Options on assets with Libor markets."""

from __future__ import annotations

from qpricing._laws.transforms.linearised import (
    is_heston_libor,
    is_other_libor,
    libor_transform,
    linearised_transform,
)
from qpricing.methods.base import Rank
from qpricing.methods.fourier.engines import vanilla_engines

ENGINES = [
    *vanilla_engines(is_other_libor, libor_transform, approximation="h1", rank=Rank.NEARLY_EXACT),
    *vanilla_engines(
        is_heston_libor, libor_transform, approximation="weighted", rank=Rank.NEARLY_EXACT
    ),
    *vanilla_engines(
        is_heston_libor, linearised_transform, approximation="h1", rank=Rank.APPROXIMATE
    ),
]
