"""The diversification product as an option on the asset, struck in bonds.

This is (3.48) of Grzelak, "Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity
Financial Derivatives": under the bond's own measure the ratio of the two is a martingale.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias, TypeVar

from qpricing._core.arrays import Array
from qpricing._core.result import Result, shaped
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.transforms.characteristic import with_gaussian_rates
from qpricing._laws.transforms.gaussian_root import h2_transform, schobel_zhu_transform
from qpricing._laws.transforms.heston_exact import heston_equations, heston_tails
from qpricing._laws.transforms.linearised import libor_transform, linearised_transform
from qpricing.methods._shared.conditions import is_coupled, is_independent
from qpricing.methods.base import Engine, Rank, always
from qpricing.methods.fourier.base import (
    Approximation,
    FourierMethod,
    FourierOptions,
    options_on_asset,
)
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.linearised import is_heston_on_libors, is_other_on_libors
from qpricing.methods.fourier.root_pde import solve_root_problem
from qpricing.models.protocols import (
    CharacteristicHybrid,
    HasAsset,
    HestonHybrid,
    LinearisableHybrid,
    LognormalHybrid,
    SchobelZhuHybrid,
)
from qpricing.products.asset_options import AssetOptions, as_options
from qpricing.products.structured import Diversification

Asset = TypeVar("Asset", bound=HasAsset)
Solver: TypeAlias = Callable[[Asset, AssetOptions, FourierMethod], Result]
"""Prices the options that the product consists of."""


def _on_transform(model: HasAsset, options: AssetOptions, transform: Transform) -> FourierOptions:
    return options_on_asset(model, transform, options.chain, options.expiries, options.maturities)


def _inverted(
    transform: Callable[[Asset, Array, Array, FourierMethod], Transform], approximate: bool
) -> Solver[Asset]:
    """Return the solver that inverts ``transform(model, expiries, maturities, method)``."""

    def solve(model: Asset, options: AssetOptions, method: FourierMethod) -> Result:
        made = transform(model, options.expiries, options.maturities, method)
        return method.result(_on_transform(model, options, made), approximate)

    return solve


def _linearised(
    model: LinearisableHybrid, expiries: Array, maturities: Array, method: FourierMethod
) -> Transform:
    return linearised_transform(model, expiries, maturities, method.h1_mean)


def _with_libor_bias(
    model: LinearisableHybrid, expiries: Array, maturities: Array, method: FourierMethod
) -> Transform:
    return libor_transform(model, expiries, maturities, method.h1_mean)


def _without_settings(
    transform: Callable[[Asset, Array, Array], Transform],
) -> Callable[[Asset, Array, Array, FourierMethod], Transform]:
    return lambda model, expiries, maturities, method: transform(model, expiries, maturities)


def _exact(model: HestonHybrid, options: AssetOptions, method: FourierMethod) -> Result:
    tails = heston_tails(model, options.expiries, options.maturities)
    equations = heston_equations(model, options.expiries, options.maturities)
    return solve_root_problem(equations, _on_transform(model, options, tails), method)


def _engines(
    models: type[Asset],
    solve: Solver[Asset],
    serves: Callable[[Asset, Diversification], bool] = always,
    approximation: Approximation | None = None,
    rank: int = Rank.CONVERGED,
) -> list[Engine[Asset, Diversification, FourierMethod]]:
    def price(model: Asset, product: Diversification, method: FourierMethod) -> Result:
        options = as_options(model, product)
        each = solve(model, options, method)
        return shaped(
            product.shape,
            options.held * each.value + options.cash,
            options.held * each.error,
            method,
            approximate=each.approximate,
            bias=options.held * each.bias,
        )

    return fourier_engines(
        models, (Diversification,), price, serves=serves, approximation=approximation, rank=rank
    )


_AFFINE = _inverted(_linearised, approximate=False)
_LINEARISED = _inverted(_linearised, approximate=True)
_FROZEN = _inverted(_with_libor_bias, approximate=True)
_SCHOBEL_ZHU = _inverted(_without_settings(schobel_zhu_transform), approximate=False)
_CHARACTERISTIC = _inverted(_without_settings(with_gaussian_rates), approximate=False)
_H2 = _inverted(_without_settings(h2_transform), approximate=True)

ENGINES = [
    *_engines(LognormalHybrid, _AFFINE),
    *_engines(HestonHybrid, _AFFINE, is_independent),
    *_engines(SchobelZhuHybrid, _SCHOBEL_ZHU),
    *_engines(CharacteristicHybrid, _CHARACTERISTIC, is_independent, rank=Rank.CONVERGED + 1),
    *_engines(HestonHybrid, _LINEARISED, is_coupled, "weighted", Rank.NEARLY_EXACT),
    *_engines(HestonHybrid, _exact, is_coupled, "exact", Rank.SLOW),
    *_engines(HestonHybrid, _LINEARISED, is_coupled, "h1", Rank.APPROXIMATE),
    *_engines(HestonHybrid, _H2, is_coupled, "h2", Rank.APPROXIMATE + 1),
    *_engines(LinearisableHybrid, _FROZEN, is_other_on_libors, "h1", Rank.NEARLY_EXACT),
    *_engines(LinearisableHybrid, _FROZEN, is_heston_on_libors, "weighted", Rank.NEARLY_EXACT),
    *_engines(LinearisableHybrid, _LINEARISED, is_heston_on_libors, "h1", Rank.APPROXIMATE),
]
