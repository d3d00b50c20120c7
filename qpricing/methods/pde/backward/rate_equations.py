"""The equations of a short rate with one factor, which is then the axis x."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._numerics.exponentials import decay
from qpricing.methods.pde.backward.axes import Axis, root_deviation, root_range
from qpricing.methods.pde.backward.equation import (
    LEAST_DEVIATION,
    Coefficients,
    Equation,
    deviations_for,
)
from qpricing.models.protocols import HasGaussianFactors, HasSquareRootRate

# Empirical, to balance the errors in the rate and in time.
_DENSITY, _STEP_DENSITY = 6.0, 6.0
_WIDTH = 1.5  # in deviations, of the part of the axis that is about uniform


class GaussianFactor:
    """r = f(0, t) + y, where dy = (Var y(t) - kappa y) dt + sigma(t) dB and y(0) = 0."""

    def __init__(self, rates: HasGaussianFactors) -> None:
        self.rates = rates
        self.reversion = float(rates.reversion_matrix[0, 0])
        self._weight = float(rates.factor_weights[0])

    def vol(self, t: Array) -> Array:
        return self._weight * self.rates.factor_vols_at(t)[..., 0]

    def variance(self, t: Array) -> Array:
        return self._weight**2 * self.rates.state_covariance(t)[:, 0, 0]

    def peak_variance(self, horizon: float) -> float:
        """Return the largest variance up to a horizon."""
        times = np.array([*(t for t in self.rates.breaks if t < horizon), horizon])
        return float(self.variance(times).max())

    def exposure(self, tenor: Floats) -> Array:
        """Return by how much the log of a bond falls for each unit of y."""
        return decay(self.reversion, tenor)

    def bonds(self, t: Floats, maturities: Floats, y: Floats) -> Array:
        exposure = self.exposure(maturities - t)
        variance = self.variance(np.ravel(t)).reshape(np.shape(t))
        forward = self.rates.log_discount(maturities) - self.rates.log_discount(t)
        return np.exp(forward - exposure * (y + 0.5 * exposure * variance))


class RateEquation(Equation):
    """What both models share; ``start`` is today's x."""

    step_density = _STEP_DENSITY
    start: float

    def axis(self, t: float) -> Axis:
        """Return an axis that resolves the law of x at a time, and covers it to the horizon."""
        raise NotImplementedError

    def spots(self, t: Floats, x: Array, y: Floats, paid: int) -> Array:
        return x


class GaussianEquation(RateEquation):
    """``last_bond`` is the longest that a plan reads; its price weights the low rates."""

    start = 0.0

    def __init__(
        self, rates: HasGaussianFactors, horizon: float, last_bond: float, tol: float
    ) -> None:
        self._factor, self.knots = GaussianFactor(rates), rates.breaks
        variance = self._factor.peak_variance(horizon)
        reach = deviations_for(tol) * self.deviation(horizon) + self.deviation(horizon)
        rise, fall = variance * self._factor.exposure(np.array([horizon, last_bond - horizon]))
        self._range = -reach - 2.0 * max(fall, 0.0), reach + rise

    def deviation(self, t: float) -> float:
        return max(math.sqrt(self._factor.peak_variance(t)), LEAST_DEVIATION)

    def axis(self, t: float) -> Axis:
        return Axis(np.asarray, *self._range, 0.0, _WIDTH * self.deviation(t), 0.0, _DENSITY)

    def node_terms(self, x: Array) -> Array:
        return np.array([np.ones(len(x)), -self._factor.reversion * x, x])

    def coefficients(self, times: Array, x: Array) -> tuple[Coefficients, Array]:
        middles = 0.5 * (times[:-1] + times[1:])
        vol, drift = self._factor.vol(middles), self._factor.variance(middles)
        return Coefficients(times[1:] - times[:-1], vol, drift), np.ones((1, len(x)))

    def log_discount(self, t: Array) -> Array:
        return self._factor.rates.log_discount(t)

    def bonds(self, t: float, maturities: Array, x: Array, y: Floats) -> Array:
        return self._factor.bonds(t, maturities[:, None], x)


class SquareRootEquation(RateEquation):
    """The axis is about uniform in the root of x, whose volatility is constant."""

    def __init__(self, rates: HasSquareRootRate, horizon: float, tol: float) -> None:
        self._rates, self._process = rates, rates.process
        self.start = self._process.v0
        deviations = deviations_for(tol) + 1.0
        low, high = root_range(self._process, horizon, deviations)
        margin = _WIDTH * self.deviation(horizon)
        self._range = max(low - margin, 0.0), high + margin

    def deviation(self, t: float) -> float:
        travel = math.sqrt(self._process.mean(np.array(t))) - math.sqrt(self.start)
        return max(math.hypot(root_deviation(self._process, t), 0.5 * travel), LEAST_DEVIATION)

    def axis(self, t: float) -> Axis:
        low, high = self._range
        width = _WIDTH * self.deviation(t)
        return Axis(np.square, low, high, math.sqrt(self.start), width, low, _DENSITY)

    def node_terms(self, x: Array) -> Array:
        return np.array([np.ones(len(x)), self._process.kappa * (self._process.theta - x), x])

    def coefficients(self, times: Array, x: Array) -> tuple[Coefficients, Array]:
        return Coefficients(times[1:] - times[:-1], self._process.sigma), np.sqrt(x)[None]

    def log_discount(self, t: Array) -> Array:
        return -self._rates.shift_integral(t)

    def bonds(self, t: float, maturities: Array, x: Array, y: Floats) -> Array:
        level, exposure = self._rates.bond_coefficients(t, maturities[:, None])
        return np.exp(level - exposure * x)
