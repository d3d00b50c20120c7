"""First passage under JDCEV, as that of a Bessel process through a moving boundary.

The stock killed at default and the Bessel process of index -nu, absorbed at 0, have hitting
densities in a known ratio. The second is solved for: its equation, (4.51) with a general index,
needs only the plain chi-square law and stays well conditioned as the level nears 0. Where a
falling drift makes that ratio huge, the process of index +nu takes its place.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import refuse_above
from qpricing._kernels.hitting import volterra
from qpricing._laws.hitting.default import Survival, log_level, onset
from qpricing._numerics.mesh import Ladder, Mesh
from qpricing._numerics.richardson import DIFFERENCES
from qpricing.models.piecewise import integral_of
from qpricing.models.protocols import HasJumpToDefault

MOST_PAIRWISE = 4096
"""The most steps when parameters vary in time, so that every pair of them needs a chi-square."""


class Rung(NamedTuple):
    """On the half mesh: the times, and the integrals of the drift and of the scale squared.

    At the ends of the cells: the chance of being beyond the level, that of no default but for
    ``hazard`` (where a curve needs it), and that of escaping ``hazard``.
    """

    times: Array
    drift: Array
    variance: Array
    beyond: Array
    spared: Array
    unhazarded: Array

    def halved(self) -> Rung:
        return Rung(*(part[::2] for part in self))


@cache
def _chebyshev_rule(count: int) -> tuple[Array, Array]:
    """Chebyshev's nodes on [0, 1], and the matrix that turns values there into coefficients."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    matrix = np.cos(np.arange(count)[:, None] * angles) * (2.0 / count)
    matrix[0] *= 0.5
    return 0.5 * (1.0 + np.cos(angles)), matrix


def _tabulate(kernel: Callable[[Array], Array], width: float, reach: float) -> tuple[Array, float]:
    """Return the series of a function of the clock, as ``volterra.Bessel`` takes it; its error."""
    for count in (32, 64, 128, 256, 512):
        nodes, matrix = _chebyshev_rule(count)
        series = matrix @ kernel((width * np.expm1(reach * nodes)) ** 2)
        if (error := float(abs(series[-3:]).max())) < 1e-12:
            break
    return series[: 1 + np.flatnonzero(abs(series) > 1e-13).max(initial=0)], error


