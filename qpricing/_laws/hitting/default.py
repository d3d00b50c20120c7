"""How soon a JDCEV stock can reach a level, and the form of its survival curve."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.mesh import Mesh
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import HasJumpToDefault


def log_level(model: HasJumpToDefault, level: float) -> float:
    """Return the log of a price over the spot."""
    return math.log(level / model.spot) if level else -math.inf


def distance(model: HasJumpToDefault, level: float) -> float:
    """Return how far a price is from the spot, in the scale that has today's vol throughout."""
    return abs(
        math.expm1(0.5 * model.log_bessel_square(log_level(model, level))) / model.bessel_power
    )


def onset(model: HasJumpToDefault, level: float) -> float:
    """Return the time by which the stock begins to reach a level, or to default."""
    variance = model.peak_vol**2
    hazard = np.max(value_at(model.hazard, np.array((0.0, *model.breaks))))
    rate = (1.0 + 2.0 * model.hazard_slope) * hazard + model.hazard_slope * variance
    return 1.0 / max(8.0 * variance / max(distance(model, level), 1e-50) ** 2, 4.0 * rate, 1e-50)


class Survival(NamedTuple):
    """A method's curve for one trigger.

    ``at`` returns the half mesh of a level and the survival at the ends of its cells, whose
    error has the given ``powers`` of the step; refining does not reduce ``floor``.
    """

    mesh: Mesh
    levels: Sequence[int]
    powers: tuple[float, ...]
    at: Callable[[int], tuple[Array, Array]]
    floor: float = 1e-12
