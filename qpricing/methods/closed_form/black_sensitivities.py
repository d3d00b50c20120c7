"""The chain rule from Black's formula to a lognormal model's parameters.

A price depends on three inputs: the logs of the asset's value and of the discount, and the
variance. It is homogeneous in the first two, and solves the heat equation in the third.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.capability import are_ours
from qpricing._laws.forward_vol import black_variance
from qpricing.methods.sensitivities import (
    Direction,
    Run,
    Sensitivities,
    forward_rounding,
    with_runs,
)
from qpricing.models.base import Model
from qpricing.models.curve_moves import fitted_curve, has_chain_rule, node_shifts
from qpricing.models.parameters import EachNode, Key, curves
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.curves import ExposureInOrder
from qpricing.products.vanilla import Option

# The error of a sensitivity, whose inputs may be differenced with a central step of 1e-4.
_STENCIL_ERROR = 1e-8  # relative to it: the square of that step
_STENCIL_ROUNDING = 1e-12  # relative to the price: a last digit over that step


class Partials(NamedTuple):
    """For each option, or as floats for a single one: V, S dV/dS and S^2 d^2V/dS^2."""

    expiry: Floats
    value: Floats
    cash_delta: Floats
    cash_gamma: Floats


def black_sensitivities(
    model: LognormalHybrid,
    product: Option,
    partials: Partials,
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities:
    """Return the table of derivatives; where no formula is known, the inputs are differenced."""
    assert isinstance(model, Model)
    _, value, cash_delta, cash_gamma = partials
    wanted, formulas = with_runs(model, product, directions), _Formulas(model, partials)
    rows = [value, cash_delta / model.spot, cash_gamma / model.spot**2]
    differenced: dict[int, Direction] = {}
    for run in wanted.runs:
        if (found := formulas.along(run)) is not None:
            rows += found
            continue
        for direction in wanted.expanded(run):
            differenced[len(rows)] = direction
            rows.append(value)
    table = np.array(rows).reshape(len(rows), -1)
    if differenced:
        centre = _inputs(model, product)
        by_input = np.reshape([cash_delta, value - cash_delta, 0.5 * cash_gamma], (3, -1))
        for row, direction in differenced.items():
            stencil = direction.stencil(precise, model, product)
            moves = sum(weight * (_inputs(*moved) - centre) for weight, *moved in stencil)
            table[row] = (by_input * np.take(moves, product.chain.group, axis=1)).sum(axis=0)
    errors = _STENCIL_ERROR * abs(table) + _STENCIL_ROUNDING * value
    if differenced:
        errors[list(differenced)] += forward_rounding(table, model.spot, differenced.values())
    return Sensitivities(table, errors, False)


def _inputs(model: LognormalHybrid, product: Option) -> Array:
    """Return the logs of the asset's value and of the discount, and the variance, (3, expiry)."""
    expiries = product.chain.keys
    log_asset = np.log(model.spot) + model.log_carry(expiries)
    variance = black_variance(model, model.vol.deterministic_vol, expiries)
    return np.array([log_asset, model.log_discount(expiries), variance])


class _Formulas:
    """The derivatives in the curves and, if rates are no more than curves, all the others."""

    def __init__(self, model: LognormalHybrid, partials: Partials) -> None:
        assert isinstance(model, Model)
        self.model, self.partials = model, partials
        self.sides: dict[tuple[Key, ...], tuple[Model, Floats]] = {}
        home, away = model.domestic_rates, model.foreign_rates
        is_plain = are_ours(model.class_tree) and not model.shared_parts
        discount, carry = fitted_curve(home), fitted_curve(away)
        self.is_on_curves = is_plain and discount is home and carry is away
        for keys, curve in curves(model) if is_plain and discount is not carry else ():
            if curve is discount:
                self.sides[keys] = curve, partials.value - partials.cash_delta
            elif curve is carry:
                self.sides[keys] = curve, partials.cash_delta

    def along(self, run: Run) -> Sequence[Floats] | None:
        """Return the rows of a run, or None if it must be differenced."""
        if isinstance(run, EachNode):
            return self._through_nodes(run, run.keys)
        moved, weights = run.parameters, run.weights
        if not moved:
            return [self._theta()] if self.is_on_curves else None
        keys = moved[0].keys
        if type(keys[-1]) is int:
            is_one_curve = all(p.keys[:-1] == keys[:-1] for p in moved)
            return self._through_nodes(run, keys[:-1]) if is_one_curve else None
        if len(moved) > 1:
            return None
        expiry, _, _, cash_gamma = self.partials
        weight = weights[0] if weights else 1.0
        if keys in self.sides:  # a flat curve's rate
            return [-weight * expiry * self.sides[keys][1]]
        if not self.is_on_curves:
            return None
        if keys == ("vol", "sigma"):
            return [weight * moved[0].value * expiry * cash_gamma]
        return [0.0 * expiry] if moved[0].is_correlation else None

    def _through_nodes(self, run: Run, keys: tuple[Key, ...]) -> Sequence[Floats] | None:
        if keys not in self.sides:
            return None
        curve, exposure = self.sides[keys]
        if not has_chain_rule(curve):
            return None
        is_single = not isinstance(exposure, np.ndarray)
        times = np.array(self.partials.expiry, ndmin=1)
        terms = ExposureInOrder(np.arange(len(times) + 1), np.array(exposure, ndmin=1))
        by_log = curve.pieces.node_derivatives(times, [terms], len(times))[0]
        if isinstance(run, EachNode):
            each = by_log.ravel().tolist() if is_single else by_log
            return [-t * row for t, row in zip(curve.times[-len(each) :], each, strict=True)]
        shifts = node_shifts([run], curve, keys)
        assert shifts is not None
        row = shifts.shifts[0].dot(by_log)
        return [row.item() if is_single else row]

    def _theta(self) -> Floats:
        """The expiry comes nearer, unless it is today."""
        model, (expiry, value, cash_delta, cash_gamma) = self.model, self.partials
        rate, dividend = (
            rates.instantaneous_forward(expiry) if rates.flat_rate is None else rates.flat_rate
            for rates in (model.domestic_rates, model.foreign_rates)
        )
        decay = 0.5 * value_at(model.vol.deterministic_vol, expiry) ** 2 * cash_gamma
        return (rate * (value - cash_delta) + dividend * cash_delta - decay) * (expiry > 0.0)
