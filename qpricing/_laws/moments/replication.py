"""A few bonds that replicate a coupon bond at expiry, by Cholesky's method with pivots."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.bonds.bond_moments import cholesky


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
    pivots, root, unexplained = cholesky(loads)
    exposures = root @ weights
    # Entry k is the variance that the first k pivots leave of the sum.
    left = [*accumulate((exposures**2).tolist()[::-1], initial=weights**2 @ unexplained)][::-1]
    too_few = sum(variance > tol**2 * left[0] for variance in left[1:])
    count = min(int(too_few) + 1, len(pivots))
    if count in (0, len(weights)):
        return Replication(np.arange(len(weights)), weights, 0.0)
    chosen = pivots[:count]
    held = np.asarray(np.linalg.solve(root[:count, chosen], exposures[:count]), float)
    return Replication(chosen, held, math.sqrt(left[count]))
