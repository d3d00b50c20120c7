"""First passage under JDCEV, as that of a Bessel process through a moving boundary.

The stock killed at default and the Bessel process of index -nu, absorbed at 0, have hitting
densities in a known ratio. The second is solved for: its equation, Prazeres (4.51) with a general
index, needs only the plain chi-square law and stays well conditioned as the barrier nears 0. Where
a falling drift makes that ratio huge, the process of index +nu takes its place.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.limits import refuse_above
from qpricing._kernels.hitting import volterra
from qpricing._laws.hitting.accuracy import MOST_STEPS
from qpricing._laws.hitting.default import ABOVE_MINUS_ONE, SurvivalCurve, log_over_spot, onset
from qpricing._numerics.floors import SMALL
from qpricing._numerics.mesh import Mesh, MeshHierarchy
from qpricing._numerics.richardson import DIFFERENCES, EVEN_POWERS
from qpricing.models.piecewise import integral_of
from qpricing.models.protocols import HasJumpToDefault

_MOST_PAIRWISE_STEPS = 4096  # when parameters vary in time, each pair of steps costs a chi-square
_CELLS = 12.0  # of the coarsest mesh; more cost time in easy cases, and fewer add levels
_FEWEST_CELLS = 2  # in each piece of that mesh, so that interpolation sees a curve bend
_ONSET_DELAY = 3.0  # a later onset trades cells before the first hits for cells after; empirical
_MOST_LOG_RATIO = 2.5  # of the two hitting densities; a larger ratio would magnify every error

# The kernels' Chebyshev series.
_SERIES_LENGTHS = (32, 64, 128, 256, 512)  # tried in turn; each term costs time in every row
_TAIL_TERMS = 3  # give a series' error, since one coefficient can vanish by chance
_NEGLIGIBLE_TERM = 1e-13  # about the rounding of the chi-square laws that are tabulated
_SERIES_TOL = 1e-12  # a tail so near that rounding cannot be improved
_KERNEL_ERROR = 1e-11  # what a kernel is trusted to; a worse series gives way to the law itself
_SERIES_MARGIN = 10.0  # the omitted terms of a slowly falling series add up to several of its last

# Stand-ins that keep the arithmetic finite.
_LEAST_CHANGE = 1e-200  # so that expm1(x) / x is 1 where there is no drift
_MOST_SPEED = 1e50  # of the boundary, so that the kernel's width and its square are not 0
_LOG_OF_ZERO = -1e100  # unlike -inf, it can be multiplied by a power of 0
_MOST_LOG_CLOCK = 150.0  # of the growth of the clock, which is later divided by a tiny width
_MOST_EXPONENT = 300.0  # of the ratio of the densities, so that its products do not overflow


class MeshValues(NamedTuple):
    """The model along one mesh.

    Attributes
    ----------
    times, drift, variance
        On the half mesh: the times, and the integrals of the drift and of the scale squared.
    tail
        At the ends of the cells, as are the rest: the probability that the Bessel process is on
        the far side of the barrier.
    survival_ex_hazard
        That of no default were ``hazard`` 0; only where a survival curve needs it.
    hazard_survival
        exp(-integral of ``hazard``).
    """

    times: Array
    drift: Array
    variance: Array
    tail: Array
    survival_ex_hazard: Array
    hazard_survival: Array

    def coarsened(self) -> MeshValues:
        """Return the values at every other time."""
        return MeshValues(*(part[::2] for part in self))


@cache
def _chebyshev_rule(count: int) -> tuple[Array, Array]:
    """Chebyshev's nodes on [0, 1], and the matrix that turns values there into coefficients."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    matrix = np.cos(np.arange(count)[:, None] * angles) * (2.0 / count)
    matrix[0] *= 0.5
    return 0.5 * (1.0 + np.cos(angles)), matrix


