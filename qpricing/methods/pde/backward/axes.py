"""The axes of a grid. A level divides every spacing, so errors are series in 1 / level."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.exponentials import decay
from qpricing.models.square_root import SquareRoot

_BEYOND_MEAN = 0.5  # of the way that a mean travels; so far from it an end's error has faded
_ON_NODE = 1e-6  # of a cell; an end this near a node is that node


class Axis(NamedTuple):
    """Nodes at chart(centre + width sinh(angle)), for equally spaced angles.

    Attributes
    ----------
    low, high
        What the nodes cover, before the chart.
    anchor
        A node at every level. No node lies beyond it if it is an end.
    density
        The cells in a unit of the angle, at level 1.
    """

    chart: Callable[[Array], Array]
    low: float
    high: float
    centre: float
    width: float
    anchor: float
    density: float

    def angle(self, place: float) -> float:
        return math.asinh((place - self.centre) / self.width)

    def with_cells(self, cells: float) -> Axis:
        """Return the axis that has so many cells at level 1."""
        return self._replace(density=cells / (self.angle(self.high) - self.angle(self.low)))

    def cell_range(self, level: int) -> range:
        """Return the nodes' numbers, counted from the anchor."""
        anchor, cells = self.angle(self.anchor), self.density * level
        first = math.floor((self.angle(self.low) - anchor) * cells + _ON_NODE)
        last = math.ceil((self.angle(self.high) - anchor) * cells - _ON_NODE)
        return range(first, last + 1)

    def nodes(self, level: int) -> Array:
        numbers = self.cell_range(level)
        angles = np.arange(numbers.start, numbers.stop) / (self.density * level)
        return self.chart(self.centre + self.width * np.sinh(angles + self.angle(self.anchor)))


def root_range(process: SquareRoot, horizon: float, deviations: float) -> tuple[float, float]:
    """Return what the root of a square-root process stays within, to so many normal deviations."""
    low, high = sorted((math.sqrt(process.v0), math.sqrt(process.mean(np.array(horizon)))))
    reach = math.hypot(deviations * root_deviation(process, horizon), _BEYOND_MEAN * (high - low))
    return max(low - reach, 0.0), high + reach


def root_deviation(process: SquareRoot, t: float) -> float:
    """Return the deviation of the normal law whose tail that root has at a time."""
    return 0.5 * process.sigma * math.sqrt(decay(process.kappa, t))
