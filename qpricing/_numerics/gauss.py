"""Gauss's rules, and the matrices that integrate and project on their nodes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np

from qpricing._core.arrays import Array

_NEWTON_STEPS = 5  # from 2% off, the fourth reaches rounding and the fifth gives the slope there


@cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of Gauss's rule on [0, 1].

    Newton's method finds the roots of Legendre's polynomial, as a sum of cosines of the angle
    (Swarztrauber, "On computing the points and weights for Gauss-Legendre quadrature"). A first
    price needs several rules, and importing NumPy's would take longer than the price.
    """
    k = np.arange(count + 1.0)
    binomials = np.cumprod(np.append(1.0, 1.0 - 0.5 / k[1:]))
    amplitudes, waves = binomials * binomials[::-1], count - 2.0 * k
    angles = np.pi * (k[: (count + 1) // 2] + 0.75) / (count + 0.5)  # of the first half
    for _ in range(_NEWTON_STEPS):
        phases = angles[:, None] * waves
        slopes = np.sin(phases) @ (amplitudes * waves)
        angles = angles + np.cos(phases) @ amplitudes / slopes
    nodes, weights = np.sin(0.5 * angles) ** 2, 1.0 / slopes**2
    nodes[count // 2 :] = 0.5  # an odd rule's middle
    nodes = np.append(nodes, 1.0 - nodes[: count // 2][::-1])
    weights = np.append(weights, weights[: count // 2][::-1])
    return nodes, weights / weights.sum()


def gauss_panels(edges: Array, count: int, rooted: bool = False) -> tuple[Array, Array]:
    """Return nodes and weights, (..., panel, node), between edges that rise along a last axis.

    With ``rooted`` each panel's rule is Gauss's in x = sqrt(t), where dt = 2 x dx.
    """
    unit_nodes, unit_weights = gauss_legendre(count)
    if rooted:
        edges = np.sqrt(edges)
    starts = edges[..., :-1, None]
    widths = edges[..., 1:, None] - starts
    x = starts + widths * unit_nodes
    weights = widths * unit_weights
    return (x * x, 2.0 * x * weights) if rooted else (x, weights)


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
def gauss_hermite(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of Gauss's rule for the standard normal law."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def padded_hermite_rules(counts: Sequence[int]) -> Array:
    """Return such rules of increasing sizes, (rule, nodes or weights, node), padded with zeros."""
    rules = np.zeros((len(counts), 2, counts[-1]))
    for rule, count in zip(rules, counts, strict=True):
        rule[:, :count] = gauss_hermite(count)
    return rules
