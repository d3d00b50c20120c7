"""What local volatilities offer, and their simulation from a table."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.limits import refuse_above
from qpricing._kernels.simulation.local_steps import LocalStep
from qpricing._numerics.scheme import Drivers, Record, Scheme
from qpricing.models.vol.base import SPOT_DRIVER, Diffusion, Volatility, too_wide

MAX_TABLES = 40_000  # time steps, for a volatility that depends on time
_DEVIATIONS = 6.0
LIMIT = 12.0  # of x in a simulation; a path that falls further counts as absorbed
_TAIL = 3.0  # a moment is carried by paths this many deviations out, and its power more


class Local(Volatility):
    """A volatility that depends on time and on x, the log of the driftless asset over its spot."""

    is_time_homogeneous: ClassVar[bool] = False
    """Whether it is free of time."""

    driver_rho = None

    @property
    def default_steps(self) -> float:
        return 64.0

    def local_vol(self, spot: float, t: Any, x: Array) -> Array:
        """Return the volatility for arrays that broadcast; in the shape of x if free of time."""
        raise NotImplementedError

    def taylor_coefficients(self, spot: float, t: Array) -> Array:
        """Return the volatility and two derivatives at x = 0, along a third axis after t's two."""
        raise NotImplementedError

    def jump_times(self, spot: float, horizon: float) -> tuple[float, ...]:
        """Return the times before the horizon at which the volatility jumps."""
        return ()

    def reach(self, spot: float, horizon: float, distances: Array, limit: float) -> Array:
        """Return how far x gets, within +-limit, if its Brownian motion moves by each distance."""
        raise NotImplementedError

    def is_heavy_tailed(self, spot: float, t: Array, power: float) -> Any:
        """Judge the tail by the lognormal one that reaches as high; a bubble's has no end."""
        horizon, deviations = float(t.max(initial=0.0)), _TAIL + power
        if not horizon:
            return np.zeros(t.shape, dtype=bool)
        high = self.reach(spot, horizon, deviations * np.sqrt(t), LIMIT)
        return (high >= LIMIT) | too_wide((high / deviations) ** 2, power)

    def _deviations(self, spot: float, scheme: Scheme, chosen: Indices, x: Array) -> Array:
        """Return the root of the variance's integral over some steps; x is (step, node)."""
        if self.is_time_homogeneous:
            return self.local_vol(spot, 0.0, x) * np.sqrt(scheme.steps[chosen, None])
        edges = np.union1d(scheme.grid, self.jump_times(spot, scheme.grid[-1]))
        step, lengths = scheme.grid.searchsorted(edges[1:]) - 1, np.diff(edges)[:, None]
        variance = lengths * self.local_vol(spot, edges[1:, None] - 0.5 * lengths, x[step]) ** 2
        return np.sqrt(np.add.reduceat(variance, edges.searchsorted(scheme.grid[:-1])))

    def _tabulate(self, spot: float, scheme: Scheme) -> tuple[Array, Array, Array, Indices]:
        """Return the tables of a LocalStep, where they start, their density and their steps."""
        count = len(scheme.steps)
        if self.is_time_homogeneous:
            lengths = np.log(scheme.steps[::-1]).round(9)
            _, last, which = np.unique(lengths, return_index=True, return_inverse=True)
            chosen, which = count - 1 - last, which[::-1].copy()
        else:
            chosen = which = np.arange(count)
        refuse_above("the time steps of a local volatility", len(chosen), MAX_TABLES)
        nodes = min(max(2**17 // len(chosen), 128), 1024) | 1
        distances = _DEVIATIONS * np.sqrt(scheme.grid[chosen + 1]) * [[-1.0], [1.0]]
        low, high = self.reach(spot, scheme.grid[-1], distances, LIMIT)
        spacing = np.maximum(high - low, 1e-9) / (nodes - 1)
        x = low[:, None] + spacing[:, None] * np.arange(nodes)
        here = self._deviations(spot, scheme, chosen, np.column_stack([0.0 * low, x]))
        cap, here = np.maximum(2.0 * here[:, :1], 0.7), here[:, 1:]
        reach = math.sqrt(3.0) * np.minimum(here, cap)
        sides = self._deviations(spot, scheme, chosen, np.hstack([x - reach, x + reach]))
        below, above = sides[:, :nodes], sides[:, nodes:]
        tables = _smooth_step(*(np.minimum(part, cap) for part in (below, here, above)))
        fall = np.log((below + 1e-30) / (above + 1e-30)) / (2.0 * reach + 1e-30)
        steep = (fall * here > 0.15) & (fall > 0.02)
        if steep.any():
            tables[steep] = _absorbing_step(fall[steep].clip(max=20.0), here[steep])
        tables[low <= -LIMIT, 0] = 0.0  # what falls this far stays there
        return tables, low, 1.0 / spacing, which

    def diffuse(self, scheme: Scheme, drivers: Drivers, spot: float, coupled: bool) -> Diffusion:
        shock = scheme.materialise(drivers.shock(SPOT_DRIVER))
        row, step_variance, step_vol = scheme.rows(0.0, 0.0, 0.0)
        if len(scheme.steps):
            scheme.add(LocalStep(*self._tabulate(spot, scheme), scheme.steps, row, shock))

        def variance(record: Record) -> Array:
            return self.local_vol(spot, scheme.dates[:, None], record[row].clip(-LIMIT, LIMIT)) ** 2

        return Diffusion(
            row=row,
            variance=variance,
            step_variance={step_variance: 1.0},
            step_vol={step_vol: 1.0},
        )


def _smooth_step(below: Array, here: Array, above: Array) -> Array:
    """Return (a, b) of a step that is of second order in the weak sense.

    The arguments are the step's deviation at x and sqrt(3) deviations either side. Differences
    over that reach stand for derivatives, so kinks do no harm.
    """
    square = np.clip((above - below) / math.sqrt(48.0), -0.2, 0.2)
    linear = here * (1.0 - 1.5 * square) + (above - 2.0 * here + below) / 12.0
    return np.stack([linear, square], axis=-1)


def _absorbing_step(fall: Array, deviation: Array) -> Array:
    """Return (a, b) where the volatility falls steeply, as exp(-fall x), and no expansion holds.

    With the asset as numeraire, exp(2 fall x) is then a squared Bessel process. The step matches
    its first two moments: the first gives a for any b, and bisection on the second gives b.
    """
    square = np.minimum(deviation, 30.0 / fall) ** 2
    drift = fall * (2.0 * fall + 1.0) * square
    first = np.log1p(drift)
    second = np.log((1.0 + drift) ** 2 + 4.0 * fall**2 * square * (1.0 + 0.5 * drift))

    def log_moment(power: Array, b: Array) -> tuple[Array, Array]:
        """The log of E[exp((1 + power) x)] is a^2 times the first result, plus the second."""
        own, room = 1.0 - 2.0 * (1.0 + power) * b, 1.0 - 2.0 * b
        slope = 0.5 * (1.0 + power) * power / (own * room)
        return slope, 0.5 * ((1.0 + power) * np.log(room) - np.log(own))

    place, width = np.full(len(fall), 2.0), 16.0  # of log(-b)
    for _ in range(22):
        b = -np.exp(place)
        slope, rest = log_moment(2.0 * fall, b)
        linear = (first - rest) / slope
        slope, rest = log_moment(4.0 * fall, b)
        width *= 0.5
        place += np.where((linear > 0.0) & (linear * slope + rest > second), width, -width)
    return np.stack([np.sqrt(linear.clip(0.0)), b], axis=-1)
