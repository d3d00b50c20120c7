"""An asset with its drift removed: what a volatility part hands to a simulation."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from qpricing._core.arrays import Array
from qpricing._numerics.scheme import Combination, Record


class Diffusion(NamedTuple):
    """An asset with its drift removed, in a simulation.

    Attributes
    ----------
    row
        Holds the log of the asset over its spot, less the integral of the drift.
    variance
        Returns the instantaneous variance, (date, path).
    step_variance, step_vol
        The integral of the variance and the mean of the volatility over the last step.
    """

    row: int
    variance: Callable[[Record], Array]
    step_variance: Combination
    step_vol: Combination
