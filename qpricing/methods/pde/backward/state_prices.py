"""Today's prices of the states of a grid at a later time, by the transposes of backward steps."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import blocks
from qpricing.methods.pde.backward.asset_equation import AssetEquation
from qpricing.methods.pde.backward.axes import Axis
from qpricing.methods.pde.backward.equation import Grid, Interpolation

_WIDTH = 0.8  # in deviations, of the part of the axis that is about uniform; empirical


def covering_axis(equation: AssetEquation, soonest: float, low: float, high: float) -> Axis:
    """Return an axis that resolves x from a time on, and reaches well beyond a range of log x."""
    fall, rise = equation.reach(is_short=False)
    short_fall, short_rise = equation.reach(is_short=True)
    low, high = min(-fall, max(low, -fall) - short_fall), max(rise, min(high, rise) + short_rise)
    return equation.axis(low, high, 0.0, _WIDTH * equation.deviation(soonest), 0.0)


class StatePrices:
    """The law of the state under the forward measure of the time that has been reached.

    Attributes
    ----------
    masses
        The probabilities, (start, x, lane), if today's x is each of the ``starts``.
    """

    def __init__(self, equation: AssetEquation, axis: Axis, level: int, starts: Array) -> None:
        self.grid = grid = Grid(equation, axis, level)
        lanes, weights = grid.central_lanes(0.0)
        today = np.zeros((len(starts), len(starts), grid.lanes))
        today[:, :, lanes] = np.eye(len(starts))[:, :, None] * weights
        self.masses = Interpolation(grid.x, starts, len(starts)).transposed(today)

    def advance(self, times: Array) -> None:
        """Take the steps between some times, of which the first is the one that was reached."""
        grid, rows = self.grid, self.masses.reshape(len(self.masses), -1)
        for block in blocks(len(times) - 1, len(grid.x)):
            steps, vols = grid.equation.coefficients(times[block.start : block.stop + 1], grid.x)
            grid.solver.forth(rows, steps.table(), vols, None, True)
