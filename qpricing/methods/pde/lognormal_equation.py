"""The forward equation of a Black-Scholes asset with at most one rate factor.

It is adjoint to Prazeres (3.64). Puts are valued under the forward measure and calls under the
share measure, where their payoffs are bounded and nothing is discounted.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._kernels.pde import adi
from qpricing._laws.hitting.linear_state import LinearState, Measure, Moments
from qpricing._numerics.floors import SMALL, TINY
from qpricing._numerics.mesh import Mesh
from qpricing.methods.pde.axis import Axis
from qpricing.methods.pde.forward_equation import SURVEY_LEVEL, ForwardEquation
from qpricing.methods.pde.settings import LEAST_SD

# The grids at level 1. Their proportions are empirical: they share the error among the axes.
_TIME_CELLS = 5.0
_CELLS_PER_SD = 5.0
_EARLIEST_ONSET = 0.01  # of the horizon; the asset's axis would not resolve earlier hits
_HIT_TIME_MARGIN = 2.0  # on the error of a mean over the time of the hit, which those make rough

# The asset's axis, in deviations from the mean.
_EDGE = 6.5  # to an end that is not a barrier; a path gets there with a chance of 1e-10
_BARRIER_EDGE = _EDGE + 1.0  # to the end that stands for a farther barrier, whose mass is lost
_CLEARANCE = 0.1  # of the largest deviation, so that this end is never at the spot itself
_TRUNCATION_ERROR = 2e-10  # in a probability, from cutting the axes short

# The rate's axis.
_RATE_EDGE = 5.5  # deviations to its ends, which lose no mass and so can be nearer
_RATE_STRETCH = 1.5  # the nodes are sinh of equal steps up to this, and so crowd in the middle
_FEWEST_RATE_CELLS = 3
_SLIGHT_RATE_EFFECT = 0.15  # on the asset's variance, below which those cells do
# Up to each squared correlation of asset and rate, the cells that resolve the law's ridge.
_RATE_CELLS = ((0.6, _FEWEST_RATE_CELLS), (0.85, 5))
_MOST_RATE_CELLS = 8


def _rate_cells(state: LinearState, moments: Moments, own_variance: float) -> int:
    """The cells of the rate's axis at level 1; more where the law lies along a narrow ridge."""
    if state.size == 1:
        return 0
    rate_variance = moments.covariances[-1, 1, 1]
    if rate_variance == 0.0 or abs(moments.sd[-1] ** 2 / own_variance - 1.0) < _SLIGHT_RATE_EFFECT:
        return _FEWEST_RATE_CELLS
    matrices = np.concatenate([state.noise, moments.covariances])
    variance_products = np.maximum(matrices[:, 0, 0] * matrices[:, 1, 1], TINY)
    squared_correlation = (matrices[:, 0, 1] ** 2 / variance_products).max()
    for limit, cells in _RATE_CELLS:
        if squared_correlation < limit:
            return cells
    return _MOST_RATE_CELLS


