"""Polynomials in s = sqrt(v) that are orthonormal where a square-root process v spends its time.

The weight is s^(2 nu - 1) exp(-(s - centre)^2 / (2 width^2)) with nu = 2 kappa theta / sigma^2.
Its power is that of the process's own density, so the weak form of the generator carries the
right condition at 0, whether or not Feller's holds, and no far boundary is needed.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.exponentials import decay
from qpricing._numerics.gauss import gauss_legendre
from qpricing.models.square_root import SquareRoot

_STEP = 0.08  # of the trapezoid rule in y, where s = width log(1 + exp(y))
_REACH = 22.0  # widths covered on each side of the centre
_LARGEST_POWER = 6.0  # of 2 nu in the weight; the rest of that drift is kept as a term


class RootBasis(NamedTuple):
    """Galerkin matrices; their leading blocks are those of the polynomials of lower degree.

    Attributes
    ----------
    matrices
        Along the last axis: kappa theta d/dv + sigma^2 v d^2/dv^2 / 2, s d/ds, d/ds, and
        multiplication by s - mean and by s^2 - mean^2.
    probe
        The polynomials at the start of the process. The first is the constant 1.
    mean, width
        A typical value of s, and the width of the weight.
    """

    matrices: Array
    probe: Array
    mean: float
    width: float


def root_basis(process: SquareRoot, speed: float, horizon: float, size: int) -> RootBasis:
    """Return a basis that suits the process until ``horizon``, were it to revert at ``speed``."""
    v0, kappa, theta, sigma, _ = process
    start, inflow = math.sqrt(v0), kappa * theta
    nodes, weights = gauss_legendre(8)
    tilted = SquareRoot(v0, speed, inflow / speed, sigma)
    mean = float(tilted.root_mean(horizon * nodes) @ weights)
    span = float(decay(speed, horizon))
    end = math.sqrt(v0 * math.exp(-speed * horizon) + max(inflow - 0.25 * sigma**2, 0.0) * span)
    centre = 0.5 * (start + end)
    spread = math.hypot(0.5 * sigma * math.sqrt(span), 0.25 * (start - end))
    width = max(spread, 0.02 * centre, 1e-8)
    natural = max(4.0 * inflow / sigma**2, 1e-14) if sigma > 1e-20 else math.inf
    drifting = sigma * math.sqrt(span) < 0.02 * width  # then the condition at 0 hardly matters
    power = _LARGEST_POWER if drifting else min(natural, _LARGEST_POWER)

    lowest = centre / width - _REACH
    y = np.arange(lowest if lowest > 0.0 else -30.0, centre / width + _REACH, _STEP)
    s = width * np.logaddexp(0.0, y)
    mass = (s / width) ** (power - 1.0) * np.exp(-0.5 * ((s - centre) / width) ** 2)
    mass /= 1.0 + np.exp(-y)
    mass[0] /= -math.expm1(-power * _STEP)  # the geometric tail of the rule, at s = 0
    mass /= mass.sum()
    values, slopes = _orthonormal(np.append(s, (start, 0.0)), np.append(mass, (0.0, 0.0)), size + 1)
    # Where the weight is singular at 0, d/ds is stable only on functions that are flat there.
    choice = _flat_at_zero(slopes[:, -1]) if power < 1.0 else np.eye(size, size + 1)
    probe, values, slopes = choice @ values[:, -2], choice @ values[:, :-2], choice @ slopes[:, :-2]
    tests = values * mass
    drift = 0.125 * sigma**2 * (s - centre) / width**2
    if natural != power:
        drift += (0.5 * inflow - 0.125 * sigma**2 * power) / s
    generator = (tests * drift - 0.125 * sigma**2 * slopes * mass) @ slopes.T
    parts = [generator, (tests * s) @ slopes.T, tests @ slopes.T]
    parts += [(tests * (s**n - mean**n)) @ values.T for n in (1, 2)]
    return RootBasis(np.stack(parts, axis=-1), probe, mean, width)


def _orthonormal(s: Array, mass: Array, size: int) -> tuple[Array, Array]:
    """Stieltjes's recurrence: the polynomials and their derivatives, (degree, point)."""
    values, slopes = np.zeros((2, size, len(s)))
    values[0], norm = 1.0, 0.0
    for n in range(size - 1):
        shifted = s - (mass * s) @ values[n] ** 2
        value = shifted * values[n] - norm * values[n - 1]
        slope = shifted * slopes[n] + values[n] - norm * slopes[n - 1]
        norm = math.sqrt(mass @ value**2)
        values[n + 1], slopes[n + 1] = value / norm, slope / norm
    return values, slopes


def _flat_at_zero(slopes: Array) -> Array:
    """Return orthonormal combinations, of rising degree, whose slope at 0 vanishes."""
    norms = np.sqrt(np.cumsum(slopes**2))
    rows = np.tril(-np.outer(slopes[2:] / norms[2:], slopes) / norms[1:-1, None], 1)
    np.fill_diagonal(rows[:, 2:], norms[1:-1] / norms[2:])
    return np.vstack([np.eye(1, len(slopes)), rows])
