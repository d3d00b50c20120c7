"""Look for better starts without a gradient, which a plateau does not have."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import SPEED
from qpricing.calibration.objective import Objective
from qpricing.calibration.space import Space
from qpricing.models.explosion import REVERSION
from qpricing.models.parameters import Parameter

_LEVEL = 1e-6  # the relative change in the sum of squares that counts as none
_STRIDE = 4.0  # from rung to rung of a positive parameter
_RUNGS = 16  # each way for a positive parameter: nearly ten orders of magnitude
_SIGNED_RUNGS = 5  # each way for any other, with steps that double
_FIRST_STEP = 0.25  # of those, in the parameter's scale
_BISECTIONS = 12  # between a plateau and the rise beyond it, in search of the dip
_TYPICAL_SPEED = 0.5  # of mean reversion
_FASTEST = 50.0  # mean reversion that is tried; beyond it a simulation needs very many steps
_TYPICAL_SHARE = 0.04  # of the size that is taken for a percentage; for a vol this is 0.2


def typical(space: Space) -> Array:
    """Return a start with ordinary values for the parameters whose kind has such a thing."""
    values = [_typical(p, value) for p, value in zip(space.free, space.start.tolist(), strict=True)]
    return np.clip(values, space.low, space.high)


def _is_speed(parameter: Parameter) -> bool:
    return parameter.domain in (SPEED, REVERSION)


def _typical(parameter: Parameter, value: float) -> float:
    if parameter.is_correlation:
        return 0.5 * value
    if _is_speed(parameter):
        return _TYPICAL_SPEED
    if parameter.domain.low >= 0.0 and parameter.domain.usual < np.inf:
        return _TYPICAL_SHARE * parameter.domain.usual
    return value


def _rungs(space: Space, x: Array, j: int, way: int) -> Iterator[Array]:
    """Yield points ever further away in one parameter, as far as its bound."""
    parameter = space.free[j]._replace(value=x[j])
    if parameter.domain.low < 0.0 and not _is_speed(parameter):
        values = x[j] + way * _FIRST_STEP * parameter.scale * 2.0 ** np.arange(_SIGNED_RUNGS)
    elif space.low[j] < 0.0:  # a speed that may be negative goes on past 0
        strides = _STRIDE ** np.arange(_RUNGS)
        values = x[j] + way * _FIRST_STEP * parameter.scale * strides
    else:
        base = parameter.scale if way > 0 else x[j]
        values = base * _STRIDE ** (way * np.arange(1.0, _RUNGS + 1.0))
    high = min(space.high[j], max(_FASTEST, x[j])) if _is_speed(parameter) else space.high[j]
    previous = x[j]
    for value in np.clip(values, space.low[j], high):
        if value == previous:
            return
        previous = value
        yield np.where(np.arange(len(x)) == j, value, x)


def walk(objective: Objective, x: Array, order: Iterable[int]) -> Array:
    """Move each parameter in turn, in long strides, for as long as the fit gets no worse."""
    cost = objective.cost(x)
    for j in order:
        for way in 1, -1:
            found, lower = _line(objective, x, cost, _rungs(objective.space, x, j, way))
            if lower < cost:
                x, cost = found, lower
                break
    return x


def _line(
    objective: Objective, x: Array, cost: float, rungs: Iterator[Array]
) -> tuple[Array, float]:
    """Return the best of some points in a row, and its cost."""
    best, least = x, cost
    plateau = None
    for point in rungs:
        here = objective.cost(point)
        if here < least * (1.0 - _LEVEL):
            best, least, plateau = point, here, None
        elif here <= least * (1.0 + _LEVEL):
            plateau = point
        else:
            return _dip(objective, plateau, point, least) or (best, least)
    return best, least


def _dip(
    objective: Objective, plateau: Array | None, rise: Array, level: float
) -> tuple[Array, float] | None:
    """A stride from a plateau may pass right over the valley; return a point in it, if any."""
    if plateau is None:
        return None
    for _ in range(_BISECTIONS):
        middle = 0.5 * (plateau + rise)
        cost = objective.cost(middle)
        if cost < level * (1.0 - _LEVEL):
            return middle, cost
        plateau, rise = (middle, rise) if cost <= level * (1.0 + _LEVEL) else (plateau, middle)
    return None


def is_plateau(objective: Objective, x: Array) -> bool:
    """Tell whether no parameter, moved a whole stride either way, changes the fit."""
    cost = objective.cost(x)
    lines = (_rungs(objective.space, x, j, way) for j in range(len(x)) for way in (1, -1))
    costs = (objective.cost(point) for line in lines for point in islice(line, 1))
    return all(abs(other - cost) <= _LEVEL * cost or other == np.inf for other in costs)
