"""Figures of log bonds that are given by their loads, (factor, bond), on independent normals."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array


def largest_deviation(loads: Array) -> float:
    """Return the standard deviation of the log bond that has the largest."""
    return math.sqrt((loads**2).sum(axis=0).max())


def on_principal_components(loads: Array, weights: Array) -> Array:
    """Return the loads on the principal components, strongest first; a bond counts by weight."""
    _, axes = np.linalg.eigh((loads * abs(weights)) @ loads.T)
    return axes.T[::-1] @ loads
