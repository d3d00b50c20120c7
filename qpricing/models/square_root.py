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
from qpricing._kernels.transforms import sqrt_mean
from qpricing._numerics.exponentials import decay
from qpricing._numerics.gauss import gauss_legendre
from qpricing._numerics.scheme import Scheme

SqrtMean: TypeAlias = Literal["exact", "proxy"]
SQRT_MEAN = Choice("exact", "proxy")

# Fitted so that a cliquet with a cap of a twentieth of a deviation has a bias of about one
# standard error of 100,000 paths, for shapes from 0.1 to 2 and periods from a day to a quarter.
_PERIOD_STEPS = 4.0  # where the process keeps away from 0
_FULL_SWING = 0.3  # the squared relative move in a period from which it needs all its steps
_MOST_PERIOD_STEPS = 128.0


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

    def root_mean(self, t: Array, how: SqrtMean = "exact") -> Array:
        """Return E[sqrt v(t)], exactly or by the proxy a + b exp(-c t)."""
        if how == "proxy":
            fit = self._proxy()
            if fit is not None:
                return fit[0] + fit[1] * np.exp(-fit[2] * t)
            warn(
                f"sqrt_mean='proxy' has no fit a + b exp(-ct) for {self[:4]} as (start, kappa, "
                "theta, sigma); the exact mean is used instead"
            )
        return sqrt_mean.sqrt_mean(*self[:4], t.ravel()).reshape(t.shape)

    def _proxy(self) -> tuple[float, float, float] | None:
        """Grzelak's (2.43): match the delta method (2.30) at 0, at one year and at infinity."""
        v0, kappa, theta, sigma, _ = self
        if 8.0 * kappa * theta <= sigma**2:
            return None
        a = math.sqrt(theta - sigma**2 / (8.0 * kappa))
        b = math.sqrt(v0) - a
        scale = -(sigma**2) * math.expm1(-kappa) / (4.0 * kappa)
        level = -theta * math.expm1(-kappa)
        mean = level + v0 * math.exp(-kappa)
        left = math.sqrt(max(mean - scale + scale * level / (2.0 * mean), 0.0)) - a
        if abs(b) + abs(left) < 1e-14:
            return a, 0.0, 0.0
        return (a, b, -math.log(left / b)) if b and 0.0 < left / b <= 1.0 else None

    def integral_mean(self, t: Array) -> Array:
        """Return the mean of the integral of v up to each time."""
        return self.theta * t + (self.v0 - self.theta) * decay(self.kappa, t)

    def explosion(self, power: float) -> float:
        """Return the time from which that moment, above 1, of the asset is infinite.

        See Andersen and Piterbarg, "Moment explosions in stochastic volatility models".
        """
        drag = self.kappa - self.rho * self.sigma * power
        discriminant = drag**2 - self.sigma**2 * power * (power - 1.0)
        root = max(math.sqrt(abs(discriminant)), 1e-12)
        if discriminant < 0.0:
            return 2.0 * math.atan2(root, -drag) / root
        return 2.0 * math.atanh(root / -drag) / root if drag < -root else math.inf

    @property
    def default_steps(self) -> float:
        """The steps a year for Andersen's scheme: a power of 2, so that small bumps keep it."""
        return 2.0 ** math.ceil(math.log2(max(30.0, 7.0 * self.kappa, 30.0 * self.sigma)))

    def period_steps(self, lengths: Array, horizon: float) -> Array:
        """Return the steps in which Andersen's scheme gets the law of a period's return right.

        Near 0 the process has no scale of its own, so a period needs its steps however short it
        is, and the more of them the smaller the shape 2 kappa theta / sigma^2.
        """
        if not (self.sigma**2 and horizon):
            return np.ones_like(lengths)
        shape = 2.0 * self.kappa * self.theta / self.sigma**2
        level = float(self.integral_mean(np.array(horizon))) / horizon
        swing = self.sigma**2 * lengths / max(level, 1e-100)
        full = min(_PERIOD_STEPS * (1.0 + 1.0 / max(shape, 1e-100)), _MOST_PERIOD_STEPS)
        return _on_ladder(full * np.sqrt(np.minimum(swing / _FULL_SWING, 1.0)))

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
        state = self.v0 if scheme.euler else math.sqrt(self.v0)
        rows = SquareRootRows(*scheme.rows(self.v0, 0.0, 0.0, 0.0, 0.0, state))
        if shared and not scheme.euler and self.sigma > 1e-8:
            gains = 2.0 * np.exp(-self.kappa * scheme.steps) / decay(self.kappa, scheme.steps)
            shares, own = _shares(2.0 * self.kappa * self.theta / self.sigma**2), scheme.normal()
            scheme.add(Loosen(shares, gains / self.sigma**2, rows.value, shock, own))
            shock = own
        scheme.add(SquareRootStep(self, scheme.steps, shock, rows.value, scheme.euler, rooted))
        return rows


def _on_ladder(steps: Array) -> Array:
    """Round counts of steps to whole ones on a coarse ladder, so that small bumps keep them."""
    rungs = np.round(2.0 * np.log2(np.maximum(steps, 1.0)))
    return np.ceil(2.0 ** (0.5 * rungs) - 0.5)


def _shares(shape: float) -> Array:
    """Return the correlation that Andersen's normal must have with the Brownian increment.

    His step is a monotone function of its normal. Near 0 the true step is tied more loosely to
    the increment, so using one for the other overstates the covariance with an asset. The share
    that restores it is found for dv = shape dt + sqrt(2 v) dW over a unit of time, to which any
    short step scales, at the starting values that ``Loosen`` wants.
    """
    start = (1.0 / np.linspace(0.0, 1.0, 65)[1:] - 1.0) ** 2 + 1e-9
    nodes, weights = gauss_legendre(16)
    roots = [sqrt_mean.sqrt_mean(v, 1e-12, 1e12 * shape, math.sqrt(2.0), nodes**2) for v in start]
    true = math.sqrt(8.0) * np.dot(roots, nodes * weights)
    mean, variance = shape + start, shape + 2.0 * start
    centre = np.sqrt(np.maximum(mean**2 - 0.5 * variance, 0.0))
    quadratic = np.sqrt(2.0 * variance * centre / (mean + centre))
    scale = 0.5 * (mean + variance / mean)
    z = np.linspace(-1.0, 9.0, 251)
    depths = -np.log([0.5 * math.erfc(x / math.sqrt(2.0)) for x in z.tolist()])
    moment = 0.04 * z * np.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
    exponential = scale * np.dot((np.log(mean / scale)[:, None] + depths).clip(0.0), moment)
    stepped = np.where(variance > 1.5 * mean**2, exponential, quadratic)
    return np.append(1.0, np.minimum(true / stepped, 1.0))
