"""The loads of some log bonds on independent factors, as a matrix A (factor, bond)."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import blocks

_FEW_BONDS = 128  # up to this many, principal components cost less than pricing with them
_ROUNDING = 1e-15  # a variance below this share of the largest is noise
_NEGLIGIBLE = 1e-9  # a deviation below this share of the largest moves no price


def covariance_root(lower: Array) -> Array:
    """Return A such that A'A has this lower triangle; for few bonds, the strongest factor first."""
    if len(lower) > _FEW_BONDS:
        return _pivoted_cholesky(lower)
    values, vectors = np.linalg.eigh(lower)
    real = values > _ROUNDING * values[-1]
    return (vectors[:, real] * np.sqrt(values[real])).T[::-1]


def fewest_factors(loads: Array) -> Array:
    """Return loads with the same covariances, without the combinations that move no bond."""
    factors, bonds = loads.shape
    if _FEW_BONDS < bonds <= factors:  # factorising it whole would keep Ctrl-C waiting
        covariance = np.zeros((bonds, bonds))
        for some in blocks(factors, bonds):
            covariance += loads[some].T @ loads[some]
        return _pivoted_cholesky(covariance)
    _, sizes, axes = np.linalg.svd(np.linalg.qr(loads, mode="r"), full_matrices=False)
    return (sizes[:, None] * axes)[sizes > _NEGLIGIBLE * sizes.max(initial=0.0)]


def _pivoted_cholesky(lower: Array) -> Array:
    """It takes a fifteenth of the time of principal components."""
    from scipy.linalg.lapack import dpstrf

    noise = _ROUNDING * lower.diagonal().max()
    upper, pivots, rank, _ = dpstrf(lower.T, tol=noise, overwrite_a=True)
    return np.triu(upper[:rank]).take(pivots.argsort(), axis=1)
