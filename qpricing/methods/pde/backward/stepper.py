"""A plan's way back through the grids of one level."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.blocks import blocks
from qpricing._kernels.pde import stencils
from qpricing.methods.pde.backward.equation import Equation, Grid, Interpolation
from qpricing.methods.pde.backward.layout import Layout, Leg
from qpricing.methods.pde.backward.trail import Trail

_LEAST_MARGIN = 1e-9  # of that in the middle of x; a region with less is noise, and has no edges


class Spots(NamedTuple):
    """States at several times at once, of which an obstacle reads the asset alone."""

    spot: Array

    def bonds(self, maturities: Array) -> Array:
        raise NotImplementedError


class Nodes:
    """Points at a date, whose weights are 0 or 1.

    Attributes
    ----------
    stop
        The margin that ``stopping`` was given, and its weights; None until then.
    """

    def __init__(self, equation: Equation, t: float, paid: int, x: Array, y: Floats = 0.0) -> None:
        self._equation, self._t, self._paid, self.x, self._y = equation, t, paid, x, y
        self.stop: tuple[Array, Array] | None = None

    @cached_property
    def spot(self) -> Array:
        return self._equation.spots(self._t, self.x, self._y, self._paid)

    def bonds(self, maturities: Array) -> Array:
        return self._equation.bonds(self._t, maturities, self.x, self._y)

    def above(self, margin: Array) -> Array:
        return (margin > 0.0).astype(float)

    def stopping(self, margin: Array) -> Array:
        self.stop = margin, self.above(margin)
        return self.stop[1]


class GridNodes(Nodes):
    """All the nodes of a grid, with weights of a high order unless ``is_sharp``."""

    def __init__(self, grid: Grid, t: float, paid: int, is_sharp: bool) -> None:
        y = grid.y.repeat(len(grid.v))[None].repeat(len(grid.x), axis=0).ravel()
        super().__init__(grid.equation, t, paid, grid.x.repeat(grid.lanes), y)
        self._shape, self._is_sharp = (-1, len(grid.x), grid.lanes), is_sharp

    def above(self, margin: Array) -> Array:
        if self._is_sharp:
            return super().above(margin)
        margins = np.ascontiguousarray(margin).reshape(self._shape)
        return stencils.above(margins).reshape(margin.shape)


class GridStepper:
    """The ``Stepper`` of finite differences. Under ``anytime`` its plan has one row.

    ``points_today`` are the layout's starts, each followed by the same number of neighbours.

    Attributes
    ----------
    today
        Once the plan is rolled back, the values there, (row, start, neighbour).
    trail
        Where contracts stopped. With ``retraces`` it can also carry probabilities forwards.
    """

    def __init__(self, layout: Layout, level: int, points_today: Nodes, retraces: bool) -> None:
        self.layout, self.level = layout, level
        self._equation, self._plan = layout.equation, layout.plan
        self._today = self._points = points_today
        self._per_start = len(points_today.x) // len(layout.starts)
        self._grid = Grid(self._equation, layout.axes[-1], level)
        self.trail = Trail(retraces)

    @property
    def size(self) -> int:
        return self._grid.size if self.layout.legs[-1] else len(self._today.x)

    def points(self, date: int) -> Nodes:
        time, paid = float(self._plan.times[date]), self.layout.paid[date]
        is_today = not self.layout.legs[date]
        self._points = self._today if is_today else self._nodes(time, paid)
        return self._points

    def _nodes(self, time: float, paid: int) -> GridNodes:
        return GridNodes(self._grid, time, paid, self.layout.is_certain)

    def step_back(self, date: int, values: Array) -> Array:
        layout, grid, rows = self.layout, self._grid, len(values)
        if not layout.legs[date]:
            return self._finish(values)

        self._note_stop(date)
        before, at = layout.log_discounts[date : date + 2]
        values = (values * np.exp(at)).reshape(rows, -1, grid.lanes)
        for leg in reversed(layout.legs[date]):
            values = self._march(leg, self._before_dividends(leg, values))

        if not date or not layout.legs[date - 1]:
            values = self._read_off(values)
            return values if date else self._finish(values)
        if layout.axes[date - 1] is not layout.axes[date]:
            self._grid = Grid(self._equation, layout.axes[date - 1], self.level)
            move = Interpolation(grid.x, self._grid.x)
            self.trail.add_move(move)
            values = move(values)
        return values.reshape(rows, -1) * np.exp(-before)

    def _note_stop(self, date: int) -> None:
        if self._points.stop is None:
            return
        grid, time = self._grid, float(self._plan.times[date])
        margin, weights = (a.reshape(-1, len(grid.x), grid.lanes) for a in self._points.stop)
        self.trail.add_stop(time, weights)
        if not self._plan.anytime:
            central = np.ascontiguousarray(grid.centre(time, margin))
            least = _LEAST_MARGIN * float(abs(central[:, len(grid.x) // 2]).max())
            self.trail.edges[date] = stencils.region(central, grid.x, least)

    def _before_dividends(self, leg: Leg, values: Array) -> Array:
        """Return the values just before any dividends at the end of a leg."""
        if leg.paid == leg.paid_by_end:
            return values
        x, time = self._grid.x, leg.period.end
        if drop := sum(map(self._equation.drop, range(leg.paid, leg.paid_by_end))):
            self.trail.add_move(Interpolation(x, np.maximum(x - drop, 0.0)))
            ruined = Interpolation(x, np.zeros(1))(values)
            survives = stencils.above((x - drop)[None, :, None])
            values = ruined + survives * (Interpolation(x, x - drop)(values) - ruined)
        if self._plan.anytime:
            points = self._nodes(time, leg.paid)
            discount = np.exp(self._equation.log_discount(np.array(time)))
            gain = discount * self._plan.redemption(0, points).reshape(values.shape) - values
            weights = points.above(gain)
            self.trail.add_stop(time, weights)
            values = values + weights * gain
        return np.ascontiguousarray(values)

    def _march(self, leg: Leg, values: Array) -> Array:
        grid, all_times = self._grid, leg.period.times(self.level)
        rows = values.reshape(len(values), -1)
        for block in reversed(list(blocks(len(all_times) - 1, len(grid.x) * len(grid.y)))):
            times = all_times[block.start : block.stop + 1]
            coefficients, vols = self._equation.coefficients(times, grid.x)
            obstacle = self._obstacle(times, leg.paid)
            if obstacle is None:
                steps, stopped = coefficients.table(), None
                grid.solver.back(rows, steps, vols)
                edges = np.full((len(steps), 2), np.nan)
            else:
                steps = coefficients._replace(watched=self._watched(times[:-1])).table()
                stopped = self.trail.flags(len(steps), grid.size)
                edges = grid.solver.back_above(rows, steps, vols, obstacle, *self._sides, stopped)
            if self._plan.anytime:
                self.trail.add_edges(times[:-1], edges)
            self.trail.add_steps(grid, times, steps, vols, stopped)
        return rows.reshape(values.shape)

    def _obstacle(self, times: Array, paid: int) -> Array | None:
        """Return what stopping pays at the start of each step; None if nobody would take it."""
        if not self._plan.anytime:
            return None
        equation, when = self._equation, times[:, None, None]
        spots = equation.spots(when, self._grid.x[:, None], self._grid.y, paid)
        obstacle = self._plan.redemption(0, Spots(spots.ravel())).reshape(spots.shape)
        obstacle *= np.exp(equation.log_discount(when))
        return None if equation.never_gains(obstacle) else obstacle[:-1]

    def _watched(self, times: Array) -> Floats:
        """Return the lane, with a fraction, at the means of the further factors."""
        grid = self._grid
        if len(grid.v) == 1:
            return grid.first_central_lane
        lanes = grid.first_central_lane + np.arange(len(grid.v))
        return np.interp(self._equation.mean_variance(times), grid.v, lanes)

    @cached_property
    def _sides(self) -> tuple[bool, bool]:
        """Whether the region of exercise may start from the low end of x, and from the high."""
        if self.layout.may_have_two_edges:
            return True, True
        rises = bool(self._plan.grows_with_asset[0])
        return not rises, rises

    def _read_off(self, values: Array) -> Array:
        self.trail.start_on(self._grid)
        reading = Interpolation(self._grid.x, self._today.x, self._per_start)
        return reading(self._grid.centre(0.0, values))

    def _finish(self, values: Array) -> Array:
        """Note who stops today, and keep the values."""
        stop = None if self.layout.legs[0] else self._points.stop
        if stop is not None:
            self.trail.stops_today = stop[1][:, :: self._per_start] > 0.0
        elif self._plan.anytime:
            redemption = self._plan.redemption(0, self._today)
            low, high = self.trail.edges_today
            starts = self.layout.starts
            stops = (low <= starts) & (starts <= high)
            stops |= redemption[0, :: self._per_start] > values[0, :: self._per_start]
            self.trail.stops_today = stops[None]
            values = np.where(stops.repeat(self._per_start), redemption, values)
        self.today = values.reshape(len(values), -1, self._per_start)
        return values
