"""Options on assets with Libor markets."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.linearised import libor_transform, linearised_transform
from qpricing.methods._shared.conditions import has_libors
from qpricing.methods.base import Rank
from qpricing.methods.fourier.base import FourierMethod
from qpricing.methods.fourier.engines import vanilla_engines
from qpricing.models.protocols import HasSquareRootVariance, LinearisableHybrid


def is_heston_on_libors(model: LinearisableHybrid, product: object) -> bool:
    """Tell whether a model is Heston's with a Libor market."""
    return has_libors(model, product) and isinstance(model.vol, HasSquareRootVariance)


def is_other_on_libors(model: LinearisableHybrid, product: object) -> bool:
    """Tell whether a model has a Libor market, and a volatility whose root needs no expansion."""
    return has_libors(model, product) and not isinstance(model.vol, HasSquareRootVariance)


def _with_bias(model: LinearisableHybrid, expiries: Array, method: FourierMethod) -> Transform:
    return libor_transform(model, expiries, expiries, method.h1_mean)


def _plain(model: LinearisableHybrid, expiries: Array, method: FourierMethod) -> Transform:
    return linearised_transform(model, expiries, expiries, method.h1_mean)


ENGINES = [
    *vanilla_engines(
        LinearisableHybrid,
        _with_bias,
        serves=is_other_on_libors,
        approximation="h1",
        rank=Rank.NEARLY_EXACT,
    ),
    *vanilla_engines(
        LinearisableHybrid,
        _with_bias,
        serves=is_heston_on_libors,
        approximation="weighted",
        rank=Rank.NEARLY_EXACT,
    ),
    *vanilla_engines(
        LinearisableHybrid,
        _plain,
        serves=is_heston_on_libors,
        approximation="h1",
        rank=Rank.APPROXIMATE,
    ),
]
