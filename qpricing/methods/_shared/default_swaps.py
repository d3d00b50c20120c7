"""The legs of default swaps, from a curve of the probability that no event has happened."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.blocks import BLOCK_NUMBERS, groups
from qpricing._core.result import Result, shaped
from qpricing._laws.hitting.default import Survival
from qpricing._numerics.richardson import converge
from qpricing.methods.base import Method
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.schedules import Schedule

_NUMBERS_PER_PERIOD = 6  # three curves, read at its start and at its end


def check_triggers(model: HasJumpToDefault, product: DefaultSwap) -> None:
    """Refuse a swap whose event has already happened."""
    if (highest := product.triggers.max()) >= model.spot:
        raise ValueError(f"trigger must be below the spot of {model.spot:g}, got {highest:g}")


def _legs(
    model: HasJumpToDefault, curve: Survival, schedule: Schedule, spreads: Array, tol: float
) -> tuple[Array, Array]:
    """Return protection per unit of loss, premium and accrual, (4.8) to (4.12); and errors."""
    starts, ends, count = schedule.starts, schedule.ends, len(schedule.ends)
    sampler = curve.mesh.sampler(np.concatenate([starts, ends]))
    coupons = (ends - starts) * np.exp(model.log_discount(ends))

    def at(level: int) -> Array:
        times, survival = curve.at(level)
        curves, middles = np.zeros((3, len(survival))), times[1::2]
        curves[0, 1:] = np.exp(model.log_discount(middles)) * (survival[:-1] - survival[1:])
        curves[2, 1:] = curves[0, 1:] * middles
        curves = curves.cumsum(axis=1)
        curves[1] = survival
        read = sampler.values(curves, level)
        periods = read[:, count:] - read[:, :count]
        periods[1] = coupons * read[1, count:]
        periods[2] -= starts * periods[0]
        legs = schedule.total(periods)
        # The par spread, mapped into [0, 1], must converge too.
        return np.concatenate([legs, legs[:1] / np.maximum(legs.sum(axis=0), 1e-300)])

    maturities = ends[count - len(schedule.last) :]
    weights = np.ones((4, len(maturities)))
    weights[1:3] = np.maximum(abs(spreads), 0.1 / np.maximum(maturities, 1.0))
    legs, errors = (part[:3] for part in converge(at, curve.levels, curve.powers, tol, weights))
    largest = np.maximum(np.exp(model.log_discount(maturities)), 1.0)
    errors += curve.floor * largest * np.array([np.ones_like(maturities), *[maturities] * 2])
    ceiling = max(1.0, float((coupons / (ends - starts)).max()))
    legs[0] = np.minimum(legs[0], ceiling)
    legs[1] = np.minimum(legs[1], schedule.total(coupons))
    legs[2] = np.minimum(legs[2], legs[0] * (ends - starts).max())
    return np.maximum(legs, 0.0), errors


def details(product: DefaultSwap, legs: Array) -> tuple[Array, dict[str, Any]]:
    """Return the swaps' values and details, given their legs with protection per unit of loss."""
    protection, annuity = (1.0 - product.flat("recovery")) * legs[0], legs[1] + legs[2]
    return protection - product.flat("spread") * annuity, {
        "par_spread": protection / np.maximum(annuity, 1e-300),
        "protection": protection,
        "premium": legs[1],
        "accrual": legs[2],
    }


def _solved_together(product: DefaultSwap) -> Iterator[Indices]:
    """Yield the swaps of each trigger; those of many frequencies in parts, to bound their dates."""
    for own in groups(product.triggers):
        if np.ndim(product.frequency) == 0:
            yield own
            continue
        frequencies = product.flat("frequency")[own]
        periods = (frequencies * product.flat("maturity")[own]).max()
        frequencies_per_part = max(BLOCK_NUMBERS // (_NUMBERS_PER_PERIOD * math.ceil(periods)), 1)
        ranks = np.unique(frequencies, return_inverse=True)[1]
        for part in groups(ranks // frequencies_per_part):
            yield own[part]


def price_swaps(
    model: HasJumpToDefault,
    product: DefaultSwap,
    method: Method,
    survival: Callable[[HasJumpToDefault, float, Array, Any], Survival],
    tol: float,
) -> tuple[Result, float]:
    """Return the Result and the largest error in a value; each trigger is solved once.

    ``survival`` is given the model, a trigger, the dates of payment and the method.
    """
    check_triggers(model, product)
    legs, errors = np.empty((2, 3, product.size))
    spreads = product.flat("spread")
    for own in _solved_together(product):
        schedule = Schedule.of(product.flat("maturity")[own], product.flat("frequency")[own])
        curve = survival(model, float(product.triggers[own[0]]), schedule.ends, method)
        legs[:, own], errors[:, own] = _legs(model, curve, schedule, spreads[own], tol)
    value, figures = details(product, legs)
    error = (1.0 - product.flat("recovery")) * errors[0]
    error += abs(spreads) * (errors[1] + errors[2])
    return shaped(product.shape, value, error, method, **figures), float(
        max(error.max(), errors[0].max())
    )
