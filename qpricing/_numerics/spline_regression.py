"""Regress a target on a few features, with terms of mean zero that take up its noise.

The features are known before some independent standard normals, the shocks, are drawn. The fit has
two parts: the level, which estimates the target's mean given the features, and the hedge, whose
mean given the features is exactly 0. ``_kernels/simulation/splines.pyx`` describes the terms.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.pool import Pool
from qpricing._kernels.simulation import splines

_MOST_OTHERS = 4  # variables beside the main one; the work grows with their fourth power
_COLLINEAR = 1e-8  # a row with a smaller share of its sum of squares to itself adds nothing
_CONSTANT = 1e-9  # of a feature's size, or of 1; a smaller deviation is rounding

# From so many samples x terms^2 the sums go in shares, whose number no count of threads changes.
_SHARED_WORK, _SHARES = 2**22, 4

# The cells grow with the root of the samples, which balances their noise against their bias.
_FEWEST_CELLS, _MOST_CELLS, _ROOT_SAMPLES_PER_CELL = 8, 64, 4.0

# Penalties on the size, the slope and the curvature of a coefficient, each as heavy as so many
# samples a cell. They carry the fit into cells that few samples reach, and they are far stiffer
# for the minor terms, which vary slowly and are seen through more noise.
_DIFFERENCES = np.array([[0.0, 1.0, 0.0], [-0.5, 0.0, 0.5], [1.0, -2.0, 1.0]])
_MAIN_PENALTY = _DIFFERENCES.T * (0.0, 1e-3, 0.1) @ _DIFFERENCES
_MINOR_PENALTY = _DIFFERENCES.T * (0.1, 1.0, 10.0) @ _DIFFERENCES


class Basis(NamedTuple):
    """The variables and the terms, as the kernel takes them."""

    feature_map: Array
    shock_map: Array
    pairs: Indices
    levels: int
    cells: int


class Fit(NamedTuple):
    """A basis and its coefficients. Features and shocks have the samples along a last axis."""

    basis: Basis
    coefficients: Array

    def parts(self, features: Array, shocks: Array | None = None) -> Array:
        """Return the level and the hedge as rows. Without the fit's own shocks the hedge is 0."""
        if shocks is not None and len(shocks) != self.basis.shock_map.shape[1]:
            shocks = None
        return splines.evaluate(self.basis, self.coefficients, features, shocks)


def _orthonormal(rows: Array, most: int) -> Array:
    """Return the matrix that makes some rows orthonormal, in turn, less those that add nothing."""
    gram = rows @ rows.T
    found = np.empty((0, len(rows)))
    for own, unit in zip(gram.diagonal(), np.eye(len(rows)), strict=True):
        rest = unit - (found @ gram @ unit) @ found
        if len(found) < most and (left := rest @ gram @ rest) > _COLLINEAR * own:
            found = np.vstack([found, rest / math.sqrt(left)])
    return found


def whitening(features: Array, guide: Array | None) -> Array:
    """Return a ``feature_map`` whose variables have mean 0, variance 1 and no correlation.

    The main one is the first feature, or else the combination that best explains a guide.
    """
    count, size = features.shape
    if not size:
        return np.zeros((1, count + 1))
    means = features.mean(axis=1)
    centred = (features - means[:, None]) / math.sqrt(size)
    squares = (centred * centred).sum(axis=1)
    varies = squares > (_CONSTANT * np.maximum(abs(means), 1.0)) ** 2

    if count == 1 and varies[0] and guide is None:
        return np.array([[1.0, -means[0]]]) / math.sqrt(squares[0])

    wanted = np.eye(count)[varies]
    if guide is not None:
        unit = _orthonormal(wanted @ centred, count) @ wanted
        wanted = np.vstack([unit @ (centred @ (guide - guide.mean())) @ unit, wanted])
    matrix = _orthonormal(wanted @ centred, 1 + _MOST_OTHERS) @ wanted
    return np.column_stack([matrix, -matrix @ means]) if len(matrix) else np.zeros((1, count + 1))


def shock_directions(moves: Array, shocks: Array) -> Array:
    """Return a ``shock_map`` whose normals explain some moves, the first one first."""
    loads = (moves - moves.sum(axis=1, keepdims=True) / max(moves.shape[1], 1)) @ shocks.T
    return _orthonormal(loads, len(shocks)) @ loads


@cache
def _pairs(others: int, normals: int) -> tuple[Indices, int]:
    """Return the terms, and how many are levels: a quadratic, and the largest terms of a hedge."""
    levels = list(combinations_with_replacement(range(others + 1), 2))
    first, stop = others + 1, others + 1 + normals
    hedges = [(0, normal) for normal in range(first, stop)]
    hedges += [(variable, first) for variable in range(1, stop) if normals]
    hedges += [(other, first + other) for other in range(1, min(first, normals))]
    return np.array(levels + hedges, dtype=np.intp), len(levels)


def fit(
    feature_map: Array,
    shock_map: Array,
    features: Array,
    shocks: Array,
    target: Array,
    weights: Array,
    threads: Pool | None = None,
) -> Fit:
    """Return the fit by weighted least squares."""
    pairs, levels = _pairs(len(feature_map) - 1, len(shock_map))
    cells = math.sqrt(len(target)) / _ROOT_SAMPLES_PER_CELL
    cells = int(min(max(cells, _FEWEST_CELLS), _MOST_CELLS))
    basis = Basis(feature_map, shock_map, pairs, levels, cells)

    penalties = np.array([_MAIN_PENALTY, *[_MINOR_PENALTY] * (len(pairs) - 1)])

    def sums(some: slice) -> tuple[Array, Array]:
        own = (
            np.ascontiguousarray(rows[..., some]) for rows in (features, shocks, target, weights)
        )
        return splines.cell_sums(basis, *own)

    count = 1 if len(target) * len(pairs) ** 2 < _SHARED_WORK else _SHARES
    edges = [len(target) * k // count for k in range(count + 1)]
    parts = (threads or Pool()).map(sums, map(slice, edges, edges[1:]), count)
    gram, right = next(parts)
    for more_gram, more_right in parts:
        gram += more_gram
        right += more_right
    return Fit(basis, splines.solve(gram, right, penalties))
