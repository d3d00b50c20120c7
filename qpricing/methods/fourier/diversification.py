"""The diversification product as an option on the asset, struck in bonds.

This is (3.48) of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity
Financial Derivatives": under the bond's own measure the ratio of the two is a martingale.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qpricing._core.arrays import Array
from qpricing._core.result import Result, shaped
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import is_lognormal
from qpricing._laws.transforms.gaussian_root import (
    h2_transform,
    is_schobel_zhu,
    schobel_zhu_transform,
)
from qpricing._laws.transforms.heston import is_coupled_heston, is_heston_gaussian
from qpricing._laws.transforms.heston_exact import heston_equation, heston_tails
from qpricing._laws.transforms.linearised import (
    is_heston_libor,
    is_other_libor,
    libor_transform,
    linearised_transform,
)
from qpricing.methods.base import Engine, Rank
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.root_pde import solve_root_problem
from qpricing.products.asset_options import as_options
from qpricing.products.structured import Diversification

Builder = Callable[[Any, Array, FourierMethod, Array], Transform]


def _price(
    build: Builder, variant: str | None, model: Any, product: Diversification, method: FourierMethod
) -> Result:
    options = as_options(model, product)
    chain = options.chain
    expiries, maturities = options.expiries, options.maturities
    curves = model.log_carry(expiries), model.log_discount(maturities)
    problem = FourierOptions(build(model, expiries, method, maturities), chain, model.spot, *curves)
    if variant == "exact":
        equations = [heston_equation(model, *key) for key in chain.keys.tolist()]
        each = Result(*solve_root_problem(equations, problem, method), False, method)
    else:
        each = method.result(problem, approximate=variant is not None)
    return shaped(
        product.shape,
        options.held * each.value + options.cash,
        options.held * each.error,
        method,
        approximate=each.approximate,
        bias=options.held * each.bias,
    )


def _tails(model: Any, expiries: Array, method: FourierMethod, maturities: Array) -> Transform:
    return heston_tails(model, expiries, maturities)


def _is_affine(model: Any, product: Any) -> bool:
    return is_lognormal(model) or (is_heston_gaussian(model) and not model.is_coupled)


def _engines(serves: Any, build: Builder, variant: str | None, rank: int) -> list[Engine]:
    price = partial(_price, build, variant)
    return fourier_engines((Diversification,), serves, price, approximation=variant, rank=rank)


ENGINES = [
    *_engines(_is_affine, linearised_transform, None, Rank.CONVERGED),
    *_engines(is_schobel_zhu, schobel_zhu_transform, None, Rank.CONVERGED),
    *_engines(is_coupled_heston, linearised_transform, "weighted", Rank.NEARLY_EXACT),
    *_engines(is_coupled_heston, _tails, "exact", Rank.SLOW),
    *_engines(is_coupled_heston, linearised_transform, "h1", Rank.APPROXIMATE),
    *_engines(is_coupled_heston, h2_transform, "h2", Rank.APPROXIMATE + 1),
    *_engines(is_other_libor, libor_transform, "h1", Rank.NEARLY_EXACT),
    *_engines(is_heston_libor, libor_transform, "weighted", Rank.NEARLY_EXACT),
    *_engines(is_heston_libor, linearised_transform, "h1", Rank.APPROXIMATE),
]
