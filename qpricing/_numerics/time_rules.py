"""Small numerical tools that models and methods share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.gauss import gauss_legendre

_NODES_PER_PANEL = 16  # of an integral over time
_SMOOTH_PANELS = 4  # that such an integral has besides one for each jump of a coefficient


@cache
def _unit_rule(count: int, early: int, late: int, rooted: bool) -> tuple[Array, Array]:
    """A rule on [0, 1] whose panels shrink by 8, ``early`` times towards 0 and ``late`` to 1."""
    edges = [0.0, *8.0 ** np.arange(-early, 0), *1.0 - 8.0 ** np.arange(-1, -late - 1, -1), 1.0]
    return _panels(np.array(edges), count, rooted)


def _panels(edges: Array, count: int, rooted: bool) -> tuple[Array, Array]:
    nodes, weights = gauss_legendre(count)
    if rooted:
        edges = np.sqrt(edges)
    widths = np.diff(edges)[..., None]
    x, w = edges[..., :-1, None] + widths * nodes, widths * weights
    if rooted:
        x, w = x * x, 2.0 * x * w
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * count)
    return x.reshape(shape), w.reshape(shape)


def _levels(efolds: float) -> int:
    levels = 0
    while efolds > 10.0:
        efolds, levels = efolds / 8.0, levels + 1
    return levels + (levels > 0)


def nodes_per_date(breaks: Sequence[float]) -> int:
    """Return about how many nodes ``time_rule`` gives each end, to plan for their memory."""
    return _NODES_PER_PANEL * (len(breaks) + _SMOOTH_PANELS)


def time_rule(
    ends: Array,
    count: int = _NODES_PER_PANEL,
    *,
    breaks: Sequence[float] = (),
    early: float = 0.0,
    late: float = 0.0,
    rooted: bool = False,
) -> tuple[Array, Array]:
    """Return nodes and weights, shaped (len(ends), nodes), that integrate over [0, end].

    Each panel has ``count`` Gauss nodes. Panels end at ``breaks``, where the integrand may jump,
    and are refined for exp(-early t) and exp(-late (end - t)). With ``rooted`` the rule is in
    sqrt(t), which suits an integrand that starts like sqrt(t).
    """
    longest = float(ends.max(initial=0.0))
    first, last = _levels(early * longest), _levels(late * longest)
    inside = [t for t in breaks if t < longest]
    column = ends[:, None]
    if not inside:
        nodes, weights = _unit_rule(count, first, last, rooted)
        return column * nodes, column * weights
    fractions = [0.0, *8.0 ** np.arange(-first, 0), *1.0 - 8.0 ** np.arange(-last, 0), 1.0]
    edges = np.hstack([column * fractions, np.minimum(inside, column)])
    return _panels(np.sort(edges, axis=1), count, rooted)
