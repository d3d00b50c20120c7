"""The one-factor Gaussian short-rate models."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import RATE, RATE_VOL, SPEED, Real
from qpricing._core.spec import field
from qpricing._numerics.exponentials import decay
from qpricing.models.piecewise import Piecewise, TimeDependent, value_at
from qpricing.models.rates.fitted import OnCurve
from qpricing.models.rates.gaussian import FactorModel

_ONE = np.ones((1, 1))

# A lone factor's vol is the rate's own: twice the 1,000 bp of a currency crisis is no longer real.
_SHORT_RATE_VOL = Real(
    0.0, RATE_VOL.high, usual=RATE_VOL.usual, plausible=RATE_VOL.plausible._replace(high=0.2)
)


class FittedModel(OnCurve, FactorModel):
    """A factor model that is fitted to today's curve."""


class HullWhite(FittedModel):
    """dr = kappa (theta(t) - r) dt + sigma dW, with theta(t) fitted to the curve.

    Parameters
    ----------
    curve : Curve or float
        Today's curve; a number is a flat one.
    kappa : float
        The speed of mean reversion; 0 gives the Ho-Lee model.
    sigma : float or Piecewise
        The absolute volatility of the short rate.
    """

    kappa: float = field(SPEED)
    sigma: float | Piecewise = field(TimeDependent(_SHORT_RATE_VOL))

    driver_correlation = _ONE

    @property
    def reversion_matrix(self) -> Array:
        return self.kappa * _ONE

    @property
    def factor_vols(self) -> tuple[float | Piecewise, ...]:
        return (self.sigma,)

    @property
    def decaying_factors(self) -> tuple[Any, Any] | None:
        return ((self.kappa,), (self.sigma,)) if type(self.sigma) is float else None

    def bond_vols(self, t: Any, maturity: Any) -> Array:
        return (decay(self.kappa, maturity - t) * value_at(self.sigma, t))[..., None]


class Vasicek(FactorModel):
    """dr = kappa (theta - r) dt + sigma dW, which has a curve of its own.

    Parameters
    ----------
    r0 : float
        Today's short rate.
    kappa, theta : float
        The speed and the level of mean reversion.
    sigma : float
        The absolute volatility of the short rate.
    """

    r0: float = field(RATE)
    kappa: float = field(SPEED)
    theta: float = field(RATE)
    sigma: float = field(_SHORT_RATE_VOL)

    driver_correlation = _ONE

    @property
    def reversion_matrix(self) -> Array:
        return self.kappa * _ONE

    @property
    def factor_vols(self) -> tuple[float | Piecewise, ...]:
        return (self.sigma,)

    @property
    def decaying_factors(self) -> tuple[Any, Any] | None:
        return (self.kappa,), (self.sigma,)

    def log_discount(self, t: Any) -> Array:
        x, span = self.kappa * t, decay(self.kappa, t)
        # The variance of the integral of r cancels as kappa t nears 0, so a series takes over.
        near = t**3 * np.polyval(_VARIANCE_SERIES, np.minimum(x, 0.25))
        far = (t - span - 0.5 * self.kappa * span**2) / max(self.kappa**2, 1e-200)
        variance = self.sigma**2 * np.where(x < 0.25, near, far)
        return 0.5 * variance - self.theta * t - (self.r0 - self.theta) * span

    def instantaneous_forward(self, t: Any) -> Array:
        span = decay(self.kappa, t)
        return self.r0 + (self.theta - self.r0) * self.kappa * span - 0.5 * (self.sigma * span) ** 2


# The integral of (1 - exp(-s))^2 from 0 to x, over x^3; highest power first.
_VARIANCE_SERIES = [(-1) ** n * (2**n - 2) / math.factorial(n + 1) for n in range(15, 1, -1)]