class Passage:
    """The passage to one price, on either side of the spot; 0 stands for default itself.

    With ``jumps`` false it is that of the stock's diffusion alone, as if no jump ever came.
    """

    def __init__(
        self,
        model: HasJumpToDefault,
        level: float,
        dates: Array,
        steps: int | None,
        jumps: bool = True,
    ) -> None:
        self.model, self.level, self.log_level = model, level, log_level(model, level)
        slope, horizon = model.hazard_slope, float(dates.max())
        self.jumps, self.up = jumps, level > model.spot
        first = 3.0 * min(onset(model, level), float(dates.min()))
        self.mesh = Mesh(horizon, model.knots, first, 12.0, fewest=2)
        self.tilt = -slope - 0.5 if jumps else slope - 0.5
        if jumps and slope and level:
            excess = self.log_level - model.integrated_drift(self.mesh.times(1)).min()
            if slope * excess > 2.5:  # the ratio of the densities would magnify every error
                self.tilt = slope + 0.5
        self.index = model.bessel_index(self.tilt)
        pairwise = bool(model.knots and level)
        if steps and pairwise:
            refuse_above("steps, when parameters vary in time,", steps, MOST_PAIRWISE)
        self.levels = self.mesh.levels(steps, MOST_PAIRWISE // 2 if pairwise else 8192)
        self.rungs = Ladder(self.mesh, self._rung, Rung.halved)
        self.beyond_table: Array | None = None
        self.spared_table: Array | None = None
        self.floor, self.powers = 1e-11, DIFFERENCES if level else (2.0, 4.0, 6.0)
        if level:
            self._prepare_kernels()

    def _rung(self, times: Array) -> Rung:
        model, ends = self.model, times[::2]
        drift, clock = model.integrated_drift(times), model.time_change(ends)
        beyond = model.terminal_probabilities(self.index, clock, self.log_level - drift[::2])[
            self.up
        ]
        beyond *= bool(self.level) or model.bessel_power > 0.0
        spared = model.survival_above(clock) if model.hazard_slope else 1.0 - beyond
        variance = integral_of(model.scale, times, 2.0)
        return Rung(times, drift, variance, beyond, spared, model.hazard_survival(ends))

    def _ticks(self, rung: Rung) -> tuple[Array, Array]:
        """The clock's advance and the boundary's change over each half cell."""
        model = self.model
        moved = model.log_bessel_square(rung.drift[:-1] - rung.drift[1:]) + 1e-200
        changes = np.expm1(moved)
        unit = (model.bessel_power * model.vol_per_scale) ** 2
        unit *= math.exp(model.log_bessel_square(-self.log_level))
        clocks = (rung.variance[1:] - rung.variance[:-1]) * (changes / moved)
        return np.maximum(unit * clocks, 1e-100), changes

    def _prepare_kernels(self) -> None:
        model, rung = self.model, self.rungs()
        clocks, changes = self._ticks(rung)
        pull = changes[-1] / clocks[-1]
        self.width = 1.0 / (1.0 + abs(self.index) + 0.5 * min(abs(changes / clocks).max(), 1e50))
        if model.knots:  # no clock, from any start, can exceed this
            square = model.log_bessel_square(-rung.drift)
            rise = min((square - np.minimum.accumulate(square)).max(), 150.0)
            longest = 2.0 * clocks.sum() * math.exp(rise)
        else:
            longest = clocks[0] + clocks[1:] @ np.exp(model.log_bessel_square(-rung.drift[1:-1]))
        self.reach = max(math.log1p(math.sqrt(longest) / self.width), 1e-100)

        def beyond(clock: Array) -> Array:
            moved = np.log1p(np.maximum(pull * clock, -1.0 + 1e-16))
            return model.terminal_probabilities(
                self.index, clock, moved / (2.0 * model.bessel_power)
            )[self.up]

        if not model.knots:  # the kernel is a function of the lag alone
            table, error = _tabulate(beyond, self.width, self.reach)
            self.beyond_table = table if error < 1e-11 else None
        if model.hazard_slope and self.jumps and not self.up:
            self.spared_table, error = _tabulate(model.survival_above, self.width, self.reach)
            self.floor += 10.0 * error

    def _kernel(self, ticks: tuple[Array, Array], table: Array | None) -> volterra.Bessel:
        outwards = self.up == (self.model.bessel_power > 0.0)
        return volterra.Bessel(
            *ticks, self.width, index=self.index, outwards=outwards, table=table, reach=self.reach
        )

    def masses(self, rung: Rung) -> Array:
        """Return the chance that the Bessel process first reaches the level in each cell."""
        if not self.level:
            return np.diff(rung.beyond)
        kernel = self._kernel(self._ticks(rung), self.beyond_table)
        return kernel.solve(np.ascontiguousarray(rung.beyond[1:]))

    def ratio(self, rung: Rung) -> Array:
        """Return the stock's hitting density over the Bessel process's, but for the hazard."""
        power = self.model.hazard_slope - 0.5 - self.tilt
        logs = power * (max(self.log_level, -1e100) - rung.drift[1::2])
        return np.exp(np.minimum(logs, 300.0))

    def survival(self, rung: Rung, masses: Array) -> Array:
        """Return the chance of neither default nor a fall to the level, (4.30)."""
        if not self.level:
            return rung.spared * rung.unhazarded
        if self.spared_table is None:
            return np.append(1.0, 1.0 - masses.cumsum()) * rung.unhazarded
        later = self._kernel(self._ticks(rung), self.spared_table).apply(masses * self.ratio(rung))
        return (rung.spared - np.append(0.0, later)) * rung.unhazarded

    def curve(self) -> Survival:
        """Return the survival curve by the Volterra equation."""

        def at(level: int) -> tuple[Array, Array]:
            rung = self.rungs(level)
            return rung.times, self.survival(rung, self.masses(rung))

        return Survival(self.mesh, self.levels, self.powers, at, self.floor)
