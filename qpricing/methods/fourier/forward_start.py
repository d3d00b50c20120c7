"""Forward-start options in the affine models with Gaussian rates."""

from __future__ import annotations

from typing import Any

from qpricing._core.result import Result
from qpricing._laws.forward_vol import is_lognormal
from qpricing._laws.transforms.forward_start import (
    heston_transform,
    log_legs,
    lognormal_transform,
    schobel_zhu_transform,
)
from qpricing._laws.transforms.gaussian_root import (
    is_schobel_zhu,
)
from qpricing._laws.transforms.heston import is_heston_gaussian
from qpricing.methods.base import Engine
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.products.forward_start import ForwardStart


def _engines(serves: Any, build: Any) -> list[Engine]:
    """Return engines, given ``build(model, starts, expiries)``: a transform and the convexity."""

    def price(model: Any, product: ForwardStart, method: FourierMethod) -> Result:
        starts, expiries = product.chain.keys.T.copy()
        transform, convexity = build(model, starts, expiries)
        legs = log_legs(model, starts, expiries, convexity)
        value, error = method.invert(FourierOptions(transform, product.chain, 1.0, *legs))
        return Result(model.spot * value, model.spot * error, False, method)

    return fourier_engines((ForwardStart,), serves, price)


ENGINES = [
    *_engines(is_lognormal, lognormal_transform),
    *_engines(
        lambda model, _: is_heston_gaussian(model) and not model.is_coupled, heston_transform
    ),
    *_engines(is_schobel_zhu, schobel_zhu_transform),
]
