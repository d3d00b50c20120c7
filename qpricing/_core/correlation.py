"""Correlation matrices: built from what users give, and refused if impossible."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from qpricing._core.arrays import Array

SLACK = 1e-10  # rounding that a positive semidefinite matrix may show
_FEW_DRIVERS = 5  # whose matrix Python factors faster than LAPACK is called
_CLEAR = 1e-3  # a pivot that is positive whatever the rounding of those before it
_LISTED = 16  # entries that a message shows: a 4 x 4 matrix fits on a line or two


def per_factor(name: str, value: Any, count: int) -> Array:
    """Return a value for each factor, from a sequence or from one number for all."""
    if isinstance(value, tuple) and len(value) not in (1, count) and count:
        raise ValueError(f"{name} must be one number or {count}, one per factor; got {len(value)}")
    return np.full(count, value if count else 0.0)


def correlation_matrix(name: str, value: Any, count: int) -> Array:
    """Return a checked matrix, from a matrix or from one number for every pair."""
    matrix = np.array(value, dtype=float)
    if not matrix.ndim:
        matrix = np.full((count, count), value)
        np.fill_diagonal(matrix, 1.0)
    if matrix.shape != (count, count):
        raise ValueError(
            f"{name} must be one number or a {count} x {count} matrix, got shape {matrix.shape}"
        )
    if (
        not _is_exact(value)
        and max(abs(matrix - matrix.T).max(), abs(matrix.diagonal() - 1).max()) > SLACK
    ):
        raise ValueError(f"{name} must be symmetric with a unit diagonal, got {value}")
    require_semidefinite(matrix, {name: value})
    return matrix


def _is_exact(value: Any) -> bool:
    """Tell, quickly, that a stored matrix is symmetric with a unit diagonal to the last digit."""
    is_symmetric = type(value) is tuple and value == tuple(zip(*value, strict=True))
    return is_symmetric and all(row[i] == 1.0 for i, row in enumerate(value))


def _is_clearly_definite(rows: list[list[float]]) -> bool:
    """Eliminate one driver after another, for as long as each has a variance of its own."""
    while rows:
        last = rows.pop()
        pivot = last.pop()
        if not pivot > _CLEAR:
            return False
        for row in rows:
            if share := row.pop() / pivot:
                for i, entry in enumerate(last):
                    row[i] -= share * entry
    return True


def require_semidefinite(matrix: Array, entries: Mapping[str, Any]) -> None:
    """Refuse a matrix that is not positive semidefinite, naming the entries that it came from."""
    if len(matrix) <= _FEW_DRIVERS and _is_clearly_definite(matrix.tolist()):
        return
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -SLACK:
        listed = ", ".join(
            f"{name}={x}" if np.size(x) <= _LISTED else name
            for name, x in entries.items()
            if np.any(x)
        )
        raise ValueError(
            f"the correlation matrix given by {listed} is not positive semidefinite: its "
            f"smallest eigenvalue is {smallest:.3g}"
        )
