"""Gaussian rates: a curve and a deterministic bond volatility."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.numerics import decay, matrix_exponential, time_rule
from qpricing._core.spec import derived
from qpricing.models.piecewise import Piecewise, breaks_of, value_at
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.gaussian_steps import StateSpace, evolve
from qpricing.models.scheme import Combination, Drivers, Dynamics, Scheme


class GaussianModel(HybridRates):
    """Rates in which dP(t, T) / P = r dt - b(t, T) . dW for a deterministic b."""

    def _bond_vol(self, t: Any, maturity: Any) -> Array:
        """Return b(t, T) for arrays that broadcast, with the drivers along a new last axis."""
        raise NotImplementedError

    @property
    def _speed(self) -> float:
        """The fastest rate at which b(t, T) changes with T - t, which quadratures must resolve."""
        raise NotImplementedError

    def _state_space(self, scheme: Scheme) -> StateSpace:
        raise NotImplementedError

    def _evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Dynamics:
        return evolve(self, self._state_space(scheme), scheme, drivers, drift)


class FactorModel(GaussianModel):
    """r = shift(t) + weights . Y, where dY = -reversion Y dt + diag(sigmas) dW and Y(0) = 0."""

    @property
    def _reversion(self) -> Array:
        raise NotImplementedError

    @property
    def _sigmas(self) -> tuple[float | Piecewise, ...]:
        raise NotImplementedError

    @property
    def _weights(self) -> Array:
        return np.ones(len(self._sigmas))

    @property
    def _breaks(self) -> tuple[float, ...]:
        return breaks_of(*self._sigmas)

    @property
    def _deterministic(self) -> bool:
        return not any(any(s.values) if isinstance(s, Piecewise) else s for s in self._sigmas)

    @derived
    def _speed(self) -> float:
        return float(abs(self._reversion).sum(axis=1).max(initial=0.0))

    @property
    def _fewest_steps(self) -> float:
        return 0.5 * self._speed

    @derived
    def _generator(self) -> Array:
        """The drift matrix of Y extended by the integral of weights . Y."""
        count = len(self._sigmas)
        generator = np.zeros((count + 1, count + 1))
        generator[:count, :count], generator[count, :count] = -self._reversion, self._weights
        return generator

    @derived
    def _diagonal(self) -> Array | None:
        """The factors' speeds if none feeds another."""
        speeds = self._reversion.diagonal()
        return speeds if np.count_nonzero(self._reversion) == np.count_nonzero(speeds) else None

    def _loading(self, tenor: Any) -> Array:
        """Return B(T - t) in log P(t, T) = A - B . Y(t), with the factors along a new last axis."""
        if self._diagonal is None:
            return matrix_exponential(self._generator, tenor)[..., -1, :-1]
        return decay(self._diagonal, np.asarray(tenor)[..., None]) * self._weights

    def _propagator(self, t: Any) -> Array:
        """Return exp(-reversion t) for each t."""
        if self._diagonal is None:
            return matrix_exponential(-self._reversion, t)
        return np.exp(-self._diagonal * np.asarray(t)[..., None, None]) * np.eye(len(self._sigmas))

    def _sigma_at(self, t: Any) -> Array:
        """Return the factors' volatilities along a last axis; the others broadcast with t."""
        if not any(isinstance(sigma, Piecewise) for sigma in self._sigmas):
            return np.array(self._sigmas, dtype=float)
        return np.stack([np.full(np.shape(t), value_at(s, t)) for s in self._sigmas], axis=-1)

    def _bond_vol(self, t: Any, maturity: Any) -> Array:
        return self._loading(maturity - t) * self._sigma_at(t)

    def _convexity(self, t: Any) -> Array:
        """Return half the variance of the integral of r up to each t."""
        ends = np.ravel(t)
        nodes, weights = time_rule(ends, breaks=self._breaks, late=2.0 * self._speed)
        vol = self._bond_vol(nodes, ends[:, None])
        variance = (((vol @ self._correlation) * vol).sum(axis=-1) * weights).sum(axis=-1)
        return 0.5 * variance.reshape(np.shape(t))

    def _state_space(self, scheme: Scheme) -> StateSpace:
        def noise(t: Array, end: Array) -> Array:
            flow = matrix_exponential(self._generator, end - t)[..., :-1]
            return flow * self._sigma_at(t)[..., None, :]

        def exposure(t: Any, maturity: Any) -> Array:
            loading = self._loading(maturity - t)
            return np.concatenate([loading, np.ones((*loading.shape[:-1], 1))], axis=-1)

        return StateSpace(
            transition=matrix_exponential(self._generator, scheme.steps),
            noise=noise,
            exposure=exposure,
            rate=lambda t: np.tile(self._generator[-1], (len(t), 1)),
        )
