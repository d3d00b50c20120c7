"""Derivatives from differences of deterministic prices, extrapolated to a step of 0."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.stopping import checkpoint
from qpricing._numerics.richardson import correction
from qpricing.methods.base import Method
from qpricing.risk.bumps import CENTRAL, Bump, Rule, across_kink, reprice

_SHRINK = 3.0  # from one step to the next
_LEVELS = 8
_ROUNDING = 2e-15  # of a price, relative to the terms that it is made of
_ROUNDING_ONLY = 1e-13  # a price's error up to this is noise; what is more is mostly smooth
_NOISY = 0.1  # typical rounding, over the bound on it that a price's error is
# How much faster than the price a method's own error may vary, as that of a grid does: in the open,
# and at an edge such as a barrier, where differences are one-sided.
_RIPPLES, _RIPPLES_AT_EDGE = 25.0, 50.0
_LUCK = 3.0  # the best of many gaps is smaller than a typical one
_CONVERGED, _ROUGH = 1e-8, 1e-3  # relative errors: below the first stop, above the second go on

UNDERLYING = Rule(share=0.05, central=1, one_sided=2, band=10.0)
OTHERS = UNDERLYING._replace(share=0.01)
_LEAST_SIZE = 1e-2  # of price / scale^order; a smaller derivative is judged as if it were so large
_LEAST_ERROR = 1e-12  # of the same; what rounding leaves even where the quotients agree


def _quotients(at: Callable[[float], Array], centre: Array, step: float, side: int) -> Array:
    """Return the first and the second difference quotient."""
    if side == CENTRAL:
        up, down = at(step), at(-step)
        return np.array([(up - down) / (2.0 * step), (up - 2.0 * centre + down) / step**2])
    near, far = at(side * step), at(2.0 * side * step)
    first = (4.0 * near - far - 3.0 * centre) / (2.0 * side * step)
    return np.array([first, (far - 2.0 * near + centre) / step**2])


def extrapolated(method: Method, job: tuple[Bump, int, Array, Array]) -> tuple[Array, Array]:
    """Return the derivatives up to some order, and their errors.

    The job holds the bump, the order, and the unmoved prices with their errors.
    """
    bump, order, centre, centre_error = job
    worst = centre_error.copy()  # by a barrier it is far smaller than its neighbours'

    def at(step: float) -> Array:
        checkpoint()
        moved = reprice(*bump.direction.moved(step), method)
        np.maximum(worst, np.ravel(moved.error), out=worst)
        return np.ravel(moved.value)

    if not bump.direction.parameters:
        centre = at(0.0)  # time leaves out what has fixed
    noise = _NOISY * np.minimum(centre_error, _ROUNDING_ONLY * max(abs(centre).max(), 1.0))
    found = [_ridders(at, centre, noise, bump, side, order) for side in bump.sides]
    values, errors = across_kink(bump, found)
    orders = np.arange(1.0, order + 1.0)[:, None]
    ripples = _RIPPLES if bump.sides == (CENTRAL,) else _RIPPLES_AT_EDGE
    return values, errors + worst * (ripples / bump.scales) ** orders


def _ridders(
    at: Callable[[float], Array], centre: Array, noise: Array, bump: Bump, side: int, order: int
) -> tuple[Array, Array]:
    """Differentiate from one side, or centrally, by Ridders's method.

    The step shrinks, the quotients are extrapolated to a step of 0, and each contract keeps the
    entry of the tableau that agrees best with its neighbours, allowing for the prices' ``noise``.
    """
    orders = np.arange(1.0, order + 1.0)[:, None]
    lowest = np.array([[2.0], [1.0 if side else 2.0]])[:order]  # of the step in the error
    stride = 1.0 if side else 2.0
    natural = abs(centre).max() / bump.scales**orders
    previous = [_quotients(at, centre, bump.step, side)[:order]]
    best, error = previous[0], np.full_like(previous[0], np.inf)
    moved = abs(bump.direction.parameters[0].value) if bump.direction.parameters else 1.0
    rounding = noise + _ROUNDING * (abs(centre) + moved * abs(best[0]))
    for level in range(1, _LEVELS):
        step = bump.step / _SHRINK**level
        row = [_quotients(at, centre, step, side)[:order]]
        improved = np.zeros(error.shape, dtype=bool)
        for j, coarse in enumerate(previous):
            row.append(row[j] + correction(row[j], coarse, _SHRINK, lowest + stride * j))
            gap = np.maximum(abs(row[-1] - row[j]), abs(row[-1] - coarse) / _SHRINK**2)
            gap += rounding * (2.0 / step) ** orders
            improved |= gap < 0.5 * error
            best, error = np.where(gap < error, row[-1], best), np.minimum(gap, error)
        previous = row
        size = np.maximum(abs(best), _LEAST_SIZE * natural)
        if not ((error > _CONVERGED * size) & (improved | (error > _ROUGH * size))).any():
            break
    return best, _LUCK * error + _LEAST_ERROR * natural
