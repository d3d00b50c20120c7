"""First hits of a lognormal asset under Gaussian rates, by two integral equations.

The barrier is a level of x = log(S / spot); ``side`` is 1 if it is above the spot and -1 if below.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.hitting import fortet, volterra
from qpricing._laws.hitting.linear_state import Moments
from qpricing._numerics.gauss import gauss_hermite

FORTET_NODES = 8
"""The values of the rate in each cell, by default; a solve costs their square."""

NODE_ERROR_MARGIN = 2.0
"""The rate's nodes err by this many times their gap to another rule, which has an error too."""


class Hits(NamedTuple):
    """For each way to first hit the barrier: its probability, and the normal law that follows.

    ``mean`` and ``sd`` are those of x at the horizon, less the barrier's.
    """

    masses: Array
    mean: Array
    sd: Array


def stopping_time_hits(moments: Moments, log_barrier: float, side: float, size: int) -> Hits:
    """Return the hits in each cell, by Prazeres (3.52), for a state of ``size`` entries."""
    mean = moments.mean - log_barrier
    kernel = volterra.Gaussian(mean, moments.transitions, moments.covariances, side, size)
    masses = kernel.solve(kernel.beyond())
    return Hits(masses, *kernel.final())


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Gauss's nodes for a standard normal, and the orthonormal polynomials there."""
    nodes, _ = gauss_hermite(count)
    norms = np.sqrt(np.maximum(np.arange(count), 1.0).cumprod())
    values = np.polynomial.hermite_e.hermevander(nodes, count - 1) / norms
    return nodes, np.ascontiguousarray(values.T)


def fortet_hits(moments: Moments, log_barrier: float, side: float, nodes: int) -> Hits:
    """Return the hits in each cell and, within it, at each node of the one rate factor."""
    mean = moments.mean - log_barrier
    rule = _hermite(nodes)
    return Hits(*fortet.hits(mean, moments.transitions, moments.covariances, side, *rule))


def comparison_nodes(nodes: int) -> int:
    """Return the size of the rule to compare with: smaller, unless it would be too crude."""
    return nodes - 2 if nodes > 4 else nodes + 3
