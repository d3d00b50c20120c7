"""Turn a way to build a transform into engines for every Fourier method."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._kernels.transforms.transform import Transform
from qpricing.methods.base import Engine, Rank
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.cos import COS
from qpricing.methods.fourier.frft import FRFT
from qpricing.methods.fourier.sensitivities import series_sensitivities
from qpricing.methods.sensitivities import Sensitivities
from qpricing.products.vanilla import Digital, European

INVERTERS: tuple[type[FourierMethod], ...] = (COS, FRFT)


def fourier_engines(
    products: tuple[type, ...],
    serves: Callable[[Any, Any], bool],
    price: Callable[[Any, Any, Any], Result],
    *,
    approximation: Any = None,
    rank: int = Rank.CONVERGED,
    sensitivities: Callable[..., Sensitivities | None] | None = None,
) -> list[Engine]:
    """Return an engine per Fourier method; ``price`` calls ``method._invert`` on a FourierOptions."""
    return [
        Engine(
            method=inverter(approximation=approximation),
            products=products,
            serves=serves,
            price=price,
            sensitivities=sensitivities,
            rank=rank if inverter is COS else rank + 2 * Rank.APPROXIMATE,
            provisional=rank == Rank.NEARLY_EXACT,
        )
        for inverter in INVERTERS
    ]


def vanilla_engines(
    serves: Callable[[Any, Any], bool],
    transform: Callable[[Any, Array, FourierMethod], Transform],
    *,
    approximation: str | None = None,
    rank: int = Rank.CONVERGED,
    plain_heston: bool = False,
) -> list[Engine]:
    """Return engines for European and Digital, given ``transform(model, expiries, method)``.

    ``plain_heston`` says that the parameters of ``model.vol`` enter through Heston's own
    transform alone, whose gradient is known.
    """
    approximate = approximation not in (None, "exact")

    def pose(model: Any, product: European | Digital, method: FourierMethod) -> FourierOptions:
        chain = product.chain
        expiries = chain.keys
        return FourierOptions(
            transform(model, expiries, method),
            chain,
            model.spot,
            model.log_carry(expiries),
            model.log_discount(expiries),
            isinstance(product, Digital),
        )

    def price(model: Any, product: European | Digital, method: FourierMethod) -> Result:
        return method.result(pose(model, product, method), approximate)

    return fourier_engines(
        (European, Digital),
        serves,
        price,
        approximation=approximation,
        rank=rank,
        sensitivities=partial(series_sensitivities, pose, serves, approximate, plain_heston),
    )
