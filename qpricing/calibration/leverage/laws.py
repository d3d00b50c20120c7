"""The law of a leveraged model, carried forwards a span of time at once: on a grid, or by paths.

Each reads the model's leverage only as it steps, so a row may be replaced until it is reached.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._kernels.simulation.paths import BLOCK_SIZE
from qpricing._numerics.floors import SMALL
from qpricing._numerics.scheme import Drivers, Key, Record
from qpricing._numerics.swarm import Swarm
from qpricing.calibration.leverage.marginal import Marginal
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.pde.backward.asset_equation import AssetEquation, Resolution
from qpricing.methods.pde.backward.state_prices import StatePrices, covering_axis
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.protocols import LeveragedHybrid

# All are empirical, for a few bp of vol at 20 years.
_RESOLUTIONS = {
    (True, False): Resolution(12.0, 48, 0, 2.0),
    (False, True): Resolution(12.0, 0, 16, 1.0),
    (True, True): Resolution(12.0, 40, 6, 2.0),
}
_GRID_TOL = 1e-5  # the chance that the axes leave out
_GRID_SAMPLES = 1e6  # the paths that a grid is smoothed like
_RESOLVED = 8.0  # times the end of the first span, from which the axis resolves the law
_FIRST_STEPS = 4  # times as many steps, in the first span
_USUAL_SPAN = 0.101  # years; a longer one has more steps in proportion

# A variance adds noise, most of all in the far wings of a wide law. So there are then more paths,
# in proportion to the last deviation.
_FEWEST_PARTICLES, _MOST_PARTICLES = 2**17, 2**19
_PARTICLES_PER_DEVIATION = 2**19
_MOST_NUMBERS = 2**26  # that they hold together: half a GB, which only many rate factors need
_BINS, _BIN_SPACING = 121, 0.05
_WIDTH = 0.7  # in deviations, of the part in which an angle is about the log of the moneyness


def _width(logs: Array, masses: Array) -> float:
    return _WIDTH * math.sqrt(abs(masses @ (logs - masses @ logs) ** 2) + SMALL)


class Law(Protocol):
    """A law that starts today."""

    def advance(self, number: int) -> Marginal:
        """Step over the next span, which has that number."""


class GridLaw:
    """State prices by finite differences, for at most a variance and one rate factor."""

    def __init__(self, model: LeveragedHybrid, edges: Array) -> None:
        self._edges = edges
        self._equation = equation = AssetEquation(model, edges[-1], _GRID_TOL, False, _RESOLUTIONS)
        axis = covering_axis(equation, _RESOLVED * edges[1], 0.0, 0.0)
        self._states = StatePrices(equation, axis, 1, np.ones(1))
        grid = self._states.grid
        self._logs = np.log(grid.x)
        v, y = np.tile(grid.v, len(grid.y)), grid.y.repeat(len(grid.v))
        rates = [0.0 * y, y] if model.domestic_rates.is_deterministic else [y, 0.0 * y]
        self._quantities = np.array([np.ones(grid.lanes), v, *rates])
        self._mean_variances = np.maximum(equation.mean_variance(edges[1:]), SMALL)

    def advance(self, number: int) -> Marginal:
        start, end = self._edges[number : number + 2]
        least = self._equation.step_density * (1 if number else _FIRST_STEPS)
        steps = math.ceil(least * max((end - start) / _USUAL_SPAN, 1.0))
        shares = np.arange(steps + 1) / steps
        self._states.advance(start + (end - start) * (shares if number else shares**2))
        masses, variances, domestic, foreign = self._quantities @ self._states.masses[0].T
        variances /= self._mean_variances[number]
        width = _width(self._logs, masses)
        return Marginal(self._logs, masses, variances, domestic, foreign, _GRID_SAMPLES, width)


class ParticleLaw:
    """Paths that are all stepped together, for any number of factors.

    This is Guyon and Henry-Labordere's particle method. ``deviation`` is about that of the asset's
    log in the end.
    """

    def __init__(self, model: Hybrid, edges: Array, deviation: float, key: Key) -> None:
        scheme = new_scheme(model, edges[1:], MonteCarlo(), each_date=False)
        drivers = Drivers(scheme, model.driver_correlation_at(scheme.middles))
        self._whole, asset, self._away = model.add_updates(scheme, drivers, model.is_coupled)
        self._variance_row = asset.variance_row
        wanted = 0.0 if asset.variance_row is None else _PARTICLES_PER_DEVIATION * deviation
        room = min(_MOST_PARTICLES, _MOST_NUMBERS // scheme.row_count)
        blocks = int(min(max(wanted, _FEWEST_PARTICLES), room)) // BLOCK_SIZE
        self._swarm = Swarm(scheme, key, blocks)
        self._log_forwards = np.log(model.forward_price(edges[1:]))

    def advance(self, number: int) -> Marginal:
        record, whole = self._swarm.advance(), self._whole
        assert whole.log_spot is not None
        logs = record.read(whole.log_spot)[0] - self._log_forwards[number]
        weights = np.exp(record.read(whole.log_discount)[0])
        weights /= weights.sum()

        width = _width(logs, weights)
        middle = _BINS // 2
        places = np.arcsinh(logs / width) / _BIN_SPACING + (middle + 0.5)
        bins = places.clip(0.0, _BINS - 1).astype(np.intp)

        def total(values: Floats) -> Array:
            return np.asarray(np.bincount(bins, np.ravel(weights * values), _BINS), dtype=float)

        return Marginal(
            logs=width * np.sinh(_BIN_SPACING * (np.arange(_BINS) - middle)),
            masses=total(1.0),
            variances=total(self._variances(record)),
            domestic=total(whole.short_rate(record)),
            foreign=total(self._away.short_rate(record)),
            samples=len(logs),
            width=width,
        )

    def _variances(self, record: Record) -> Floats:
        """Return v over its mean on these paths, which takes much of the noise away."""
        if self._variance_row is None:
            return 1.0
        variances = record[self._variance_row] + SMALL
        return variances / variances.mean()
