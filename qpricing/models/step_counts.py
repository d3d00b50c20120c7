"""Round counts of time steps to a few values, so that a small bump of a model keeps its grid."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array


def round_up_to_power_of_2(steps: float) -> float:
    """Return the least power of 2 that is no smaller than a positive number."""
    return 2.0 ** math.ceil(math.log2(steps))


def round_to_half_octaves(steps: Array) -> Array:
    """Round to the nearest power of sqrt(2), then to a whole number: 1, 2, 3, 4, 6, 8, 11, ..."""
    half_octaves = np.round(2.0 * np.log2(np.maximum(steps, 1.0)))
    return np.ceil(2.0 ** (0.5 * half_octaves) - 0.5)
