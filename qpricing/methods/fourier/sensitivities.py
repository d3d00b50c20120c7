"""Sensitivities from the differentiated series, on the grid of the unmoved model.

Delta and gamma are exact derivatives of the series, as in sections 1.4.1 and 3.3.4 of Grzelak,
"Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives". So
are those in Heston's parameters. For any other, the log of the transform is differenced.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from qpricing._kernels.fourier.sensitivities import differentiate
from qpricing.methods.fourier.base import NEGLIGIBLE, FourierMethod, FourierOptions
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import HasSquareRootVariance, HybridAsset, VolatilityPart
from qpricing.models.square_root import SquareRoot
from qpricing.products.vanilla import Option

Asset = TypeVar("Asset", bound=HybridAsset)

_HESTON = {f"vol.{name}": i for i, name in enumerate(("v0", "kappa", "theta", "sigma", "rho"))}
_DEGENERATE = 1e-2  # the analytic gradient cancels when kappa + sigma is below this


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
    through_transform: list[Any] = []
    through_curves: dict[int, Any] = {}
    foreign = []
    for row, direction in enumerate(directions, 4):
        if analytic and direction.name in _HESTON:
            through_transform.append(_HESTON[direction.name])
            continue
        stencil = direction.stencil(precise, model, product)
        if not all(serves(moved, product) for _, moved, _ in stencil):
            through_transform.append([])
            foreign.append(row)  # such as a correlation that leaves 0 and the affine class
            continue
        moved = [(weight, pose(other, aged, method)) for weight, other, aged in stencil]
        terms = [(weight, other.transform) for weight, other in moved]
        total = sum(weight for weight, _ in terms)
        through_transform.append(terms + [(-total, options.transform)] * (total != 0.0))
        through_curves[row] = sum(w * (_curves(other) - _curves(options)) for w, other in moved)
    transform, chain, spot, log_asset, log_discount, digital = options
    table = differentiate(
        transform, chain.table, spot, log_asset, log_discount, method.tol, precise, digital,
        NEGLIGIBLE, through_transform, analytic, chain.keys,
    )  # fmt: skip
    if table is None or not math.isfinite(table.sum()):
        return None
    for row, moves in through_curves.items():
        factors = moves[:, chain.group] * [[spot], [1.0]]
        table[0, row] += (factors * table[0, [2, 0]]).sum(axis=0)
        table[1, row] += (abs(factors) * table[1, [2, 0]]).sum(axis=0) + 1e-8 * abs(table[0, row])
    if foreign:
        table[:, foreign] = np.nan
    return Sensitivities(table[0, 1:], table[1, 1:], approximate)


def _curves(options: FourierOptions) -> Any:
    return np.array([math.log(options.scale) + options.log_asset, options.log_discount])


def _analytic_process(vol: VolatilityPart) -> SquareRoot | None:
    """Return Heston's variance, unless the gradient of its transform would cancel."""
    assert isinstance(vol, HasSquareRootVariance)
    process = vol.variance_process
    return process if process.kappa + process.sigma > _DEGENERATE else None
