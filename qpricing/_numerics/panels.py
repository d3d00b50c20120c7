"""Panels of Gauss nodes in time, on which linear equations are solved by collocation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.gaussian_root import NODES
from qpricing._numerics.gauss import gauss_panels, partial_sums

_RESOLVED_EFOLDS = 3.0  # that one panel may span; fewer would buy digits with more panels
_LATE_GRADING = 3.0  # the factor by which panels shrink towards the end, with the same trade
_EARLY_GRADING = _LATE_GRADING**2  # towards the start: the same factor in the root of time
_DEEPEST = 12  # times that they shrink, which bounds the work and resolves a million e-folds


class Panels(NamedTuple):
    """Nodes and weights, (window, panel, node), and the panels' lengths; time rises."""

    times: Array
    weights: Array
    lengths: Array

    def integral(self, values: Array) -> Array:
        """Integrate values at the nodes over each window."""
        return (values * self.weights).sum(axis=(1, 2))


def _depth(efolds: float, grading: float) -> int:
    """Return how often the panels must shrink until the nearest one resolves its e-folds."""
    return min(math.ceil(math.log(max(efolds / _RESOLVED_EFOLDS, 1.0), grading)), _DEEPEST)


def _unit_edges(late: float, early: float) -> list[float]:
    """Return the edges of the panels as fractions of a window."""
    near_start = [_EARLY_GRADING**-k for k in range(_depth(early, _EARLY_GRADING), 0, -1)]
    middle = [1.0 / _LATE_GRADING] if early and late else []
    near_end = [1.0 - _LATE_GRADING**-k for k in range(1, _depth(late, _LATE_GRADING) + 1)]
    return [0.0, *near_start, *middle, *near_end, 1.0]


def lay_panels(
    starts: Array | float, ends: Array, breaks: Sequence[float], late: float, early: float = 0.0
) -> Panels:
    """Cover each window from a start to an end with panels that stop at the breaks.

    They shrink towards the end to resolve ``late`` e-folds over the window. With ``early`` they
    do so towards the start too, and the rule is in the root of time.
    """
    low = np.reshape(starts, (-1, 1))
    high = ends[:, None]
    edges = low + (high - low) * _unit_edges(late, early)
    first, last = low.min(), ends.max()
    inside = [t for t in breaks if first < t < last]
    if inside:
        stops = np.minimum(np.maximum(inside, low), high)
        edges = np.sort(np.hstack([edges, stops]), axis=1)
    times, weights = gauss_panels(edges, NODES, rooted=bool(early))
    return Panels(times, weights, edges[:, 1:] - edges[:, :-1])


def decayed_integral(panels: Panels, values: Array, speed: float) -> tuple[Array, Array]:
    """Return the integral of values(s) exp(-speed (s - t)) from t to the end.

    It is given at the nodes, and at the start of each window. It solves -y' = values - speed y
    backwards from y = 0, by collocation on one panel after another.
    """
    result = np.empty(values.shape)
    carried = np.zeros(len(values))  # y at the end of panel j
    backward = partial_sums(NODES)[::-1, ::-1]
    for j in reversed(range(values.shape[1])):
        weights = panels.weights[:, j]
        matrix = np.eye(NODES) + speed * backward * weights[:, None, :]
        known = carried[:, None] + (values[:, j] * weights) @ backward.T
        result[:, j] = np.linalg.solve(matrix, known[..., None])[..., 0]
        carried += ((values[:, j] - speed * result[:, j]) * weights).sum(axis=1)
    return result, carried