def _tabulate(kernel: Callable[[Array], Array], width: float, reach: float) -> tuple[Array, float]:
    """Return the series of a function of the clock, as ``volterra.Bessel`` takes it; its error."""
    for count in _SERIES_LENGTHS:
        nodes, matrix = _chebyshev_rule(count)
        clocks = (width * np.expm1(reach * nodes)) ** 2
        series = matrix @ kernel(clocks)
        error = float(abs(series[-_TAIL_TERMS:]).max())
        if error < _SERIES_TOL:
            break
    last = np.flatnonzero(abs(series) > _NEGLIGIBLE_TERM).max(initial=0)
    return series[: last + 1], error


class BesselFirstPassage:
    """The first passage to a barrier on either side of the spot; 0 stands for default itself.

    With ``jumps`` false it is that of the stock's diffusion alone, as if no jump ever came.

    Attributes
    ----------
    tilt, index
        The Bessel process that is solved for: the drift of log S per unit of variance under its
        measure, and its index.
    levels, powers, error_floor
        As in ``SurvivalCurve``.
    hierarchy
        The model along the mesh of each level.
    """

    def __init__(
        self,
        model: HasJumpToDefault,
        barrier: float,
        dates: Array,
        steps: int | None,
        jumps: bool = True,
    ) -> None:
        self.model, self.barrier, self.jumps = model, barrier, jumps
        self.log_barrier = log_over_spot(model, barrier)
        self.is_upper = barrier > model.spot
        first = _ONSET_DELAY * min(onset(model, barrier), float(dates.min()))
        self.mesh = Mesh(float(dates.max()), model.knots, first, _CELLS, fewest=_FEWEST_CELLS)
        self.tilt = self._choose_tilt()
        self.index = model.bessel_index(self.tilt)
        self.levels = self._choose_levels(steps)
        # With no barrier the curve is a closed form, and only the midpoint rule on it errs.
        self.powers = DIFFERENCES if barrier else EVEN_POWERS
        self.error_floor = _KERNEL_ERROR
        self.hierarchy = MeshHierarchy(self.mesh, self._mesh_values, MeshValues.coarsened)
        self.tail_series: Array | None = None
        self.survival_series: Array | None = None
        if barrier:
            self._prepare_kernels()

    def _choose_tilt(self) -> float:
        model, slope = self.model, self.model.hazard_slope
        if not self.jumps:
            return slope - 0.5
        if slope and self.barrier:
            highest_boundary = self.log_barrier - model.integrated_drift(self.mesh.times(1)).min()
            if slope * highest_boundary > _MOST_LOG_RATIO:
                return slope + 0.5
        return -slope - 0.5

    def _choose_levels(self, steps: int | None) -> Sequence[int]:
        if not (self.model.knots and self.barrier):
            return self.mesh.levels(steps, MOST_STEPS)
        if steps:
            refuse_above("steps, when parameters vary in time,", steps, _MOST_PAIRWISE_STEPS)
        return self.mesh.levels(steps, _MOST_PAIRWISE_STEPS // 2)

    def tail(self, clock: Array, log_boundary: Floats) -> Array:
        """Return the probability that the Bessel process ends on the far side of a boundary."""
        below, above = self.model.terminal_probabilities(self.index, clock, log_boundary)
        return above if self.is_upper else below

    def _mesh_values(self, times: Array) -> MeshValues:
        model, ends = self.model, times[::2]
        drift = model.integrated_drift(times)
        variance = integral_of(model.scale, times, 2.0)
        clock = model.time_change(ends)
        tail = self.tail(clock, self.log_barrier - drift[::2])
        if not self.barrier and model.bessel_power <= 0.0:  # the stock cannot diffuse to 0
            tail *= 0.0
        survival = model.survival_above(clock) if model.hazard_slope else 1.0 - tail
        return MeshValues(times, drift, variance, tail, survival, model.hazard_survival(ends))

    def _increments(self, values: MeshValues) -> tuple[Array, Array]:
        """Over each half cell: the clock's advance, and the squared boundary's relative change."""
        model = self.model
        log_changes = model.log_bessel_square(values.drift[:-1] - values.drift[1:]) + _LEAST_CHANGE
        changes = np.expm1(log_changes)
        unit = (model.bessel_power * model.vol_per_scale) ** 2
        unit *= math.exp(model.log_bessel_square(-self.log_barrier))
        clocks = (values.variance[1:] - values.variance[:-1]) * (changes / log_changes)
        return np.maximum(unit * clocks, SMALL), changes

    def _longest_clock(self, drift: Array, clocks: Array) -> float:
        """A bound on the clock from any start to the horizon, in units of the squared boundary."""
        model = self.model
        if not model.knots:
            return clocks[0] + clocks[1:] @ np.exp(model.log_bessel_square(-drift[1:-1]))
        log_squares = model.log_bessel_square(-drift)
        rise = (log_squares - np.minimum.accumulate(log_squares)).max()
        return 2.0 * clocks.sum() * math.exp(min(rise, _MOST_LOG_CLOCK))

    def _prepare_kernels(self) -> None:
        """Set the ``width`` and ``reach`` of ``volterra.Bessel``, and any series that it takes."""
        model, values = self.model, self.hierarchy.at()
        clocks, changes = self._increments(values)
        speeds = changes / clocks
        self.width = 1.0 / (1.0 + abs(self.index) + 0.5 * min(abs(speeds).max(), _MOST_SPEED))
        longest = self._longest_clock(values.drift, clocks)
        self.reach = max(math.log1p(math.sqrt(longest) / self.width), SMALL)

        def tail_after_hit(clock: Array) -> Array:
            log_square = np.log1p(np.maximum(speeds[-1] * clock, ABOVE_MINUS_ONE))
            return self.tail(clock, log_square / (2.0 * model.bessel_power))

        if not model.knots:  # the kernel is a function of the lag alone
            series, error = _tabulate(tail_after_hit, self.width, self.reach)
            self.tail_series = series if error < _KERNEL_ERROR else None
        if model.hazard_slope and self.jumps and not self.is_upper:
            self.survival_series, error = _tabulate(model.survival_above, self.width, self.reach)
            self.error_floor += _SERIES_MARGIN * error

    def _kernel(self, values: MeshValues, series: Array | None) -> volterra.Bessel:
        clocks, changes = self._increments(values)
        return volterra.Bessel(
            clocks,
            changes,
            self.width,
            index=self.index,
            outwards=self.is_upper == (self.model.bessel_power > 0.0),
            table=series,
            reach=self.reach,
        )

    def masses(self, values: MeshValues) -> Array:
        """Return the probability that the Bessel process first reaches the barrier in each cell."""
        if not self.barrier:
            return np.diff(values.tail)
        return self._kernel(values, self.tail_series).solve(np.ascontiguousarray(values.tail[1:]))

    def likelihood_ratio(self, values: MeshValues) -> Array:
        """Return the stock's hitting density over the Bessel process's, but for the hazard."""
        power = self.model.hazard_slope - 0.5 - self.tilt
        logs = power * (max(self.log_barrier, _LOG_OF_ZERO) - values.drift[1::2])
        return np.exp(np.minimum(logs, _MOST_EXPONENT))

    def survival(self, values: MeshValues, masses: Array) -> Array:
        """Return the probability of neither default nor a fall to the barrier, (4.30)."""
        if not self.barrier:
            return values.survival_ex_hazard * values.hazard_survival
        if self.survival_series is None:
            return np.append(1.0, 1.0 - masses.cumsum()) * values.hazard_survival
        hits = masses * self.likelihood_ratio(values)
        hit_and_alive = np.append(0.0, self._kernel(values, self.survival_series).apply(hits))
        return (values.survival_ex_hazard - hit_and_alive) * values.hazard_survival

    def survival_curve(self) -> SurvivalCurve:
        """Return the survival curve by the Volterra equation."""

        def at(level: int) -> tuple[Array, Array]:
            values = self.hierarchy.at(level)
            return values.times, self.survival(values, self.masses(values))

        return SurvivalCurve(self.mesh, self.levels, self.powers, at, self.error_floor)
