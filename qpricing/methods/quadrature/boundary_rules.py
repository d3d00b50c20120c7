"""The nodes on which an American put's boundary is found, and the rules for its integrals.

Times are shares of the expiry. The square of the boundary's depth is a polynomial in the root of
the time left, through Chebyshev's nodes; at the last of them, which is the expiry, it is 0.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.exercise.american import Rules
from qpricing._numerics.gauss import gauss_legendre
from qpricing.methods._shared.induction import AMERICAN_INTERVALS

# On each level: the nodes, and the points in each integral of their equation and of a premium.
_SIZES = ((14, 8, 16), (19, 12, 24), (26, 20, 56), (36, 32, 112), (48, 56, 256), (64, 96, 640))
_PASSAGE_STEPS = (4, 2, *[1] * (AMERICAN_INTERVALS - 4), 2, 4)  # in each interval of the details


class _Rule(NamedTuple):
    """The roots of some times ahead, their weights, and the roots of the times then left."""

    roots: Array
    weights: Array
    lefts: Array


class _Level(NamedTuple):
    """Two rules, and the nodes.

    Attributes
    ----------
    basis, to_series
        Each node's weight in the polynomial: at the equation's times, (node, time), and in its
        Chebyshev series, (term, node).
    """

    equation: _Rule
    premium: _Rule
    node_roots: Array
    basis: Array
    to_series: Array


def _root_nodes(count: int) -> Array:
    """Return the roots of the times left at the nodes, from today's on, without the expiry."""
    return 0.5 + 0.5 * np.cos(np.pi * np.arange(count) / count)


def _angles(count: int, power: float) -> tuple[Array, Array, Array]:
    """Return the roots of t and of 1 - t, and the weights, of a rule for t from 0 to 1.

    It is Gauss's in a root of the angle whose sine is the root of t, so that both roots are
    smooth. A larger power crowds the nodes towards 0.
    """
    nodes, weights = gauss_legendre(count)
    angles = 0.5 * np.pi * nodes**power
    return np.sin(angles), np.cos(angles), np.sin(2.0 * angles) * power * angles / nodes * weights


def _equation_rule(count: int, points: int) -> _Rule:
    """Return a row for the integral from each node to the expiry, which ends with the expiry."""
    ahead, left, weights = _angles(points - 1, 1.0)
    nodes = _root_nodes(count)[:, None]
    return _Rule(
        nodes * np.append(ahead, 1.0),
        nodes**2 * np.append(weights, 0.0),
        nodes * np.append(left, 0.0),
    )


def _premium_rule(points: int) -> _Rule:
    """Return the rule from today to the expiry; a spot near the boundary needs early nodes."""
    ahead, left, weights = _angles(points, 2.0)
    return _Rule(ahead, weights, left)


def _passage_times() -> Array:
    """Return the middle and the end of each step; the steps shrink towards today and expiry."""
    shares = [np.arange(1, 2 * count + 1) / (2 * count) for count in _PASSAGE_STEPS]
    shares[0], shares[-1] = shares[0] ** 3, 1.0 - (1.0 - shares[-1]) ** 2
    return np.concatenate([i + share for i, share in enumerate(shares)]) / AMERICAN_INTERVALS


def _level(count: int, equation_points: int, premium_points: int) -> _Level:
    from numpy.polynomial.chebyshev import chebvander

    roots, equation = _root_nodes(count), _equation_rule(count, equation_points)
    to_series = np.linalg.inv(chebvander(2.0 * np.append(roots, 0.0) - 1.0, count))[:, :-1]
    basis = chebvander(2.0 * equation.lefts.ravel() - 1.0, count) @ to_series
    return _Level(equation, _premium_rule(premium_points), roots, basis.T.copy(), to_series.copy())


@cache
def rules() -> Rules:
    """Return them all; the marks of the first passage are the ``american_times``."""
    marks = np.cumsum([0, *_PASSAGE_STEPS], dtype=np.intp)
    return Rules([_level(*sizes) for sizes in _SIZES], _passage_times(), marks)
