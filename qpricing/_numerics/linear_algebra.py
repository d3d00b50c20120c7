"""Square roots of covariance matrices."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array

NOISE_SHARE = 2e-16
"""A variance below this share of the largest is rounding."""


def square_root(covariance: Array) -> Array:
    """Return the symmetric square root of a covariance matrix, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    values[values < NOISE_SHARE * values.max(initial=0.0)] = 0.0
    return (vectors * np.sqrt(values)) @ vectors.T
