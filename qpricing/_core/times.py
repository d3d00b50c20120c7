"""Two times that differ only by rounding, as 0.3 and 0.1 + 0.2 do, are the same time."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from qpricing._core.arrays import Array, Indices, Values

Times = TypeVar("Times", float, Array)

SAME_TIME = 1e-11  # relative; adding up fifty years day by day loses less than a tenth of this
_LEAST_SCALE = 1e-3  # years; a time near 0 may be what is left of a difference of larger ones


def rounding(t: Times) -> Times:
    """Return how far from each time another may lie and be the same time."""
    return SAME_TIME * (t + _LEAST_SCALE)


def is_after(t: Values, other: Values) -> Any:
    """Tell whether each time is later than the other by more than rounding."""
    return t > other + rounding(other)


def snapped(t: Values, target: Values) -> Array:
    """Return the times, with the target in place of any that is the same time as it."""
    return np.where(abs(t - target) <= rounding(target), target, t)


def count_before(dates: Array, t: Values) -> Indices:
    """Return how many of some increasing dates lie before each time."""
    return (dates + rounding(dates)).searchsorted(t)


def count_through(dates: Array, t: Values) -> Indices:
    """Return how many of some increasing dates lie at or before each time."""
    return dates.searchsorted(t + rounding(t), side="right")


def count_periods(length: Array, frequency: Values) -> Array:
    """Return how many periods cover each length of time, if one of them may be short."""
    return np.maximum(np.ceil((length - rounding(length)) * frequency), 1.0)


def distinct_times(t: Array) -> tuple[Array, Indices]:
    """Return the different times in a vector, in order, and the position of each among them."""
    ordered, position = np.unique(t, return_inverse=True)
    is_new = np.append(True, is_after(ordered[1:], ordered[:-1]))
    return ordered[is_new], (is_new.cumsum() - 1)[position]
