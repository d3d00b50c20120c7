"""The forward equation of a JDCEV stock in log S, killed at default."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.pde import adi
from qpricing._laws.hitting.default import ABOVE_MINUS_ONE, log_over_spot, onset
from qpricing._numerics.floors import SMALL
from qpricing._numerics.mesh import Mesh
from qpricing.methods.pde.axis import Axis
from qpricing.methods.pde.forward_equation import SURVEY_LEVEL, ForwardEquation
from qpricing.models.piecewise import integral_of
from qpricing.models.protocols import HasJumpToDefault

TRUNCATION_ERROR = 1e-9
"""The error in a probability that comes from cutting the axis short: about ten times exp(-23)."""

# The grids at level 1. Their proportions are empirical: they share the error between the axes.
_TIME_CELLS = 6.0
_CELLS_PER_WIDTH = 6.0
_FEWEST_TIME_CELLS = 2  # between two knots, so that interpolation sees a curve bend
_EARLIEST_ONSET = 1e-5  # of the horizon; the axis would not resolve earlier hits

# The axis ends at the nearer of two limits.
_EDGE = 7.0  # deviations of the Bessel process
_TAIL_DECAY = 23.0  # where what lies farther out weighs exp(-23), or 1e-10

# Its uniform part is a deviation wide, within these limits.
_LEAST_WIDTH = 1e-6  # a narrower one would spend its nodes on a stock that only drifts
_MOST_LOG_VOL_CHANGE = 0.5  # across it, so that its cells resolve the local volatility
_MOST_WIDTH = 2.0  # so that they also resolve the exponential in a payoff

_MOST_TOTAL_VARIANCE = 1e12  # far faster diffusion than a step can see changes only the rounding


class Solution(NamedTuple):
    """A half mesh, the survival at the ends of its cells, and the last masses but for hazard."""

    half_mesh: Array
    survival: Array
    masses: Array


def _log_move(power: float, sd: Array, deviations: float, tilt: float) -> Array:
    """Where log S is, less its drift, if the Bessel process ends some deviations from its mean.

    The mean is taken ``tilt`` variances farther out. A process that reaches 0 gives infinity.
    """
    change = power * (deviations * sd + math.copysign(tilt, deviations) * sd**2)
    logs = np.log1p(np.maximum(change, ABOVE_MINUS_ONE))
    return np.where(change > -1.0, logs, -np.inf) / power


class JdcevEquation(ForwardEquation):
    """The law of the stock until default or a trigger.

    With no trigger, or one that is out of reach, the grid follows the drift.
    """

    def __init__(self, model: HasJumpToDefault, trigger: float, dates: Array) -> None:
        self.model = model
        power, slope = model.bessel_power, model.hazard_slope
        horizon = float(dates.max())
        first = min(max(onset(model, trigger), _EARLIEST_ONSET * horizon), float(dates.min()))
        mesh = Mesh(horizon, model.knots, first, _TIME_CELLS, fewest=_FEWEST_TIME_CELLS)

        times = mesh.times(SURVEY_LEVEL)
        sd = np.sqrt(model.time_change(times)) / abs(power)
        # From this depth the stock must neither come back nor take long to default.
        depth = _TAIL_DECAY / min(1.0 + slope, max(2.0 * (power + slope), SMALL))
        lows = np.maximum(_log_move(power, sd, -_EDGE, 0.5), -depth)
        highs = np.minimum(_log_move(power, sd, _EDGE, slope), _TAIL_DECAY)
        drift = model.integrated_drift(times)
        log_trigger = log_over_spot(model, trigger)
        out_of_reach = (lows + drift).min() > log_trigger
        if out_of_reach:
            log_trigger = -math.inf
        else:
            lows, highs = lows + drift, highs + drift
        self.has_trigger = bool(trigger) and not out_of_reach
        # A stock whose volatility falls with its price is still alive at the foot of the grid.
        self.survives_at_foot = not self.has_trigger and power < 0.0

        widest = min(_MOST_LOG_VOL_CHANGE / abs(power), _MOST_WIDTH)
        width = min(max(float(sd[-1]), _LEAST_WIDTH), widest)
        low = max(min(float(lows.min()), -width), log_trigger)
        high = max(float(highs.max()), width)
        super().__init__(mesh, Axis(low, high, -1.0, width, _CELLS_PER_WIDTH))

    def solve(self, level: int) -> Solution:
        """Solve on the grids of one level."""
        model, z = self.model, self.axis.nodes(level)
        half_mesh = self.mesh.times(2 * level)
        times, middles = half_mesh[::2], half_mesh[1::2]
        steps = np.diff(times)
        # The variance a year at z = 0, and the drift through the grid, over each step.
        central = np.diff(integral_of(model.scale, times, 2.0)) / steps * model.vol_per_scale**2
        if self.has_trigger:
            drift = np.diff(model.integrated_drift(times)) / steps
        else:
            drift = np.zeros(len(steps))
            central = central * np.exp(model.log_bessel_square(-model.integrated_drift(middles)))
        variance = np.outer(central, np.exp(model.log_bessel_square(-z)))
        variance = np.minimum(variance, _MOST_TOTAL_VARIANCE / times[-1])
        masses, alive = adi.march(
            self.initial_masses(level),
            z,
            np.zeros(1),
            steps,
            variance=variance,
            drift=drift[:, None] + (model.hazard_slope - 0.5) * variance,
            killing=model.hazard_slope * variance,
            forward=True,
        )
        survival = np.append(1.0, np.ones_like(alive) if self.survives_at_foot else alive)
        return Solution(half_mesh, survival * model.hazard_survival(times), masses[:, 0])
