"""Factorisations of covariance matrices, and reductions to the factors that matter.

Loads are a matrix A, (factor, variable): the variables are A'z for independent standard normals z,
so their covariance is A'A.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices
from qpricing._core.blocks import blocks
from qpricing._numerics.floors import ROUNDING

_EIGENVALUE_NOISE = 2e-16  # a symmetric eigensolver is off by this share of the largest eigenvalue
_FEW_VARIABLES = 128  # up to this many, principal components cost less than working with them
_NEGLIGIBLE_DEVIATION = 1e-9  # as a share of the largest; its square is lost in any variance


def square_root(covariance: Array) -> Array:
    """Return the symmetric square root of a covariance matrix, which may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    variances[variances < _EIGENVALUE_NOISE * variances.max(initial=0.0)] = 0.0
    return (axes * np.sqrt(variances)) @ axes.T


def loads_of_covariance(lower: Array) -> Array:
    """Return loads whose covariance has this lower triangle, which may be overwritten.

    For few variables they are the principal components, the strongest first.
    """
    if len(lower) > _FEW_VARIABLES:
        return _pivoted_cholesky(lower)
    variances, axes = np.linalg.eigh(lower)
    kept = variances > ROUNDING * variances[-1]
    return (axes[:, kept] * np.sqrt(variances[kept])).T[::-1]


def fewest_factors(loads: Array) -> Array:
    """Return loads with the same covariance, without the combinations that move no variable.

    It suits factors that far outnumber the variables, such as the nodes of a quadrature.
    """
    factors, variables = loads.shape
    if _FEW_VARIABLES < variables <= factors:  # factorising it whole would keep Ctrl-C waiting
        covariance = np.zeros((variables, variables))
        for some in blocks(factors, variables):
            covariance += loads[some].T @ loads[some]
        return _pivoted_cholesky(covariance)
    _, deviations, axes = np.linalg.svd(_qr_triangle(loads), full_matrices=False)
    kept = deviations > _NEGLIGIBLE_DEVIATION * deviations.max(initial=0.0)
    return (deviations[:, None] * axes)[kept]


def principal_factors(loads: Array) -> Array:
    """Rotate loads to their principal components, the strongest first, and drop those of noise.

    It suits any number of variables, as it factorises only AA'. One factor always remains.
    """
    factors, variables = loads.shape
    if variables < factors:
        loads = _qr_triangle(loads)
    variances, axes = np.linalg.eigh(loads @ loads.T)
    needed = max(np.count_nonzero(variances > _EIGENVALUE_NOISE * variances[-1]), 1)
    return axes.T[::-1][:needed] @ loads


def spanning_rows(matrix: Array, most: int, tolerance: float) -> tuple[Indices, Array]:
    """Return at most ``most`` rows and weights such that matrix = weights' matrix[rows], nearly.

    This is the interpolative decomposition by QR with pivoting. It stops once what is left of
    every row is below ``tolerance`` times the longest row.
    """
    from scipy.linalg import qr, solve_triangular

    triangle, order = qr(matrix.T, mode="r", pivoting=True, check_finite=False)
    pivots = abs(triangle.diagonal())
    rank = min(int((pivots > tolerance * pivots[0]).sum()), most)
    weights = np.zeros((rank, len(matrix)))
    if rank:
        weights[:, order] = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], weights


def _qr_triangle(loads: Array) -> Array:
    """Return R in loads = QR: the same covariance, from no more factors than variables."""
    return np.asarray(np.linalg.qr(loads, mode="r"))


def _pivoted_cholesky(lower: Array) -> Array:
    """Return loads for a covariance's lower triangle, in a fifteenth of the eigensolver's time."""
    from scipy.linalg.lapack import dpstrf

    noise = ROUNDING * lower.diagonal().max()
    upper, pivots, rank, _ = dpstrf(lower.T, tol=noise, overwrite_a=True)
    return np.triu(upper[:rank]).take(pivots.argsort(), axis=1)


def smoothed(nodes: Array, rows: Array, weights: Array, slope: float, bend: float) -> Array:
    """Return the rows that are nearest to some others in weighted squares, less two penalties.

    Those multiply the integrals over the nodes of the squared first and second derivatives. See
    Whittaker, "On a new method of graduation". Some weights must be positive.
    """
    from scipy.linalg.lapack import dpbsv

    cells = np.diff(nodes)
    before, after = 1.0 / cells[:-1], 1.0 / cells[1:]
    bands = np.zeros((3, len(nodes)))  # the diagonal, and the two below it
    bands[0] = weights
    _add_squares(bands, slope / cells, (-1.0, 1.0))
    _add_squares(bands, 2.0 * bend / (cells[:-1] + cells[1:]), (before, -before - after, after))
    _, solution, _ = dpbsv(bands, (rows * weights).T, lower=1)
    return np.ascontiguousarray(solution.T)


def _add_squares(bands: Array, penalties: Array, stencil: tuple[Floats, ...]) -> None:
    """Add the quadratic form that weighs a stencil's square, at each place where it fits."""
    for i, left in enumerate(stencil):
        weighted = penalties * left
        for gap, right in enumerate(stencil[i:]):
            bands[gap, i : i + len(penalties)] += weighted * right