class LognormalEquation(ForwardEquation):
    """The law of the asset up to a horizon, absorbed at a barrier if there is one.

    Without a barrier the grid follows the mean. ``peak_sd`` is the largest deviation of log S.
    """

    def __init__(
        self,
        state: LinearState,
        horizon: float,
        measure: Measure,
        log_barrier: float | None = None,
        side: float = -1.0,
    ) -> None:
        self.state, self.measure = state, measure
        self.has_barrier = log_barrier is not None
        variance = max(state.peak_variance, SMALL)
        if log_barrier is None:
            mesh = Mesh(horizon, state.breaks.tolist(), horizon, _TIME_CELLS)
        else:
            onset = max(log_barrier**2 / variance, _EARLIEST_ONSET * horizon)
            mesh = Mesh(horizon, state.knots, onset, _TIME_CELLS)

        moments = state.moments(mesh.times(SURVEY_LEVEL), measure)
        sd = moments.sd
        self.peak_sd = float(sd.max())
        width = max(self.peak_sd, LEAST_SD)
        if log_barrier is None:
            high = max(_EDGE * self.peak_sd, width)
            low = -high
        else:
            mean = -side * moments.mean
            high = max(float((mean + _EDGE * sd).max()), width)
            farthest = float((mean - _BARRIER_EDGE * sd).min()) - _CLEARANCE * width
            low = max(-side * log_barrier, farthest)
        axis = Axis(low, high, side, width, _CELLS_PER_SD)
        super().__init__(mesh, axis, _rate_cells(state, moments, variance * horizon))

    def _rate_nodes(self, variances: Array, level: int) -> Array:
        sd = max(math.sqrt(variances.max()), SMALL)
        y = np.sinh(np.linspace(-_RATE_STRETCH, _RATE_STRETCH, self.rate_cells * level + 1))
        return y * (_RATE_EDGE * sd / y[-1])

    def solve(self, level: int) -> tuple[Array, Array, float]:
        """Return the last masses, no hit's chance after each step, and log(S / spot) at z = 0."""
        state, times = self.state, self.mesh.times(level)
        moments = state.moments(times, self.measure)
        masses = self.initial_masses(level)
        z = self.axis.nodes(level)
        steps = np.diff(times)
        direction = -self.axis.side  # of z as log S rises
        variance = state.mean_noise(times, 0, 0)[:, None]
        drift: Floats = 0.0
        if self.has_barrier:
            drift = (direction * np.diff(moments.mean) / steps)[:, None]
        if state.size == 1:
            masses, survival = adi.march(
                masses, z, np.zeros(1), steps, variance=variance, drift=drift, forward=True
            )
        else:
            # A factor that grows is divided by its growth, so that one grid resolves it throughout.
            reversion, variances = -state.generator[1, 1], moments.covariances[:, 1, 1]
            growth: Floats = 1.0
            if reversion < 0.0:
                growth = np.exp(-reversion * (times[1:] - 0.5 * steps))
                variances = variances * np.exp(2.0 * reversion * times)
            masses, survival = adi.march(
                masses,
                z,
                self._rate_nodes(variances, level),
                steps,
                variance=variance,
                drift=drift,
                covariance=(direction / growth * state.mean_noise(times, 0, 1))[:, None],
                coupling=direction * state.generator[0, 1] * growth,
                y_variance=state.mean_noise(times, 1, 1) / growth**2,
                reversion=max(reversion, 0.0),
                forward=True,
            )
        origin = 0.0 if self.has_barrier else float(moments.mean[-1])
        return masses.sum(axis=1), survival, origin

    def expectations(self, strikes: Array, weights: Array, tol: float) -> tuple[Array, Array]:
        """Return the bounded payoffs of ``Axis.payoffs``, then the chance of no hit; and errors.

        The strikes are per unit of spot.
        """
        log_strikes = np.log(np.maximum(strikes, TINY))
        sign = 1.0 if self.measure == "share" else -1.0

        def at(level: int) -> Array:
            masses, survival, origin = self.solve(level)
            payoffs = self.axis.payoffs(masses, level, log_strikes - origin, sign)
            return np.append(payoffs, survival[-1])

        values, errors = self.converge(at, weights, tol)
        return values, errors + _TRUNCATION_ERROR

    def mean_at_hit(
        self, log_value: Callable[[Array], Array], weight: float, tol: float
    ) -> tuple[float, float]:
        """Return the mean of exp(log_value(t)) at the time of the hit, if any; and its error."""

        def at(level: int) -> Array:
            _, survival, _ = self.solve(level)
            at_once = self.axis.initial_masses(level)[0]  # of a spot within a cell of the barrier
            hits = np.diff(1.0 - survival, prepend=(0.0, at_once))
            times = self.mesh.times(level)
            middles = np.append(0.0, 0.5 * (times[1:] + times[:-1]))
            return np.array([hits @ np.exp(log_value(middles))])

        (value,), (error,) = self.converge(at, np.array([_HIT_TIME_MARGIN * weight]), tol)
        largest = np.exp(log_value(self.mesh.times(SURVEY_LEVEL)).max())
        return value, _HIT_TIME_MARGIN * error + _TRUNCATION_ERROR * largest
