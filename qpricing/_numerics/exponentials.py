"""Exponential decay and matrix exponentials, accurate at a rate of 0 and on either side of it."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.blocks import in_blocks
from qpricing._numerics.floors import SMALL
from qpricing._numerics.gauss import gauss_legendre

GRAMIAN_NODES = 8  # Gauss's rule is exact to rounding over half an e-fold
_ORDER = 18  # of the exponential's Taylor series; 1 / 19! is below rounding
_FEW_ENTRIES = 2**12  # up to this many, whole matrices cost fewer NumPy calls than their rows


def off_zero(rates: Array) -> Array:
    """Return rates of either sign, with a stand-in for those too near 0 to divide by."""
    return np.where(abs(rates) < SMALL, SMALL, rates)


def decay(rate: Floats, t: Floats) -> Array:
    """Return (1 - exp(-rate t)) / rate, the integral of exp(-rate s) up to t; at rate 0 it is t."""
    if isinstance(rate, np.ndarray):
        rate = off_zero(rate)
    elif abs(rate) < SMALL:
        rate = SMALL
    return np.expm1(t * -rate) / -rate


def row_sum_norm(matrix: Array) -> float:
    """Return the largest absolute row sum, which bounds every rate in exp(matrix t)."""
    return float(abs(matrix).sum(axis=1).max(initial=0.0))


def matrix_exponential(matrix: Array, t: Floats) -> Array:
    """Return exp(matrix t) for each t of an array, by scaling and squaring a Taylor series."""
    t = np.asarray(t, dtype=float)
    size = len(matrix)
    norm, squarings, terms = _taylor_series(matrix, t)

    def exponential(times: Array) -> Array:
        powers = _powers(times * (norm / 2.0**squarings))
        excess = (powers @ terms.reshape(_ORDER, -1)).reshape(len(times), size, size)
        for _ in range(squarings):
            excess = _squared_excess(excess)
        return excess + np.eye(size)

    return in_blocks(exponential, size * size + _ORDER, t.ravel()).reshape(*t.shape, size, size)


def exponential_row(matrix: Array, row: int, t: Floats) -> Array:
    """Return one row of exp(matrix t) for each t of an array, without forming their matrices.

    Each t is a whole number of short steps and a rest. The rest is a Taylor series, and each
    binary digit of the number applies one more squaring of the step's matrix.
    """
    t = np.asarray(t, dtype=float)
    size = len(matrix)
    if t.size * size * size <= _FEW_ENTRIES:
        return matrix_exponential(matrix, t)[..., row, :]
    if (t < 0.0).any():
        ahead = exponential_row(matrix, row, np.maximum(t, 0.0))
        behind = exponential_row(-matrix, row, np.maximum(-t, 0.0))
        return np.where(t[..., None] < 0.0, behind, ahead)
    norm, squarings, terms = _taylor_series(matrix, t)
    excesses = [terms.sum(axis=0)]  # exp - 1, over 1, 2, 4, ... steps of 1 / norm
    for _ in range(squarings - 1):
        excesses.append(_squared_excess(excesses[-1]))

    def rows_at(times: Array) -> Array:
        steps, rest = np.divmod(times * norm, 1.0)
        rows = _powers(rest) @ terms[:, row]
        rows[:, row] += 1.0
        for excess in excesses:
            steps, digit = np.divmod(steps, 2.0)
            rows += digit[:, None] * (rows @ excess)
        return rows

    return in_blocks(rows_at, size + _ORDER, t.ravel()).reshape(*t.shape, size)


def gramian(matrix: Array, noise: Array, t: Array) -> Array:
    """Return Q(t), the integral of exp(matrix s) noise exp(matrix' s) up to each t of a vector.

    Gauss's rule gives Q over a short span h, and Q(2h) = Q(h) + exp(matrix h) Q(h) exp(matrix' h).
    """
    doublings = _halvings(2.0 * row_sum_norm(matrix) * t.max(initial=0.0))
    short = t[:, None] / 2.0**doublings
    nodes, weights = gauss_legendre(GRAMIAN_NODES)
    flows = matrix_exponential(matrix, short * np.append(nodes, 1.0))
    at_nodes, flow = flows[:, :-1], flows[:, -1]
    integrand = at_nodes @ noise @ at_nodes.swapaxes(2, 3)
    total = np.einsum("tq,tqij->tij", short * weights, integrand)
    for _ in range(doublings):
        total = total + flow @ total @ flow.swapaxes(1, 2)
        flow = flow @ flow
    return total


def _halvings(size: float) -> int:
    """Return how many halvings take a number below 1."""
    _, exponent = np.frexp(size)
    return max(int(exponent), 0)


def _squared_excess(excess: Array) -> Array:
    """Return exp(2 M) - 1 from exp(M) - 1; this keeps the digits of slow modes beside fast ones."""
    return excess @ excess + 2.0 * excess


def _taylor_series(matrix: Array, t: Array) -> tuple[float, int, Array]:
    """Return the norm, the halvings that take norm t below 1, and (matrix / norm)^n / n!."""
    norm = max(row_sum_norm(matrix), SMALL)
    terms = [matrix / norm]
    for order in range(2, _ORDER + 1):
        terms.append(terms[-1] @ terms[0] / order)
    return norm, _halvings(norm * abs(t).max(initial=0.0)), np.array(terms)


def _powers(x: Array) -> Array:
    """Return x, x^2, ... up to the series' order, along a second axis."""
    return np.vander(x, _ORDER + 1, increasing=True)[:, 1:]
