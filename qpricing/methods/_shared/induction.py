"""Backward induction: a plan says what is paid and who may stop, and a method steps back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from qpricing._core.arrays import Array, Floats, restore
from qpricing._core.blocks import groups
from qpricing._core.joining import joined
from qpricing._core.result import Result, shaped
from qpricing._core.stopping import checkpoint
from qpricing.methods.base import Method
from qpricing.products.curves import DiscountCurve
from qpricing.products.stopping.plan import Plan, Points, Stoppable

AMERICAN_INTERVALS = 16
"""An American's details are given today, and at the ends of so many equal intervals."""

_MOST_HELD_BYTES = 2**18


class Stepper(Protocol):
    """A method's way back from one of a plan's dates to the one before."""

    @property
    def size(self) -> int:
        """The number of points at the last date."""

    def points(self, date: int) -> Points:
        """Return the points at a date."""

    def step_back(self, date: int, values: Array) -> Array:
        """Return what values (row, point) at a date are worth at the points of the one before.

        Before the first date comes today, which has one point.
        """


def roll_back(plan: Plan, stepper: Stepper) -> Array:
    """Return today's value of each contract's amounts; ``plan.value`` makes prices of them."""
    held = np.zeros((plan.rows, stepper.size))
    for date in reversed(range(len(plan.times))):
        checkpoint()
        held = stepper.step_back(date, plan.settle(date, stepper.points(date), held))
    return held[: plan.size, 0]


class Exercise(NamedTuple):
    """When and where contracts end early; each array broadcasts to (contract, date).

    Attributes
    ----------
    times
        Those of the plan at which a contract ``may_end``, or else ``american_times``.
    probability
        Of ending at each, or for an American since the one before, under the risk-neutral measure.
    boundary
        The plan's ``level`` at the edge of the region where it ends, with any further factor near
        its centre; NaN if there is no such edge.
    far_boundary
        The other edge of a region that has two; None if no contract's has.
    """

    times: Array
    probability: Array
    boundary: Array
    far_boundary: Array | None = None


def american_times(expiries: Floats) -> Array:
    """Return the times of an American's details, along a new last axis."""
    return np.multiply.outer(expiries, np.arange(AMERICAN_INTERVALS + 1) / AMERICAN_INTERVALS)


def exercise_result(
    product: Stoppable,
    method: Method,
    value: Array,
    error: Floats,
    exercise: Exercise,
    **details: Any,
) -> Result:
    """Return the Result, given flat prices and their errors."""
    return shaped(product.shape, value, error, method, **_tables(product, exercise), **details)


def _tables(product: Stoppable, exercise: Exercise) -> dict[str, Any]:
    shape = product.size, exercise.times.shape[-1]
    far = np.nan if exercise.far_boundary is None else exercise.far_boundary
    return {
        "exercise_times": np.full(shape, exercise.times),
        "exercise_probability": np.full(shape, exercise.probability.clip(0.0, 1.0)),
        "boundary": np.full(shape, exercise.boundary),
        "far_boundary": np.full(shape, far),
    }


def deferring_result(
    product: Stoppable,
    method: Method,
    value: Array,
    error: Array,
    exercise: Callable[[], Exercise],
    held_bytes: float,
) -> Result:
    """Return the same, but find the details only if they are read, as a Greek's prices' never are.

    ``exercise`` keeps about ``held_bytes`` alive until then; with too many, it is called at once.
    """
    if held_bytes > _MOST_HELD_BYTES:
        return exercise_result(product, method, value, error, exercise())
    shape = product.shape

    def describe() -> dict[str, Any]:
        tables = _tables(product, exercise())
        return {name: table.reshape(*shape, table.shape[1]) for name, table in tables.items()}

    return Result(restore(value, shape), restore(error, shape), False, method, describe)


def by_plans(
    model: DiscountCurve, product: Stoppable, price: Callable[[Stoppable, Plan], Result]
) -> Result:
    """Price the contracts that share their dates together: all, or Americans of one expiry."""
    expiries = product.expiries
    if expiries is None or (expiries == expiries[0]).all():
        return price(product, product.plan(model))

    parts = list(groups(expiries))
    results = (price(part, part.plan(model)) for part in map(product.take, parts))
    return joined(parts, results, product.shape)
