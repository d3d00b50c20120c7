"""Forward-start options in the affine models with Gaussian rates."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.forward_start import (
    heston_transform,
    log_legs,
    lognormal_transform,
    schobel_zhu_transform,
)
from qpricing.methods._shared.conditions import is_independent
from qpricing.methods.base import Engine, always
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.models.protocols import HasAsset, HestonHybrid, LognormalHybrid, SchobelZhuHybrid
from qpricing.products.forward_start import ForwardStart

Asset = TypeVar("Asset", bound=HasAsset)


def exchange_legs(
    model: HasAsset,
    product: ForwardStart,
    method: FourierMethod,
    transform: Transform,
    legs: tuple[Array, Array],
) -> Result:
    """Price options to exchange two legs, given the logs of their values over the spot."""
    value, error = method.invert(FourierOptions(transform, product.chain, 1.0, *legs))
    return Result(model.spot * value, model.spot * error, False, method)


def _engines(
    models: type[Asset],
    build: Callable[[Asset, Array, Array], tuple[Transform, Array]],
    serves: Callable[[Asset, ForwardStart], bool] = always,
) -> list[Engine[Asset, ForwardStart, FourierMethod]]:
    """Return engines, given ``build(model, starts, expiries)``: a transform and the convexity."""

    def price(model: Asset, product: ForwardStart, method: FourierMethod) -> Result:
        starts, expiries = product.chain.keys.T.copy()
        transform, convexity = build(model, starts, expiries)
        legs = log_legs(model, starts, expiries, convexity)
        return exchange_legs(model, product, method, transform, legs)

    return fourier_engines(models, (ForwardStart,), price, serves=serves)


ENGINES = [
    *_engines(LognormalHybrid, lognormal_transform),
    *_engines(HestonHybrid, heston_transform, is_independent),
    *_engines(SchobelZhuHybrid, schobel_zhu_transform),
]
