"""The law of the CIR factor at an expiry, under that expiry's forward measure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.exponentials import decay
from qpricing.models.protocols import HasSquareRootRate

NEARLY_NORMAL = 1e10
"""With a larger mean, a chi-square variable is closer to normal than rounding can resolve."""


class ChiSquare(NamedTuple):
    """x is scale / 2 times a non-central chi-square variable."""

    scale: Array
    degrees: Array
    centre: Array

    @property
    def mean(self) -> Array:
        return 0.5 * self.scale * (self.degrees + self.centre)

    @property
    def variance(self) -> Array:
        return self.scale**2 * (0.5 * self.degrees + self.centre)


def forward_law(model: HasSquareRootRate, expiries: Array) -> ChiSquare:
    """Return the law at each expiry."""
    r0, kappa, theta, sigma, _ = model.process
    square = max(sigma, 1e-30) ** 2
    speed = math.sqrt(kappa**2 + 2.0 * square)
    span, fade = np.maximum(decay(speed, expiries), 1e-40), np.exp(-speed * expiries)
    total = 2.0 * fade + (kappa + speed) * span
    degrees = np.full(expiries.shape, 4.0 * kappa * theta / square)
    return ChiSquare(square * span / total, degrees, 8.0 * r0 * fade / (square * span * total))
