"""Exponential decay and matrix exponentials, accurate down to a rate of 0."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import in_blocks

_ORDER = 18  # of the exponential's Taylor series; 1 / 19! is below rounding
_FEW_ENTRIES = 2**12  # up to this many, whole matrices cost fewer NumPy calls than their rows


def decay(rate: Any, t: Any) -> Array:
    """Return (1 - exp(-rate t)) / rate, which is t at rate 0."""
    rate = np.where(rate == 0.0, 1e-100, rate) if np.ndim(rate) else rate or 1e-100
    return np.expm1(t * -rate) / -rate


def matrix_exponential(matrix: Array, t: Any) -> Array:
    """Return exp(matrix t) for each t of an array, by scaling and squaring a Taylor series."""
    t, size = np.asarray(t, dtype=float), len(matrix)
    norm, squarings, terms = _taylor_series(matrix, t)

    def exponential(times: Array) -> Array:
        powers = _powers(times * (norm / 2.0**squarings))
        # Squaring exp - 1, not exp, keeps the digits of slow modes beside fast ones.
        excess = (powers @ terms.reshape(_ORDER, -1)).reshape(len(times), size, size)
        for _ in range(squarings):
            excess = excess @ excess + 2.0 * excess
        return excess + np.eye(size)

    return in_blocks(exponential, size * size + _ORDER, t.ravel()).reshape(*t.shape, size, size)


def exponential_row(matrix: Array, row: int, t: Any) -> Array:
    """Return one row of exp(matrix t) for each t of an array, without forming their matrices.

    Each t is a whole number of short steps and a rest. The rest is a Taylor series, and each
    binary digit of the number applies one more squaring of the step's matrix.
    """
    t, size = np.asarray(t, dtype=float), len(matrix)
    if t.size * size * size <= _FEW_ENTRIES:
        return matrix_exponential(matrix, t)[..., row, :]
    if (t < 0.0).any():
        ahead = exponential_row(matrix, row, np.maximum(t, 0.0))
        behind = exponential_row(-matrix, row, np.maximum(-t, 0.0))
        return np.where(t[..., None] < 0.0, behind, ahead)
    norm, squarings, terms = _taylor_series(matrix, t)
    leaps = [terms.sum(axis=0)]  # exp - 1, over 1, 2, 4, ... steps of 1 / norm
    for _ in range(squarings - 1):
        leaps.append(leaps[-1] @ leaps[-1] + 2.0 * leaps[-1])

    def rows_at(times: Array) -> Array:
        steps, rest = np.divmod(times * norm, 1.0)
        rows = _powers(rest) @ terms[:, row]
        rows[:, row] += 1.0
        for leap in leaps:
            steps, digit = np.divmod(steps, 2.0)
            rows += digit[:, None] * (rows @ leap)
        return rows

    return in_blocks(rows_at, size + _ORDER, t.ravel()).reshape(*t.shape, size)


def _taylor_series(matrix: Array, t: Array) -> tuple[float, int, Array]:
    """Return the norm, the halvings that take norm t below 1, and (matrix / norm)^n / n!."""
    norm = max(abs(matrix).sum(axis=1).max(initial=0.0), 1e-100)
    squarings = max(int(np.frexp(norm * abs(t).max(initial=0.0))[1]), 0)
    terms = [matrix / norm]
    for order in range(2, _ORDER + 1):
        terms.append(terms[-1] @ terms[0] / order)
    return norm, squarings, np.array(terms)


def _powers(x: Array) -> Array:
    return np.vander(x, _ORDER + 1, increasing=True)[:, 1:]
