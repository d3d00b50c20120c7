"""The value of fixed payments at every step of a simulation, where log bonds are linear in it."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.simulation.dividend_steps import AffineBonds
from qpricing._numerics.scheme import Combination, Scheme


def add_affine_bonds(scheme: Scheme, amounts: Array, logs: Combination) -> int:
    """Return a row for the sum of amounts exp(logs); the weights broadcast to (step, payment)."""
    loads = np.stack([np.broadcast_to(w, amounts.shape) for w in logs.values()], axis=-1)
    (row,) = scheme.rows(0.0)
    scheme.add(AffineBonds(amounts, loads, list(logs), row))
    return row
