"""The nodes on which an American put's boundary is found, and the rules for its integrals.

Times are shares of the expiry. The square of the boundary's depth is a polynomial in the root of
the time left, through Chebyshev's nodes; at the last of them, which is the expiry, it is 0.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.gauss import gauss_legendre


def root_nodes(count: int) -> Array:
    """Return the roots of the times left at the nodes, from today's on, without the expiry."""
    return 0.5 + 0.5 * np.cos(np.pi * np.arange(count) / count)


def basis(count: int, roots: Array) -> Array:
    """Return each node's weight in the polynomial at some roots of times left, (node, root)."""
    from numpy.polynomial.chebyshev import chebvander

    at_nodes = chebvander(2.0 * np.append(root_nodes(count), 0.0) - 1.0, count)
    return np.linalg.solve(at_nodes.T, chebvander(2.0 * roots.ravel() - 1.0, count).T)[:-1].copy()


def depths_at(depths: Array, weights: Array) -> Array:
    """Return the depths at other times, given those at the nodes and a ``basis``."""
    return np.sqrt(np.maximum((depths * depths).dot(weights), 0.0))


def _angles(count: int, power: float) -> tuple[Array, Array, Array]:
    """Return the roots of t and of 1 - t, and the weights, of a rule for t from 0 to 1.

    It is Gauss's in a power of the angle whose sine is the root of t, so that both roots are
    smooth. A larger power crowds the nodes towards 0.
    """
    nodes, weights = gauss_legendre(count)
    angles = 0.5 * np.pi * nodes**power
    return np.sin(angles), np.cos(angles), np.sin(2.0 * angles) * power * angles / nodes * weights


class Rule(NamedTuple):
    """The roots of some times ahead, their weights, and the ``basis`` at each."""

    roots: Array
    weights: Array
    basis: Array


@cache
def equation_rule(count: int, points: int) -> Rule:
    """Return a row for the integral from each node to the expiry, which ends with the expiry."""
    ahead, left, weights = _angles(points - 1, 1.0)
    nodes = root_nodes(count)[:, None]
    return Rule(
        nodes * np.append(ahead, 1.0),
        nodes**2 * np.append(weights, 0.0),
        basis(count, nodes * np.append(left, 0.0)),
    )


@cache
def premium_rule(count: int, points: int) -> Rule:
    """Return the rule from today to the expiry; a spot near the boundary needs early nodes."""
    ahead, left, weights = _angles(points, 2.0)
    return Rule(ahead, weights, basis(count, left))


@cache
def refinement(count: int, finer: int) -> Array:
    """Return the ``basis`` at the nodes of a finer set."""
    return basis(count, root_nodes(finer))
