"""Panels of Gauss nodes in time, on which linear equations are solved by collocation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.hybrid_transforms import NODES
from qpricing._numerics.gauss import gauss_legendre, partial_sums

_RESOLVED = 3.0  # the e-folds that one panel takes in its stride
_DEEPEST = 12


class Panels(NamedTuple):
    """Nodes and weights, (window, panel, node), and the panels' lengths; time rises."""

    times: Array
    weights: Array
    lengths: Array

    def integral(self, values: Array) -> Array:
        """Integrate values at the nodes over each window."""
        return (values * self.weights).sum(axis=(1, 2))


def _depth(efolds: float, ratio: float) -> int:
    return min(math.ceil(math.log(max(efolds / _RESOLVED, 1.0), ratio)), _DEEPEST)


def lay_panels(
    starts: Array | float, ends: Array, breaks: Sequence[float], late: float, early: float = 0.0
) -> Panels:
    """Cover each window from a start to an end with panels that stop at the breaks.

    They shrink towards the end to resolve ``late`` e-folds over the window. With ``early`` they
    do so towards the start too, and the rule is in the root of time.
    """
    fractions = [0.0, *(9.0**-k for k in range(_depth(early, 9.0), 0, -1))]
    fractions += [1.0 / 3.0] if early and late else []
    fractions += [*(1.0 - 3.0**-k for k in range(1, _depth(late, 3.0) + 1)), 1.0]
    low, high = np.reshape(starts, (-1, 1)), ends[:, None]
    edges = low + (high - low) * fractions
    first, last = low.min(), ends.max()
    inside = [t for t in breaks if first < t < last]
    if inside:
        edges = np.sort(np.hstack([edges, np.minimum(np.maximum(inside, low), high)]), axis=1)
    nodes, weights = gauss_legendre(NODES)
    marks = np.sqrt(edges) if early else edges
    widths = (marks[:, 1:] - marks[:, :-1])[..., None]
    x, w = marks[:, :-1, None] + widths * nodes, widths * weights
    lengths = edges[:, 1:] - edges[:, :-1]
    return Panels(x * x, 2.0 * x * w, lengths) if early else Panels(x, w, lengths)


def decayed_integral(panels: Panels, values: Array, speed: float) -> tuple[Array, Array]:
    """Return the integral of values(s) exp(-speed (s - t)) from t to the end.

    It is given at the nodes, and at the start of each window.
    """
    result, carried = np.empty(values.shape), np.zeros(len(values))
    backward = partial_sums(NODES)[::-1, ::-1]
    for j in reversed(range(values.shape[1])):
        weights = panels.weights[:, j]
        matrix = np.eye(NODES) + speed * backward * weights[:, None, :]
        known = carried[:, None] + (values[:, j] * weights) @ backward.T
        result[:, j] = np.linalg.solve(matrix, known[..., None])[..., 0]
        carried += ((values[:, j] - speed * result[:, j]) * weights).sum(axis=1)
    return result, carried
