"""How soon a JDCEV stock can reach a price, and the form of its survival curve."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._laws.hitting.accuracy import ONSET_SQUARED_DEVIATIONS
from qpricing._numerics.mesh import Mesh
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import HasJumpToDefault

ABOVE_MINUS_ONE = -1.0 + 1e-16
"""The least float whose ``log1p`` is finite: the relative change of a Bessel process that dies."""

_ONSETS_PER_LIFETIME = 4.0  # jumps set in after a quarter of their mean time, well before most
_NEAR_ZERO = 1e-50  # stands for a distance or a rate of 0; its inverse square is far from overflow


def log_over_spot(model: HasJumpToDefault, price: float) -> float:
    """Return log(price / spot), which is -inf for a price of 0."""
    return math.log(price / model.spot) if price else -math.inf


def lamperti_distance(model: HasJumpToDefault, price: float) -> float:
    """Return how far a price is from the spot, in the scale that has today's vol throughout."""
    log_bessel = 0.5 * model.log_bessel_square(log_over_spot(model, price))
    return abs(math.expm1(log_bessel) / model.bessel_power)


def onset(model: HasJumpToDefault, price: float) -> float:
    """Return the time by which the stock begins to reach a price, or to default."""
    variance = model.peak_vol**2
    distance = max(lamperti_distance(model, price), _NEAR_ZERO)
    diffusion_rate = ONSET_SQUARED_DEVIATIONS * variance / distance**2
    hazard = np.max(value_at(model.hazard, np.array((0.0, *model.breaks))))
    jump_rate = (1.0 + 2.0 * model.hazard_slope) * hazard + model.hazard_slope * variance
    return 1.0 / max(diffusion_rate, _ONSETS_PER_LIFETIME * jump_rate, _NEAR_ZERO)


class SurvivalCurve(NamedTuple):
    """A method's probability of neither default nor a fall to one trigger.

    ``at`` returns the half mesh of a level and the survival at the ends of its cells, whose
    error has the given ``powers`` of the step; refining does not reduce ``error_floor``.
    """

    mesh: Mesh
    levels: Sequence[int]
    powers: tuple[float, ...]
    at: Callable[[int], tuple[Array, Array]]
    error_floor: float
