"""Sensitivities from the differentiated series, on the grid of the unmoved model.

Delta and gamma are exact derivatives of the series, as in sections 1.4.1 and 3.3.4 of Grzelak,
"Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives". So
are those in Heston's parameters. For any other, the log of the transform is differenced.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qpricing._kernels.slopes import differentiate
from qpricing.methods.fourier.base import NEGLIGIBLE, FourierMethod, Problem
from qpricing.methods.sensitivities import Direction, Slopes

_HESTON = {f"vol.{name}": i for i, name in enumerate(("v0", "kappa", "theta", "sigma", "rho"))}
_DEGENERATE = 1e-2  # the analytic gradient cancels when kappa + sigma is below this


def series_slopes(
    pose: Callable[[Any, Any, FourierMethod], Problem],
    serves: Callable[[Any, Any], bool],
    approximate: bool,
    plain_heston: bool,
    model: Any,
    product: Any,
    method: FourierMethod,
    directions: Sequence[Direction],
    sharp: bool = True,
) -> Slopes | None:
    """Differentiate the options of the Problem that ``pose`` makes."""
    problem = pose(model, product, method)
    analytic = plain_heston and model.vol.kappa + model.vol.sigma > _DEGENERATE
    through_transform: list[Any] = []
    through_curves: dict[int, Any] = {}
    foreign = []
    for row, direction in enumerate(directions, 4):
        if analytic and direction.name in _HESTON:
            through_transform.append(_HESTON[direction.name])
            continue
        stencil = direction.stencil(sharp)
        if not all(serves(moved, product) for _, moved, _ in stencil):
            through_transform.append([])
            foreign.append(row)  # such as a correlation that leaves 0 and the affine class
            continue
        moved = [(weight, pose(other, aged, method)) for weight, other, aged in stencil]
        terms = [(weight, other.transform) for weight, other in moved]
        total = sum(weight for weight, _ in terms)
        through_transform.append(terms + [(-total, problem.transform)] * (total != 0.0))
        through_curves[row] = sum(w * (_curves(other) - _curves(problem)) for w, other in moved)
    transform, layout, spot, log_asset, log_discount, digital = problem
    table = differentiate(
        transform, layout.book, spot, log_asset, log_discount, method.tol, sharp, digital,
        NEGLIGIBLE, through_transform, model.vol._process if analytic else None, layout.keys,
    )  # fmt: skip
    if table is None or not math.isfinite(table.sum()):
        return None
    for row, moves in through_curves.items():
        factors = moves[:, layout.group] * [[spot], [1.0]]
        table[0, row] += (factors * table[0, [2, 0]]).sum(axis=0)
        table[1, row] += (abs(factors) * table[1, [2, 0]]).sum(axis=0) + 1e-8 * abs(table[0, row])
    if foreign:
        table[:, foreign] = np.nan
    return Slopes(table[0, 1:], table[1, 1:], approximate)


def _curves(problem: Problem) -> Any:
    return np.array([math.log(problem.scale) + problem.log_asset, problem.log_discount])
