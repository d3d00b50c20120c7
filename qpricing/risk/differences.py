"""Derivatives from differences of prices: extrapolated, or on common random numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import UnsupportedError, held
from qpricing._core.pool import Pool
from qpricing._core.result import Result
from qpricing.methods.base import Method
from qpricing.methods.monte_carlo import MonteCarlo
from qpricing.methods.sensitivities import Direction
from qpricing.pricing import price

_SHRINK = 3.0
_LEVELS = 8
_BATCHES = 25


def reprice(model: Any, product: Any, method: Method) -> Result:
    """Price a moved job, without the warnings that the unmoved one has already given."""
    with held():
        try:
            return price(model, product, method)
        except UnsupportedError:  # the move left a special case, such as rates of no volatility
            return price(model, product)


def _room(direction: Direction, step: float) -> tuple[float, int]:
    """Return a step that the domain allows, and its side; side 0 means both."""
    for trial in (step, step / 10.0):
        if len(direction.sides(trial)) == 2:
            return trial, 0
    for trial in step / 10.0 ** np.arange(5):
        if sides := direction.sides(2.0 * trial):
            return float(trial), sides[0]
    raise ValueError(f"{direction.name} cannot move either way and leave the model valid")


def _quotients(at: Callable[[float], Array], centre: Array, step: float, side: int) -> Array:
    """Return the first and the second difference quotient."""
    if not side:
        up, down = at(step), at(-step)
        return np.array([(up - down) / (2.0 * step), (up - 2.0 * centre + down) / step**2])
    near, far = at(side * step), at(2.0 * side * step)
    first = (4.0 * near - far - 3.0 * centre) / (2.0 * side * step)
    return np.array([first, (far - 2.0 * near + centre) / step**2])


def extrapolated(method: Method, job: tuple[Direction, Array, int]) -> tuple[Array, Array]:
    """Return the derivatives up to some order and their errors, by Ridders's method.

    The step shrinks, the quotients are extrapolated to a step of 0, and each contract keeps the
    entry of the tableau that agrees best with its neighbours.
    """
    direction, centre, order = job

    def at(step: float) -> Array:
        return np.ravel(reprice(*direction.moved(step), method).value)

    centre = centre if direction.parameters else at(0.0)  # time leaves out what has fixed
    step, side = _room(direction, 0.01 * direction.scale)
    lowest = np.array([[2.0], [1.0 if side else 2.0]])[:order]  # of the step in the error
    stride = 1.0 if side else 2.0
    natural = abs(centre).max() / direction.scale ** np.arange(1.0, order + 1.0)[:, None]
    previous = [_quotients(at, centre, step, side)[:order]]
    best, error = previous[0], np.full_like(previous[0], np.inf)
    for level in range(1, _LEVELS):
        row = [_quotients(at, centre, step / _SHRINK**level, side)[:order]]
        improved = np.zeros(error.shape, dtype=bool)
        for j, coarse in enumerate(previous):
            row.append(row[j] + (row[j] - coarse) / (_SHRINK ** (lowest + stride * j) - 1.0))
            gap = np.maximum(abs(row[-1] - row[j]), abs(row[-1] - coarse) / _SHRINK**2)
            improved |= gap < 0.5 * error
            best, error = np.where(gap < error, row[-1], best), np.minimum(gap, error)
        previous = row
        size = np.maximum(abs(best), 1e-2 * natural)
        if not ((error > 1e-8 * size) & (improved | (error > 1e-3 * size))).any():
            break
    return best, error + 1e-12 * natural


def _batch(
    jobs: Sequence[tuple[Direction, float, int]], model: Any, product: Any, method: MonteCarlo
) -> Array:
    """Return the price, then two quotients per direction, all from the same random numbers."""

    def at(direction: Direction, step: float) -> Array:
        return np.ravel(reprice(*direction.moved(step), method).value)

    centre = np.ravel(price(model, product, method).value)
    quotients = [
        _quotients(partial(at, d), centre if d.parameters else at(d, 0.0), step, side)
        for d, step, side in jobs
    ]
    return np.concatenate([centre[None], *quotients])


def simulated(
    model: Any, product: Any, method: MonteCarlo, directions: Sequence[Direction], pool: Pool
) -> tuple[Array, Array]:
    """Return the rows of ``_batch`` averaged over independent batches, and their errors."""
    jobs = []
    for direction in directions:
        # A step in time must be too short to change the number of time steps.
        share = 0.01 if direction.parameters else 0.001
        jobs.append((direction, *_room(direction, share * direction.scale)))
    count = max(min(_BATCHES, method.paths // 100), 2)
    paths = max(-(-method.paths // count), 2)
    seeds = np.random.default_rng(method.rng).integers(2**63, size=count).tolist()
    batches = (method._with(paths=paths, rng=seed) for seed in seeds)
    rows = np.array(list(pool.map(partial(_batch, jobs, model, product), batches, count)))
    return rows.mean(axis=0), rows.std(axis=0, ddof=1) / np.sqrt(count)
