"""The general Gaussian affine short-rate model, which has a curve of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Values
from qpricing._core.blocks import in_blocks
from qpricing._core.checks import CORRELATION, FINITE, RATE, RATE_VOL, Nested, Real, Vector
from qpricing._core.correlation import correlation_matrix, per_factor
from qpricing._core.limits import MAX_FACTORS, refuse_above
from qpricing._core.spec import As, derived, field
from qpricing._core.units import RATES
from qpricing._numerics.exponentials import matrix_exponential
from qpricing.models.rates.gaussian import FEW_FACTORS, FactorModel

_SLOWEST_PULL = 0.1  # a slower factor is judged by where its drift takes it in ten years
_PULL = RATES._replace(low=-RATES.high)  # it ignores cross terms, so it gets more room


class AffineRates(FactorModel):
    """r = level + weights . Y, where dY = (drift - reversion Y) dt + diag(sigma) dW.

    These are equations (2.40) and (2.41) of the first essay in Prazeres's thesis. Where a field
    has an entry for each factor, one number serves them all.

    Parameters
    ----------
    level : float
        The constant part of the short rate.
    weights : sequence of float
        Each factor's weight in the short rate.
    reversion : matrix or sequence of float
        The speeds of mean reversion; a sequence is the diagonal. The matrix may be singular,
        but no eigenvalue may have a negative real part.
    drift : sequence of float
        The constant part of each factor's drift.
    sigma : sequence of float
        Each factor's volatility.
    correlation : float or matrix
        The correlations of the W_i; one number serves every pair.
    state : sequence of float
        Today's Y.
    """

    level: float = field(RATE)
    weights: As[ArrayLike, Any] = field(Nested(FINITE), default=1.0)
    reversion: As[ArrayLike, Any] = field(Nested(Real(-1e4, 1e4), 2))
    drift: As[ArrayLike, Any] = field(Nested(FINITE), default=0.0)
    sigma: As[ArrayLike, tuple[float, ...]] = field(Vector(Real(0.0, RATE_VOL.high)))
    correlation: As[ArrayLike, Any] = field(Nested(CORRELATION, 2), default=0.0)
    state: As[ArrayLike, Any] = field(Nested(FINITE), default=0.0)

    def validate(self) -> None:
        matrix = self.reversion_matrix
        refuse_above("the size of reversion", len(matrix), MAX_FACTORS)
        speeds = np.linalg.eigvals(matrix).real if self._diagonal is None else self._diagonal
        if speeds.min() < (-1e-7 * self.bond_vol_speed if self._diagonal is None else 0.0):
            raise ValueError(
                "reversion must have no eigenvalue with a negative real part (mean reversion is "
                f"positive here), got {speeds.min():g}"
            )
        for name in ("drift", "state"):
            per_factor(name, getattr(self, name), len(matrix))
        if (peak := self._peak_vol) > RATE_VOL.high:
            raise ValueError(f"sigma times weights must be at most {RATE_VOL.high:g}, got {peak:g}")
        _ = self.driver_correlation

    def _warn_if_unusual(self) -> None:
        """A factor may have any units, so each field is judged by what it adds to the rate."""
        RATE_VOL("weights * sigma", self._peak_vol)
        if not RATES.low <= self.level <= RATES.high:  # it has had its warning
            return
        if self.state:
            RATES.check("level + weights . state", self._rate_at(self.state))
        if self.drift:
            speeds = np.maximum(self.reversion_matrix.diagonal(), _SLOWEST_PULL)
            _PULL.check("level + weights . drift / reversion", self._rate_at(self.drift / speeds))

    def _rate_at(self, state: Values) -> float:
        return self.level + float((self.factor_weights * state).sum())

    @derived
    def _peak_vol(self) -> float:
        return float(abs(self.factor_weights * self.factor_vols).max())

    @derived
    def reversion_matrix(self) -> Array:
        given = np.array(self.reversion)
        if given.ndim == 0:
            return given * np.eye(len(self.sigma))
        if given.ndim == 2 and given.shape[0] != given.shape[1]:
            raise ValueError(f"reversion must be a square matrix, got shape {given.shape}")
        return np.diag(given) if given.ndim == 1 else given

    @derived
    def factor_vols(self) -> tuple[float, ...]:
        return tuple(per_factor("sigma", self.sigma, len(self.reversion_matrix)).tolist())

    @derived
    def factor_weights(self) -> Array:
        return per_factor("weights", self.weights, len(self.reversion_matrix))

    @derived
    def driver_correlation(self) -> Array:
        return correlation_matrix("correlation", self.correlation, len(self.reversion_matrix))

    @derived
    def decaying_factors(self) -> tuple[Any, Any] | None:
        speeds = self._diagonal
        return (
            None
            if speeds is None
            else (speeds.tolist(), (self.factor_weights * self.factor_vols).tolist())
        )

    @derived
    def _exponentials(self) -> tuple[float, Array, Array] | None:
        """c, r and a in log P(0, t) = c t + a . expm1(r t), unless that form would cancel."""
        speeds = self._diagonal
        if speeds is None or len(speeds) > FEW_FACTORS or speeds.min() < 5e-3:
            return None
        spans = self.factor_weights / speeds
        pairs, sums = spans * spans[:, None] * self._noise(0.0), speeds + speeds[:, None]
        pulls, shared = spans * self.drift, pairs.sum(axis=0)
        slope = 0.5 * shared.sum() - pulls.sum() - self.level
        singles = spans * self.state + (shared - pulls) / speeds
        once = np.tri(len(speeds), dtype=bool)
        doubles = (0.5 * np.eye(len(speeds)) - 1.0) * pairs / sums
        return slope, -np.append(speeds, sums[once])[:, None], np.append(singles, doubles[once])

    def _mean(self, t: Any) -> Array:
        """Return the means of Y and of the integral of weights . Y, along a new last axis."""
        count = len(self.factor_vols)
        generator = np.pad(self._generator, (0, 1))
        generator[:count, -1] = self.drift
        start = np.append(np.full(count, self.state), (0.0, 1.0))
        return (matrix_exponential(generator, t) @ start)[..., :-1]

    def log_discount(self, t: Any) -> Array:
        times = np.ravel(t)
        if self._exponentials is not None:
            slope, rates, sizes = self._exponentials
            return (slope * times + sizes @ np.expm1(rates * times)).reshape(np.shape(t))
        times, index = np.unique(times, return_inverse=True)
        logs = in_blocks(self._log_bonds, self._generator.size, times)
        return (logs - self.level * times)[index].reshape(np.shape(t))

    def _log_bonds(self, times: Array) -> Array:
        """Return the log discounts without the constant level."""
        return 0.5 * self._extended_covariance(times)[:, -1, -1] - self._mean(times)[:, -1]

    def instantaneous_forward(self, t: Any) -> Array:
        vol = self.bond_vols(0.0, t)
        convexity = 0.5 * ((vol @ self.driver_correlation) * vol).sum(axis=-1)
        return self.level + self._mean(t)[..., :-1] @ self.factor_weights - convexity
