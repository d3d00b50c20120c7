"""Sensitivities from the differentiated series, on the grid of the unmoved model.

Delta and gamma are exact derivatives of the series, as in sections 1.4.1 and 3.3.4 of Grzelak,
"Equity and Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives". Any
other goes through the slope of the transform's log, and through those of the curves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.fourier.sensitivities import differentiate
from qpricing._kernels.transforms.heston_slopes import Gradient
from qpricing._kernels.transforms.transform import Transform
from qpricing.methods.fourier import slopes
from qpricing.methods.fourier.base import HIGHER_ORDERS, NEGLIGIBLE, FourierMethod
from qpricing.methods.fourier.slopes import Asset, Slope, Slopes
from qpricing.methods.sensitivities import Biased, Direction, Repeatable, Sensitivities
from qpricing.models.curve_moves import curve_moves, fitted_curve
from qpricing.models.protocols import GaussianHybrid, HybridAsset
from qpricing.products.vanilla import Option

_CURVES_ERROR = 1e-8  # relative, of a differenced curve: the square of the central step
_FLAT = Slope(None, [])

# The two layers of the kernel's table, and its rows. The first is in the log of the discount.
_VALUES, _ERRORS = range(2)
_BY_DISCOUNT, _PRICE, _DELTA, _GAMMA, _FIRST_DIRECTION = range(5)


def series_sensitivities(
    kind: str,
    transform: Callable[[Asset, Array, FourierMethod], Transform],
    serves: Callable[[Asset, Option], bool],
    approximate: bool,
    job: tuple[Asset, Option, FourierMethod],
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities | None:
    """Differentiate options on a transform, by the class of that name in ``slopes``."""
    model, product, method = job
    finder: Slopes[Asset] = getattr(slopes, kind)(transform, serves, job, precise)
    options, chain = finder.options, product.chain
    of_nodes = _of_nodes(model, chain.keys, directions)
    found = [of_nodes.get(row) or finder.along(d) for row, d in enumerate(directions)]
    rows = list(enumerate([slope or _FLAT for slope in found], _FIRST_DIRECTION))
    moved = {row: slope.curves for row, slope in rows if slope.curves is not None}
    used = [slope for _, slope in rows]
    effects = np.empty(product.size) if precise and finder.finds_bias else None

    def table_of(transform: Transform, gradient: Gradient | None) -> Array | None:
        return differentiate(
            transform, chain.table, options.scale, options.log_asset, options.log_discount,
            method.tol, precise, options.digital, NEGLIGIBLE, used, gradient, chain.keys,
            precise or bool(moved), finder.missed, effects,
        )  # fmt: skip

    needs_gradient = any(slope.row is not None for slope in used)
    table = table_of(options.transform, finder.gradient if needs_gradient else None)
    if table is None:
        return None
    if moved:
        curves = np.array([*moved.values()]).take(chain.group, axis=2)
        _add_through_curves(table, [*moved], curves, options.scale)
    for row, slope in rows:
        if slope.error:
            table[_ERRORS, row] += slope.error * options.tolerance_unit
        if found[row - _FIRST_DIRECTION] is None:
            table[:, row] = math.nan
    first = _from_table(table, approximate)
    if effects is not None:
        biased = Biased(*first)
        biased.bias = HIGHER_ORDERS * effects
        return biased
    repeater = None if precise else finder.repeater(directions)
    if repeater is None:
        return first

    def again(values: Sequence[float]) -> Sensitivities | None:
        made = repeater(values)
        table = table_of(*made) if made else None
        return None if table is None else _from_table(table, approximate)

    repeatable = Repeatable(*first)
    repeatable.again = again
    return repeatable


def _from_table(table: Array, approximate: bool) -> Sensitivities:
    return Sensitivities(table[_VALUES, _PRICE:], table[_ERRORS, _PRICE:], approximate)


def _of_nodes(
    model: HybridAsset, expiries: Array, directions: Sequence[Direction]
) -> dict[int, Slope]:
    """Return the slopes of the directions that move only a curve, and so not the transform."""
    found: dict[int, Slope] = {}
    if all(d.name.startswith("vol.") for d in directions) or not isinstance(model, GaussianHybrid):
        return found
    for side, rates in enumerate((model.foreign_rates, model.domestic_rates)):
        if moves := curve_moves(directions, fitted_curve(rates)):
            rows, shifts = moves
            curves = np.zeros((len(rows), 2, len(expiries)))
            curves[:, side] = shifts.at(expiries)
            found |= {row: Slope(None, [], own) for row, own in zip(rows, curves, strict=True)}
    return found


def _add_through_curves(table: Array, rows: list[int], curves: Array, spot: float) -> None:
    """Add, by the chain rule, the effects of slopes (row, asset or discount, option)."""
    values, errors = table
    by_asset, by_discount = spot * curves[:, 0], curves[:, 1]  # delta is not in the spot's log
    total = values[rows] + by_asset * values[_DELTA] + by_discount * values[_BY_DISCOUNT]
    doubt = abs(by_asset) * errors[_DELTA] + abs(by_discount) * errors[_BY_DISCOUNT]
    values[rows] = total
    errors[rows] += doubt + _CURVES_ERROR * abs(total)
