"""The legs of default swaps, from a curve of the probability that no event has happened."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.blocks import BLOCK_NUMBERS, groups
from qpricing._core.result import Result, shaped
from qpricing._laws.hitting.default import SurvivalCurve
from qpricing._numerics.floors import TINY
from qpricing._numerics.richardson import converge
from qpricing.methods.base import S
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.schedules import Schedule

LEGS = 3
PROTECTION, PREMIUM, ACCRUAL = range(LEGS)
"""The rows of an array of legs: the first is per unit of loss, the others per unit of spread."""

_NUMBERS_PER_PERIOD = 2 * LEGS  # a curve for each leg, read at the period's start and at its end
_LEAST_ANNUITY_WEIGHT = 0.1  # over the years to maturity: legs are reported even at a spread of 0


def check_triggers(model: HasJumpToDefault, product: DefaultSwap) -> None:
    """Refuse a swap whose event has already happened."""
    if (highest := product.triggers.max()) >= model.spot:
        raise ValueError(f"trigger must be below the spot of {model.spot:g}, got {highest:g}")


def _leg_curves(model: HasJumpToDefault, half_mesh: Array, survival: Array) -> Array:
    """Return E[P(0, tau); tau <= t], the survival, and E[tau P(0, tau); tau <= t] at each t.

    The event, at tau, is taken to fall in the middle of its cell.
    """
    middles = half_mesh[1::2]
    discounted = np.exp(model.log_discount(middles)) * (survival[:-1] - survival[1:])
    increments = np.zeros((LEGS, len(survival)))
    increments[PROTECTION, 1:] = discounted
    increments[ACCRUAL, 1:] = discounted * middles
    curves = increments.cumsum(axis=1)
    curves[PREMIUM] = survival
    return curves


def _within_bounds(legs: Array, schedule: Schedule, lengths: Array, coupons: Array) -> Array:
    """Return the legs within the bounds that hold for any survival curve."""
    highest_discount = max(1.0, float((coupons / lengths).max()))
    legs[PROTECTION] = np.minimum(legs[PROTECTION], highest_discount)
    legs[PREMIUM] = np.minimum(legs[PREMIUM], schedule.total(coupons))
    legs[ACCRUAL] = np.minimum(legs[ACCRUAL], legs[PROTECTION] * lengths.max())
    return np.maximum(legs, 0.0)


def _legs(
    model: HasJumpToDefault, curve: SurvivalCurve, schedule: Schedule, spreads: Array, tol: float
) -> tuple[Array, Array]:
    """Return the legs, Prazeres (4.8) to (4.12), and their errors."""
    starts, ends = schedule.starts, schedule.ends
    count = len(ends)
    maturities = ends[count - len(schedule.last) :]
    lengths = ends - starts
    coupons = lengths * np.exp(model.log_discount(ends))
    interpolator = curve.mesh.interpolator(np.concatenate([starts, ends]))

    def at(level: int) -> Array:
        curves = interpolator.values(_leg_curves(model, *curve.at(level)), level)
        at_starts, at_ends = curves[:, :count], curves[:, count:]
        periods = at_ends - at_starts
        periods[PREMIUM] = coupons * at_ends[PREMIUM]
        periods[ACCRUAL] -= starts * periods[PROTECTION]
        legs = schedule.total(periods)
        # The par spread, mapped into [0, 1], must converge too.
        mapped_spread = legs[PROTECTION] / np.maximum(legs.sum(axis=0), TINY)
        return np.concatenate([legs, mapped_spread[None]])

    weights = np.ones((LEGS + 1, len(maturities)))
    least_weight = _LEAST_ANNUITY_WEIGHT / np.maximum(maturities, 1.0)
    weights[PREMIUM] = weights[ACCRUAL] = np.maximum(abs(spreads), least_weight)
    limits, errors = converge(at, curve.levels, curve.powers, tol, weights)

    # An error in the survival counts once in the protection, and every year in the other legs.
    floor = curve.error_floor * np.maximum(np.exp(model.log_discount(maturities)), 1.0)
    errors = errors[:LEGS] + floor * np.array([np.ones_like(maturities), maturities, maturities])
    return _within_bounds(limits[:LEGS], schedule, lengths, coupons), errors


def value_and_details(product: DefaultSwap, legs: Array) -> tuple[Array, dict[str, Array]]:
    """Return the swaps' values and the details of their Result, given their legs."""
    protection = (1.0 - product.flat("recovery")) * legs[PROTECTION]
    annuity = legs[PREMIUM] + legs[ACCRUAL]
    details = {
        "par_spread": protection / np.maximum(annuity, TINY),
        "protection": protection,
        "premium": legs[PREMIUM],
        "accrual": legs[ACCRUAL],
    }
    return protection - product.flat("spread") * annuity, details


def _solved_together(product: DefaultSwap) -> Iterator[Indices]:
    """Yield the swaps of each trigger; those of many frequencies in parts, to bound their dates."""
    for own in groups(product.triggers):
        if np.ndim(product.frequency) == 0:
            yield own
            continue
        frequencies = product.flat("frequency")[own]
        periods = (frequencies * product.flat("maturity")[own]).max()
        frequencies_per_part = max(BLOCK_NUMBERS // (_NUMBERS_PER_PERIOD * math.ceil(periods)), 1)
        _, ranks = np.unique(frequencies, return_inverse=True)
        for part in groups(ranks // frequencies_per_part):
            yield own[part]


def price_swaps(
    model: HasJumpToDefault,
    product: DefaultSwap,
    method: S,
    survival_curve: Callable[[HasJumpToDefault, float, Array, S], SurvivalCurve],
    warn_if_inaccurate: Callable[[S, float], None],
    tol: float,
) -> Result:
    """Return the prices, with each leg refined to ``tol``; each trigger is solved once.

    ``survival_curve`` is given the model, a trigger, the dates of payment and the method.
    ``warn_if_inaccurate`` is given the largest error in a value or a protection leg.
    """
    check_triggers(model, product)
    legs, errors = np.empty((2, LEGS, product.size))
    spreads = product.flat("spread")
    for own in _solved_together(product):
        schedule = Schedule.of(product.flat("maturity")[own], product.flat("frequency")[own])
        curve = survival_curve(model, float(product.triggers[own[0]]), schedule.ends, method)
        legs[:, own], errors[:, own] = _legs(model, curve, schedule, spreads[own], tol)
    value, details = value_and_details(product, legs)
    error = (1.0 - product.flat("recovery")) * errors[PROTECTION]
    error += abs(spreads) * (errors[PREMIUM] + errors[ACCRUAL])
    warn_if_inaccurate(method, float(max(error.max(), errors[PROTECTION].max())))
    return shaped(product.shape, value, error, method, approximate=False, bias=None, **details)
