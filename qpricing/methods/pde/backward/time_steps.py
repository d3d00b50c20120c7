"""The steps in time between two stops of a backward equation."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.times import rounding

# A period that is short beside the time before it needs few steps, since what they get wrong is
# averaged out. The power is empirical.
_AGE_POWER = 0.7
_SLACK = 0.137  # of a step, by which counts round down; so no regular schedule sits on a tie


class Period:
    """Steps that crowd at both ends, where payoffs and today's state are sharp, and meet the knots.

    ``density`` is their number at level 1, in a period that starts today and has no knot.
    """

    def __init__(self, start: float, end: float, knots: Sequence[float], density: float) -> None:
        self.start, self.end = start, end
        first = bisect_right(knots, start + rounding(start))
        inner = knots[first : bisect_left(knots, end - rounding(end))]
        shares = [(knot - start) / (end - start) for knot in inner]
        self._angles = [0.0, *(math.acos(1.0 - 2.0 * share) for share in shares), math.pi]
        per_angle = density * (1.0 - start / end) ** _AGE_POWER / math.pi
        self._counts = [0]
        for before, after in pairwise(self._angles):
            count = max(math.ceil(per_angle * (after - before) - _SLACK), 1)
            self._counts.append(self._counts[-1] + count)

    @property
    def count(self) -> int:
        """The number of steps at level 1."""
        return self._counts[-1]

    def times(self, level: int) -> Array:
        """Return the start and the end of each step."""
        angles = np.interp(np.arange(self.count * level + 1) / level, self._counts, self._angles)
        return self.start + (self.end - self.start) * np.sin(0.5 * angles) ** 2
