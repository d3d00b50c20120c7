"""An asset with its drift removed: what a volatility part hands to a simulation."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from qpricing._core.arrays import Array
from qpricing._numerics.scheme import Combination, Record, Scheme, at_step_ends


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
    variance_row
        Holds the instantaneous variance, if that is a process of its own.
    growth_row
        If the volatility depends on the spot, where it looks for the spot's log less ``row``.
    skip_to_dates
        If there is one, call it to save work where nothing reads ``row`` between the dates.
    """

    row: int
    variance: Callable[[Record], Array]
    step_variance: Combination
    step_vol: Combination
    variance_row: int | None = None
    growth_row: int | None = None
    skip_to_dates: Callable[[], None] | None = None

    def follow(self, scheme: Scheme, log_spot: Combination) -> None:
        """Let the volatility see the asset with its drift, which is weighted per grid time."""
        if self.growth_row is not None:
            growth = {row: weight for row, weight in log_spot.items() if row != self.row}
            scheme.assign({self.growth_row: at_step_ends(growth)})
