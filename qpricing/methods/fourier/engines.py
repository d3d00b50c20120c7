"""Turn a way to build a transform into engines for every Fourier method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._kernels.transform import Transform
from qpricing.methods.base import Engine, Rank
from qpricing.methods.fourier.base import FourierMethod, Problem
from qpricing.methods.fourier.cos import COS
from qpricing.methods.fourier.frft import FRFT
from qpricing.products.vanilla import Digital, European

INVERTERS: tuple[type[FourierMethod], ...] = (COS, FRFT)


def fourier_engines(
    products: tuple[type, ...],
    serves: Callable[[Any, Any], bool],
    price: Callable[[Any, Any, Any], Result],
    *,
    approximation: Any = None,
    rank: int = Rank.CONVERGED,
) -> list[Engine]:
    """Return an engine per Fourier method; ``price`` calls ``method._invert`` on a Problem."""
    return [
        Engine(
            method=inverter(approximation=approximation),
            products=products,
            serves=serves,
            price=price,
            rank=rank if inverter is COS else rank + 2 * Rank.APPROXIMATE,
        )
        for inverter in INVERTERS
    ]


def vanilla_engines(
    serves: Callable[[Any, Any], bool],
    transform: Callable[[Any, Array, FourierMethod], Transform],
    *,
    approximation: str | None = None,
    rank: int = Rank.CONVERGED,
) -> list[Engine]:
    """Return engines for European and Digital, given ``transform(model, expiries, method)``."""
    approximate = approximation not in (None, "exact")

    def price(model: Any, product: European | Digital, method: FourierMethod) -> Result:
        layout = product._layout
        expiries = layout.keys
        problem = Problem(
            transform(model, expiries, method),
            layout,
            model._spot,
            model._log_carry(expiries),
            model._log_discount(expiries),
            isinstance(product, Digital),
        )
        value, error = method._invert(problem)
        return Result(value, error, approximate, method)

    products = (European, Digital)
    return fourier_engines(products, serves, price, approximation=approximation, rank=rank)
