"""Small numerical tools that models and methods share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import in_blocks

_NODES_PER_PANEL = 16  # of an integral over time
_SMOOTH_PANELS = 4  # that such an integral has besides one for each jump of a coefficient
_ORDER = 18  # of the exponential's Taylor series; 1 / 19! is below rounding
_FEW_ENTRIES = 2**12  # up to this many, whole matrices cost fewer NumPy calls than their rows


def decay(rate: Any, t: Any) -> Array:
    """Return (1 - exp(-rate t)) / rate, which is t at rate 0."""
    rate = np.where(rate == 0.0, 1e-100, rate) if np.ndim(rate) else rate or 1e-100
    return np.expm1(t * -rate) / -rate


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of Gauss's rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return 0.5 * (nodes + 1.0), 0.5 * weights


@cache
def legendre_projection(count: int) -> tuple[Array, Array]:
    """Return Gauss nodes on [-1, 1], and the matrix from values there to a Legendre series."""
    unit, weights = gauss_legendre(count)
    x = 2.0 * unit - 1.0
    basis = np.polynomial.legendre.legvander(x, count - 1)
    return x, basis * weights[:, None] * (2.0 * np.arange(count) + 1.0)


@cache
def partial_sums(count: int) -> Array:
    """Row i, times a panel's weighted values, integrates from its start to node i."""
    x, project = legendre_projection(count)
    integrals = np.polynomial.legendre.legint(project.T / gauss_legendre(count)[1], lbnd=-1.0)
    return 0.5 * np.polynomial.legendre.legvander(x, count) @ integrals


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


def matrix_exponential(matrix: Array, t: Any) -> Array:
    """Return exp(matrix t) for each t of an array, by scaling and squaring a Taylor series."""
    t, size = np.asarray(t, dtype=float), len(matrix)
    norm, squarings, terms = _taylor_series(matrix, t)

    def exponential(times: Array) -> Array:
        powers = _powers(times * (norm / 2.0**squarings))
        # Squaring exp - 1, not exp, keeps the digits of slow modes beside fast ones.
        excess = (powers @ terms.reshape(_ORDER, -1)).reshape(len(times), size, size)
        for _ in range(squarings):
            excess = excess @ excess + 2.0 * excess
        return excess + np.eye(size)

    return in_blocks(exponential, size * size + _ORDER, t.ravel()).reshape(*t.shape, size, size)


def exponential_row(matrix: Array, row: int, t: Any) -> Array:
    """Return one row of exp(matrix t) for each t of an array, without forming their matrices.

    Each t is a whole number of short steps and a rest. The rest is a Taylor series, and each
    binary digit of the number applies one more squaring of the step's matrix.
    """
    t, size = np.asarray(t, dtype=float), len(matrix)
    if t.size * size * size <= _FEW_ENTRIES:
        return matrix_exponential(matrix, t)[..., row, :]
    if (t < 0.0).any():
        ahead = exponential_row(matrix, row, np.maximum(t, 0.0))
        behind = exponential_row(-matrix, row, np.maximum(-t, 0.0))
        return np.where(t[..., None] < 0.0, behind, ahead)
    norm, squarings, terms = _taylor_series(matrix, t)
    leaps = [terms.sum(axis=0)]  # exp - 1, over 1, 2, 4, ... steps of 1 / norm
    for _ in range(squarings - 1):
        leaps.append(leaps[-1] @ leaps[-1] + 2.0 * leaps[-1])

    def rows_at(times: Array) -> Array:
        steps, rest = np.divmod(times * norm, 1.0)
        rows = _powers(rest) @ terms[:, row]
        rows[:, row] += 1.0
        for leap in leaps:
            steps, digit = np.divmod(steps, 2.0)
            rows += digit[:, None] * (rows @ leap)
        return rows

    return in_blocks(rows_at, size + _ORDER, t.ravel()).reshape(*t.shape, size)


def _taylor_series(matrix: Array, t: Array) -> tuple[float, int, Array]:
    """Return the norm, the halvings that take norm t below 1, and (matrix / norm)^n / n!."""
    norm = max(abs(matrix).sum(axis=1).max(initial=0.0), 1e-100)
    squarings = max(int(np.frexp(norm * abs(t).max(initial=0.0))[1]), 0)
    terms = [matrix / norm]
    for order in range(2, _ORDER + 1):
        terms.append(terms[-1] @ terms[0] / order)
    return norm, squarings, np.array(terms)


def _powers(x: Array) -> Array:
    return np.vander(x, _ORDER + 1, increasing=True)[:, 1:]
