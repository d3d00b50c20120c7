"""The square-root process, which serves as a variance and as a short rate."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import Choice
from qpricing._core.errors import warn
from qpricing._kernels import sqrt_mean
from qpricing._kernels.variance_steps import SquareRootStep
from qpricing.models.scheme import Scheme

SqrtMean: TypeAlias = Literal["exact", "proxy"]
SQRT_MEAN = Choice("exact", "proxy")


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

    @property
    def default_steps(self) -> float:
        """The steps a year for Andersen's scheme: a power of 2, so that small bumps keep it."""
        return 2.0 ** math.ceil(math.log2(max(30.0, 7.0 * self.kappa, 30.0 * self.sigma)))

    @property
    def fewest_steps(self) -> float:
        """With fewer steps a year the martingale correction may not exist."""
        return self.sigma

    def evolve(self, scheme: Scheme, shock: int) -> SquareRootRows:
        """Add a stage that steps the process on the normals in row ``shock``."""
        state = self.v0 if scheme.euler else math.sqrt(self.v0)
        rows = SquareRootRows(*scheme.rows(self.v0, 0.0, 0.0, 0.0, 0.0, state))
        scheme.add(SquareRootStep(self, scheme.steps, shock, rows.value, scheme.euler))
        return rows
