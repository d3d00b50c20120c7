"""A few bonds that replicate a coupon bond at expiry, by Cholesky's method with pivots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.stopping import checkpoint

_LARGEST_LOG = 30.0  # of a covariance; a larger one is cut, to keep the rest finite
_NOISE = 1e-14  # a variance below this share of the largest is rounding
_USUAL_RANK = 16  # room for more pivots is made as they come


class Replication(NamedTuple):
    """A portfolio that moves as a sum of bonds does, up to a constant.

    Attributes
    ----------
    bonds, weights
        Which of the bonds it holds, and its weight on each.
    residual
        The deviation of what it leaves of the sum.
    """

    bonds: Indices
    weights: Array
    residual: float


def replicating_bonds(weights: Array, loads: Array, tol: float) -> Replication:
    """Return a few bonds that leave at most ``tol`` of the deviation of a weighted sum of many.

    The bonds, over their forwards, are taken as lognormal with these loads. The portfolio is the
    sum's regression on the first pivots of their covariance.
    """
    pivots, root, unexplained = _cholesky(loads)
    exposures = root @ weights
    # Entry k is the variance that the first k pivots leave of the sum.
    parts = np.append(exposures**2, weights**2 @ unexplained)
    left = parts[::-1].cumsum()[::-1]
    too_few = int((left[1:] > tol**2 * left[0]).sum())
    count = min(too_few + 1, len(pivots))
    if count in (0, len(weights)):
        return Replication(np.arange(len(weights)), weights, 0.0)
    chosen = pivots[:count]
    held = np.asarray(np.linalg.solve(np.triu(root[:count, chosen]), exposures[:count]), float)
    return Replication(chosen, held, math.sqrt(left[count]))


def _bond_covariance(log_covariance: Array) -> Array:
    """Return the covariances of lognormal variables of mean 1, given those of their logs."""
    return np.expm1(np.minimum(log_covariance, _LARGEST_LOG))


def _cholesky(loads: Array) -> tuple[Indices, Array, Array]:
    """Factor the covariance of lognormal bonds down to rounding, forming only the pivots' rows.

    Returns the pivots, the root as (pivot, bond), and what it leaves of each bond's variance.
    """
    variances = _bond_covariance((loads**2).sum(axis=0))
    noise = _NOISE * variances.max()
    pivot = int(variances.argmax())
    pivots: list[int] = []
    root = np.empty((_USUAL_RANK, len(variances)))
    while variances[pivot] > noise:
        checkpoint()
        rank = len(pivots)
        if rank == len(root):
            root = np.concatenate([root, np.empty_like(root)])
        row = _bond_covariance(loads[:, pivot] @ loads)
        row -= root[:rank, pivot] @ root[:rank]
        root[rank] = row / math.sqrt(variances[pivot])
        variances -= root[rank] ** 2
        variances[pivot] = 0.0
        pivots.append(pivot)
        pivot = int(variances.argmax())
    return np.array(pivots, dtype=np.intp), root[: len(pivots)], abs(variances)
