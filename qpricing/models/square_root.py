"""The square-root process, which serves as a variance and as a short rate."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import Choice
from qpricing._core.errors import warn
from qpricing._kernels.simulation.rate_steps import Loosen
from qpricing._kernels.simulation.variance_steps import SquareRootStep
from qpricing._kernels.transforms.sqrt_mean import sqrt_mean
from qpricing._numerics.exponentials import decay
from qpricing._numerics.floors import SMALL
from qpricing._numerics.scheme import Scheme
from qpricing.models.square_root_shocks import shock_correlations
from qpricing.models.step_counts import round_to_half_octaves, round_up_to_power_of_2

SqrtMean: TypeAlias = Literal["exact", "proxy"]
SQRT_MEAN = Choice("exact", "proxy")

# The steps a year of Andersen's scheme are empirical: they trade its bias against time.
_LEAST_STEPS = 30.0  # however tame the process
STEPS_PER_REVERSION = 7.0  # in the time 1 / kappa, so that a step sees little mean reversion
_STEPS_PER_SIGMA = 30.0  # a larger sigma keeps the process near 0, where the bias arises

# Fitted so that a cliquet with a cap of a twentieth of a deviation has a bias of about one
# standard error of 100,000 paths, for shapes from 0.1 to 2 and periods from a day to a quarter.
_PERIOD_STEPS = 4.0  # where the process keeps away from 0
_FULL_MOVE = 0.3  # the squared relative move in a period from which it needs all its steps
_MOST_PERIOD_STEPS = 128.0  # bounds the cost as the shape falls to 0

_FLAT_PROXY = 1e-14  # an E[sqrt v] that moves less is constant, and its c would be rounding
_LEAST_ROOT = 1e-12  # of the Riccati discriminant; the explosion time is 0 / 0 where that is 0
_LEAST_SIGMA = 1e-8  # below it a step is normal, so its own shock is the Brownian increment


class SquareRootRows(NamedTuple):
    """The rows of a SquareRootStep; its docstring says what each holds."""

    value: int
    integral: int
    mean_root: int
    martingale: int
    remainder: int
    state: int


class SquareRoot(NamedTuple):
    """dv = kappa (theta - v) dt + sigma sqrt(v) dW, with correlation rho to an asset."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float = 0.0

    def mean(self, t: Array) -> Array:
        """Return E[v(t)]."""
        return self.v0 + (self.v0 - self.theta) * np.expm1(-self.kappa * t)

    def variance(self, t: Array) -> Array:
        """Return Var v(t)."""
        span = decay(self.kappa, t)
        kept = self.v0 * np.exp(-self.kappa * t)
        return self.sigma**2 * span * (kept + 0.5 * self.kappa * self.theta * span)

    def root_mean(self, t: Array, how: SqrtMean = "exact") -> Array:
        """Return E[sqrt v(t)], exactly or by the proxy a + b exp(-c t)."""
        v0, kappa, theta, sigma, _ = self
        if how == "proxy":
            fit = self._proxy()
            if fit is not None:
                a, b, c = fit
                return a + b * np.exp(-c * t)
            warn(
                f"sqrt_mean='proxy' has no fit a + b exp(-ct) for {(v0, kappa, theta, sigma)} as "
                "(start, kappa, theta, sigma); the exact mean is used instead"
            )
        return sqrt_mean(v0, kappa, theta, sigma, t.ravel()).reshape(t.shape)

    def _proxy(self) -> tuple[float, float, float] | None:
        """Return the proxy's a, b and c, or None if it has no fit that decays.

        Grzelak's (2.43): match the delta method (2.30) at 0, at one year and at infinity.
        """
        v0, kappa, theta, sigma, _ = self
        if 8.0 * kappa * theta <= sigma**2:
            return None
        a = math.sqrt(theta - sigma**2 / (8.0 * kappa))
        b = math.sqrt(v0) - a
        # v(1) is scale times a non-central chi-square; theta's part in its mean is from_theta.
        scale = -(sigma**2) * math.expm1(-kappa) / (4.0 * kappa)
        from_theta = -theta * math.expm1(-kappa)
        mean = from_theta + v0 * math.exp(-kappa)
        after_a_year = math.sqrt(max(mean - scale + scale * from_theta / (2.0 * mean), 0.0))
        decayed_b = after_a_year - a
        if abs(b) + abs(decayed_b) < _FLAT_PROXY:
            return a, 0.0, 0.0
        if b and 0.0 < decayed_b / b <= 1.0:
            return a, b, -math.log(decayed_b / b)
        return None

    def integral_mean(self, t: Array) -> Array:
        """Return the mean of the integral of v up to each time."""
        return self.theta * t + (self.v0 - self.theta) * decay(self.kappa, t)

    def explosion(self, power: float) -> float:
        """Return the time from which that moment, above 1, of the asset is infinite.

        See Andersen and Piterbarg, "Moment explosions in stochastic volatility models".
        """
        speed = self.kappa - self.rho * self.sigma * power  # of reversion, under the tilted measure
        discriminant = speed**2 - self.sigma**2 * power * (power - 1.0)
        root = max(math.sqrt(abs(discriminant)), _LEAST_ROOT)
        if discriminant < 0.0:
            return 2.0 * math.atan2(root, -speed) / root
        if speed < -root:
            return 2.0 * math.atanh(root / -speed) / root
        return math.inf

    @property
    def default_steps(self) -> float:
        """The steps a year that make Andersen's scheme accurate."""
        wanted = max(_LEAST_STEPS, STEPS_PER_REVERSION * self.kappa, _STEPS_PER_SIGMA * self.sigma)
        return round_up_to_power_of_2(wanted)

    @property
    def _shape(self) -> float:
        """The shape 2 kappa theta / sigma^2 of the stationary gamma law; Feller's bound is 1."""
        return 2.0 * self.kappa * self.theta / self.sigma**2

    def period_steps(self, lengths: Array, horizon: float) -> Array:
        """Return the steps in which Andersen's scheme gets the law of a period's return right.

        Near 0 the process has no scale of its own, so a period needs its steps however short it
        is, and the more of them the smaller the shape 2 kappa theta / sigma^2.
        """
        if not (self.sigma**2 and horizon):
            return np.ones_like(lengths)
        level = float(self.integral_mean(np.array(horizon))) / horizon
        squared_move = self.sigma**2 * lengths / max(level, SMALL)
        full = min(_PERIOD_STEPS * (1.0 + 1.0 / max(self._shape, SMALL)), _MOST_PERIOD_STEPS)
        return round_to_half_octaves(full * np.sqrt(np.minimum(squared_move / _FULL_MOVE, 1.0)))

    @property
    def fewest_steps(self) -> float:
        """With fewer steps a year the martingale correction may not exist."""
        return self.sigma

    def evolve(
        self, scheme: Scheme, shock: int, shared: bool = False, rooted: bool = False
    ) -> SquareRootRows:
        """Add the updates that step the process on the normals in row ``shock``.

        ``shared`` says that others use those normals as increments of the Brownian motion.
        The row ``mean_root`` is kept up only if ``rooted``.
        """
        rows = self.rows(scheme)
        if shared and self.is_loose(scheme):
            increment, shock = shock, scheme.normal()
            scheme.add(self.loosening(scheme.steps, rows.value, increment, shock))
        scheme.add(self.stepping(scheme.steps, shock, rows, scheme.euler, rooted))
        return rows

    def rows(self, scheme: Scheme) -> SquareRootRows:
        """Allocate the rows of the process, as they are today."""
        state = self.v0 if scheme.euler else math.sqrt(self.v0)
        return SquareRootRows(*scheme.rows(self.v0, 0.0, 0.0, 0.0, 0.0, state))

    def stepping(
        self, steps: Array, shock: int, rows: SquareRootRows, euler: bool, rooted: bool
    ) -> SquareRootStep:
        """Return the update that takes those rows over steps of these lengths."""
        return SquareRootStep(self, steps, shock, rows.value, euler, rooted)

    def is_loose(self, scheme: Scheme) -> bool:
        """Tell whether the normal of a step is other than the Brownian increment."""
        return not scheme.euler and self.sigma > _LEAST_SIGMA

    def loosening(self, steps: Array, value: int, increment: int, shock: int) -> Loosen:
        """Return the update that gives a step on ``shock`` its covariance with the increment."""
        if self.sigma <= _LEAST_SIGMA:
            return Loosen(np.ones(2), np.zeros_like(steps), value, increment, shock)
        # This factor, over sigma^2, takes v to the start of the unit step that is tabulated.
        scales = 2.0 * np.exp(-self.kappa * steps) / decay(self.kappa, steps)
        correlations = shock_correlations(self._shape)
        return Loosen(correlations, scales / self.sigma**2, value, increment, shock)
