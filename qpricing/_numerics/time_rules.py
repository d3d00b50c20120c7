"""Gauss rules for integrals over time, graded towards an end where the integrand is steep."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._numerics.gauss import gauss_panels

_NODES_PER_PANEL = 16  # unless the caller says otherwise
_RESOLVED_EFOLDS = 10.0  # of an exponential over one panel, which 16 nodes integrate to rounding
_GRADING = 8.0  # the factor by which panels shrink; a larger one means fewer but rougher panels
_SMOOTH_PANELS = 4  # that a rule typically has, besides one for each jump of a coefficient


def _depth(efolds: float) -> int:
    """Return how often the panels shrink towards an end, for so many e-folds over the whole."""
    depth = 0
    while efolds > _RESOLVED_EFOLDS:
        efolds /= _GRADING
        depth += 1
    # Once more, since the nearest panel holds almost all of the integral.
    return depth + 1 if depth else 0


@cache
def _unit_edges(early_depth: int, late_depth: int) -> Array:
    """Return the edges of panels on [0, 1] that shrink so many times towards 0 and towards 1."""
    near_start = _GRADING ** np.arange(-early_depth, 0)
    near_end = 1.0 - _GRADING ** np.arange(-1, -late_depth - 1, -1)
    return np.array([0.0, *near_start, *near_end, 1.0])


def _flat_rule(edges: Array, count: int, rooted: bool) -> tuple[Array, Array]:
    """Return ``gauss_panels`` with the nodes of all panels along one axis."""
    nodes, weights = gauss_panels(edges, count, rooted)
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * count)
    return nodes.reshape(shape), weights.reshape(shape)


@cache
def _unit_rule(count: int, early_depth: int, late_depth: int, rooted: bool) -> tuple[Array, Array]:
    return _flat_rule(_unit_edges(early_depth, late_depth), count, rooted)


@cache
def _unit_rules(most: int, early_depth: int, late_depth: int, rooted: bool) -> Array:
    """Return (nodes or weights, half the count, node) for each even count, padded with zeros."""
    panels = len(_unit_edges(early_depth, late_depth)) - 1
    table = np.zeros((2, most // 2 + 1, panels * most))
    for count in range(2, most + 1, 2):
        table[:, count // 2, : panels * count] = _unit_rule(count, early_depth, late_depth, rooted)
    return table


def _largest(numbers: Array | Indices, least: float) -> float:
    """``max`` takes several times as long on a few numbers."""
    return max(numbers.item(numbers.argmax()), least) if numbers.size else least


def nodes_per_date(breaks: Sequence[float]) -> int:
    """Return about how many nodes ``time_rule`` gives each end, to plan for their memory."""
    return _NODES_PER_PANEL * (len(breaks) + _SMOOTH_PANELS)


def time_rule(
    ends: Array,
    count: int | Indices = _NODES_PER_PANEL,
    *,
    breaks: Sequence[float] = (),
    early: float = 0.0,
    late: float = 0.0,
    rooted: bool = False,
) -> tuple[Array, Array]:
    """Return nodes and weights, shaped (len(ends), nodes), that integrate over [0, end].

    Each panel has ``count`` Gauss nodes; that may be an even number for each end, and then a row
    may end with nodes of no weight. Panels end at ``breaks``, where the integrand may jump, and are
    refined for exp(-early t) and exp(-late (end - t)). With ``rooted`` the rule is in sqrt(t),
    which suits an integrand that starts like sqrt(t).
    """
    longest = _largest(ends, 0.0)
    early_depth = _depth(early * longest)
    late_depth = _depth(late * longest)
    inside = [t for t in breaks if t < longest]
    column = ends[:, None]
    most = count if isinstance(count, int) else int(_largest(count, 2))
    if not inside:
        if isinstance(count, int):
            nodes, weights = _unit_rule(count, early_depth, late_depth, rooted)
        else:
            nodes, weights = _unit_rules(most, early_depth, late_depth, rooted).take(count // 2, 1)
        return column * nodes, column * weights
    edges = np.hstack([column * _unit_edges(early_depth, late_depth), np.minimum(inside, column)])
    return _flat_rule(np.sort(edges, axis=1), most, rooted)
