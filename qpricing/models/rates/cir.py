"""The Cox-Ingersoll-Ross short rate, with or without a shift that fits a curve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import SPEED, Maybe, Real
from qpricing._core.numerics import decay
from qpricing._core.spec import As, derived, field
from qpricing._kernels.rate_steps import Accrue
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.curve import CURVE, Curve
from qpricing.models.scheme import ONE, Combination, Drivers, Dynamics, Record, Scheme, combine
from qpricing.models.square_root import SquareRoot

_LEVEL = Real(0.0, 100.0, usual=1.0)


class CIR(HybridRates):
    """r = shift(t) + x, where dx = kappa (theta - x) dt + sigma sqrt(x) dW and x(0) = r0.

    The Feller condition need not hold.

    Parameters
    ----------
    r0 : float
        Today's value of x, which is the short rate if there is no curve.
    kappa, theta : float
        The speed and the level of mean reversion.
    sigma : float
        The volatility of x is sigma sqrt(x).
    curve : Curve or float, optional
        Today's curve, which the shift then reproduces (CIR++); rates may be negative if it is.
        By default there is no shift, and the model has a curve of its own.
    """

    r0: float = field(_LEVEL)
    kappa: float = field(SPEED)
    theta: float = field(_LEVEL)
    sigma: float = field(Real(0.0, 100.0, usual=3.0))
    curve: As[Curve | float | None, Curve | None] = field(Maybe(CURVE), default=None)

    _correlation = np.ones((1, 1))

    @derived
    def _process(self) -> SquareRoot:
        return SquareRoot(self.r0, self.kappa, self.theta, self.sigma)

    @property
    def _deterministic(self) -> bool:
        return self.sigma == 0.0 or self.r0 == self.kappa * self.theta == 0.0

    @property
    def _default_steps(self) -> float:
        return self._process.default_steps

    def _unshifted(self, tenor: Any) -> tuple[Array, Array]:
        """Return a and b in E[exp(-integral of x over the tenor)] = exp(a - b x)."""
        speed = max(math.hypot(self.kappa, math.sqrt(2.0) * self.sigma), 1e-100)
        span, total = decay(speed, tenor), speed + self.kappa
        lift = span * (self.sigma**2 / total) + 1e-100
        level = -2.0 * self.kappa * self.theta / total
        return level * (tenor + span * np.log1p(-lift) / lift), span / (1.0 - lift)

    def _own_log_discount(self, t: Any) -> Array:
        a, b = self._unshifted(t)
        return a - b * self.r0

    def _own_forward_rate(self, t: Any) -> Array:
        b = self._unshifted(t)[1]
        return (
            self.r0 * (1.0 - 0.5 * (self.sigma * b) ** 2) + self.kappa * (self.theta - self.r0) * b
        )

    def _log_discount(self, t: Any) -> Array:
        return self._own_log_discount(t) if self.curve is None else self.curve._log_discount(t)

    def _forward_rate(self, t: Any) -> Array:
        return self._own_forward_rate(t) if self.curve is None else self.curve._forward_rate(t)

    def _shift_integral(self, t: Any) -> Array:
        """Return the integral of the shift from 0 to each t."""
        return self._own_log_discount(t) - self._log_discount(t)

    def _bond_terms(self, t: Any, maturity: Any) -> tuple[Array, Array]:
        """Return a and b in P(t, maturity) = exp(a - b x(t)), for arrays that broadcast."""
        a, b = self._unshifted(maturity - t)
        if self.curve is not None:
            a = a + self._shift_integral(t) - self._shift_integral(maturity)
        return a, b

    def _evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Dynamics:
        pulls = ((np.sqrt(scheme.steps), pull) for pull in drift)
        shock = scheme.materialise(combine((1.0, drivers.shock(0)), *pulls))
        shared = np.count_nonzero(drivers.correlation[drivers._members[0]]) > 1
        return self._driven(scheme, shock, bool(shared))

    def _driven(self, scheme: Scheme, shock: int, shared: bool) -> Dynamics:
        """Add the stages for the normals in a row; ``shared`` if anything else depends on them."""
        rows = self._process.evolve(scheme, shock, shared)
        (integral,) = scheme.rows(0.0)
        scheme.add(Accrue(integral, rows.integral))
        scheme.keep(rows.value, integral)

        def short_rate(record: Record) -> Array:
            shift = self._forward_rate(scheme.dates) - self._own_forward_rate(scheme.dates)
            return record[rows.value] + shift[:, None]

        def bond(record: Record, date: int, maturities: Array) -> Array:
            a, b = self._bond_terms(scheme.dates[date], maturities[:, None])
            return np.exp(a - b * record[rows.value][date])

        return Dynamics(
            log_discount={integral: -1.0, ONE: -self._shift_integral(scheme.grid)},
            short_rate=short_rate,
            bond=bond,
        )
