"""Polynomials in s = sqrt(v) that are orthonormal where a square-root process v spends its time.

The weight is s^(2 nu - 1) exp(-(s - centre)^2 / (2 width^2)) with nu = 2 kappa theta / sigma^2.
Its power is that of the process's own density, so the weak form of the generator carries the
right condition at 0, whether or not Feller's holds, and no far boundary is needed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from qpricing._core.arrays import Array
from qpricing._kernels.transforms.root_basis import galerkin
from qpricing._numerics.floors import SMALL
from qpricing._numerics.gauss import gauss_legendre
from qpricing.models.square_root import SquareRoot
from qpricing.models.square_root_pieces import Period

_LARGEST_POWER = 6.0  # of 2 nu in the weight; the rest of that drift is kept as a term
_LEAST_SHARED_POWER = 1.0  # that a period imposes on later ones; below, the rule fails on 1 / s
_LEAST_POWER = 1e-14  # stands for 0, at which the weight has no finite integral
_NO_SIGMA = 1e-20  # a vol-of-vol that counts as 0, and is not divided by
_NARROWEST = 0.02  # a width over the centre, for a process that hardly moves
_LEAST_WIDTH = 1e-8  # for one that also stays at 0
_DRIFTING = 0.02  # noise over the width, below which the condition at 0 hardly matters
_MEAN_NODES = 8  # for the mean of s over time, which need only be typical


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
    values, masses
        The polynomials at the points of the quadrature, and its masses.
    """

    matrices: Array
    probe: Array
    mean: float
    width: float
    values: Array
    masses: Array

    def projection(self, other: RootBasis, size: int) -> Array:
        """Return the matrix that takes so many coefficients from another basis to this one."""
        return (self.values[:size] * self.masses) @ other.values[:size].T


class _Weight(NamedTuple):
    """s^(power - 1) exp(-(s - centre)^2 / (2 width^2)); the process's own power is 2 nu."""

    centre: float
    width: float
    power: float
    own_power: float


def root_bases(periods: Sequence[Period], speeds: Sequence[float], size: int) -> list[RootBasis]:
    """Return a basis for each period that suits the process, were it to revert at those speeds.

    Their weights differ in the power alone, so they share the points of their quadratures.
    """
    centre, width = _extent(periods, speeds)
    start = periods[0].process.v0
    bases: list[RootBasis] = []
    level, most_power = start, _LARGEST_POWER
    for (process, early, late), speed in zip(periods, speeds, strict=True):
        inflow = process.kappa * process.theta
        tilted = SquareRoot(level, speed, inflow / speed, process.sigma)
        nodes, weights = gauss_legendre(_MEAN_NODES)
        mean = float(tilted.root_mean((late - early) * nodes) @ weights)
        weight = _weight(tilted, late - early, centre, width, most_power)
        # An earlier period that reaches 0 reads the solution there, so no later weight may shun it.
        most_power = min(most_power, max(weight.power, _LEAST_SHARED_POWER))
        bases.append(_basis(process, weight, mean, math.sqrt(start), size))
        level *= math.exp(-speed * (late - early))
        level += inflow * _span(speed, late - early)
    return bases


def _basis(process: SquareRoot, weight: _Weight, mean: float, start: float, size: int) -> RootBasis:
    _, kappa, theta, sigma, _ = process
    centre, width, power, own_power = weight
    # Integrating the generator by parts leaves the drift that the weight lacks.
    diffusion = 0.125 * sigma**2
    pole = 0.0 if own_power == power else 0.5 * kappa * theta - diffusion * power
    matrices, values, masses = galerkin(centre, width, power, diffusion, pole, mean, start, size)
    return RootBasis(matrices, values[:, 0], mean, width, values, masses)


def _span(speed: float, length: float) -> float:
    """Return ``decay`` for two floats, at a tenth of its cost."""
    return -math.expm1(-speed * length) / speed if speed > SMALL else length


def _extent(periods: Sequence[Period], speeds: Sequence[float]) -> tuple[float, float]:
    """Return a centre and a width that cover the root's way from its start to its typical ends."""
    level = periods[0].process.v0
    roots = [math.sqrt(level)]
    noises = [0.0]  # about twice the standard deviation of the root
    for ((_, kappa, theta, sigma, _), early, late), speed in zip(periods, speeds, strict=True):
        span, kept = _span(speed, late - early), math.exp(-speed * (late - early))
        level = level * kept + max(kappa * theta - 0.25 * sigma**2, 0.0) * span
        roots.append(math.sqrt(level))
        noises.append(math.hypot(noises[-1] * math.sqrt(kept), sigma * math.sqrt(span)))
    centre = 0.5 * (min(roots) + max(roots))
    spread = math.hypot(0.5 * max(noises), 0.25 * (max(roots) - min(roots)))
    return centre, max(spread, _NARROWEST * centre, _LEAST_WIDTH)


def _weight(
    process: SquareRoot, length: float, centre: float, width: float, most_power: float
) -> _Weight:
    """Return the weight for a period of some length."""
    _, kappa, theta, sigma, _ = process
    noise = sigma * math.sqrt(_span(kappa, length))
    own_power = max(4.0 * kappa * theta / sigma**2, _LEAST_POWER) if sigma > _NO_SIGMA else math.inf
    power = most_power if noise < _DRIFTING * width else min(own_power, most_power)
    return _Weight(centre, width, power, own_power)
