"""Sensitivities from the differentiated series, on the grid of the unmoved model.

Delta and gamma are exact derivatives of the series, as in sections 1.4.1 and 3.3.4 of Grzelak,
"Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives". So
are those in Heston's parameters. For any other, the log of the transform is differenced.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.fourier.sensitivities import differentiate
from qpricing._kernels.transforms.transform import Transform
from qpricing.methods.fourier.base import NEGLIGIBLE, FourierMethod, FourierOptions
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import (
    HasSquareRootVariance,
    HybridAsset,
    VolatilityPart,
    variance_pieces,
)
from qpricing.models.square_root import SquareRoot
from qpricing.products.vanilla import Option

Asset = TypeVar("Asset", bound=HybridAsset)
WeightedLogs: TypeAlias = list[tuple[float, Transform]]
"""Transforms whose logs, times their weights, add up to a derivative."""

_HESTON = {f"vol.{name}": i for i, name in enumerate(("v0", "kappa", "theta", "sigma", "rho"))}
_DEGENERATE = 1e-2  # the analytic gradient cancels when kappa + sigma is below this
_CURVES_ERROR = 1e-8  # relative, of a differenced curve: the square of the central step

# The two layers of the kernel's table, and its rows. The first is in the log of the discount.
_VALUES, _ERRORS = range(2)
_BY_DISCOUNT, _PRICE, _DELTA, _GAMMA, _FIRST_DIRECTION = range(5)


def series_sensitivities(
    pose: Callable[[Asset, Option, FourierMethod], FourierOptions],
    serves: Callable[[Asset, Option], bool],
    approximate: bool,
    plain_heston: bool,
    model: Asset,
    product: Option,
    method: FourierMethod,
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities | None:
    """Differentiate the options that ``pose`` makes."""
    options = pose(model, product, method)
    analytic = _analytic_process(model.vol) if plain_heston else None
    through_transform: list[int | WeightedLogs] = []
    through_curves: dict[int, Array] = {}
    unserved = []  # rows in which the model leaves this engine, as when a correlation leaves 0
    for row, direction in enumerate(directions, _FIRST_DIRECTION):
        if analytic and direction.name in _HESTON:
            through_transform.append((_HESTON[direction.name], []))
            continue
        stencil = direction.stencil(precise, model, product)
        if not all(serves(moved, product) for _, moved, _ in stencil):
            through_transform.append((None, []))
            unserved.append(row)
            continue
        neighbours = [(weight, pose(moved, aged, method)) for weight, moved, aged in stencil]
        through_transform.append((None, _transform_derivative(options, neighbours)))
        through_curves[row] = _curves_derivative(options, neighbours)

    transform, chain, spot, log_asset, log_discount, digital = options
    table = differentiate(
        transform, chain.table, spot, log_asset, log_discount, method.tol, precise, digital,
        NEGLIGIBLE, through_transform, analytic, chain.keys,
    )  # fmt: skip
    if table is None or not math.isfinite(table.sum()):
        return None
    for row, derivative in through_curves.items():
        _add_through_curves(table, row, derivative[:, chain.group], spot)
    if unserved:
        table[:, unserved] = np.nan
    return Sensitivities(table[_VALUES, _PRICE:], table[_ERRORS, _PRICE:], approximate)


def _transform_derivative(
    centre: FourierOptions, neighbours: list[tuple[float, FourierOptions]]
) -> WeightedLogs:
    """Return a stencil's transforms, with the centre's unless the others' weights cancel."""
    terms = [(weight, options.transform) for weight, options in neighbours]
    total = sum(weight for weight, _ in terms)
    if total != 0.0:
        terms.append((-total, centre.transform))
    return terms


def _curves_derivative(
    centre: FourierOptions, neighbours: list[tuple[float, FourierOptions]]
) -> Array:
    """Return a stencil's derivatives of the logs of the asset and of the discount, (2, key)."""
    at_centre = _log_curves(centre)
    changes = [weight * (_log_curves(options) - at_centre) for weight, options in neighbours]
    return sum(changes[1:], changes[0])


def _log_curves(options: FourierOptions) -> Array:
    return np.array([math.log(options.scale) + options.log_asset, options.log_discount])


def _add_through_curves(table: Array, row: int, derivative: Array, spot: float) -> None:
    """Add to a row, by the chain rule, the effect of those derivatives for each option."""
    values, errors = table[_VALUES], table[_ERRORS]
    partials = [_DELTA, _BY_DISCOUNT]
    factors = derivative * [[spot], [1.0]]  # delta is in the spot, not in its log
    values[row] += (factors * values[partials]).sum(axis=0)
    errors[row] += (abs(factors) * errors[partials]).sum(axis=0) + _CURVES_ERROR * abs(values[row])


def _analytic_process(vol: VolatilityPart) -> SquareRoot | None:
    """Return Heston's variance, unless it has pieces or the gradient of its transform cancels."""
    assert isinstance(vol, HasSquareRootVariance)
    process, *later = variance_pieces(vol).pieces
    return process if not later and process.kappa + process.sigma > _DEGENERATE else None
