"""Gaussian rates: a curve and a deterministic bond volatility."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups, in_blocks
from qpricing._core.spec import derived
from qpricing._core.stopping import checkpoint
from qpricing._kernels.bonds import bond_loads
from qpricing._numerics.exponentials import decay, exponential_row, matrix_exponential
from qpricing._numerics.gauss import gauss_legendre
from qpricing._numerics.linear_algebra import NOISE_SHARE, square_root
from qpricing._numerics.scheme import Combination, Drivers, Scheme
from qpricing.models.piecewise import Piecewise, breaks_of, value_at
from qpricing.models.rates.base import HybridRates, RatesModel
from qpricing.models.rates.gaussian_steps import StateSpace, evolve, require_room
from qpricing.products.paths import Observables

FEW_FACTORS = bond_loads.MAX_FACTORS
"""Up to this many factors, it is cheapest to hold a covariance matrix for every option."""
_MANY_FACTORS = 32  # beyond this, it pays to leave out the combinations that move no bond
_GRAMIAN_NODES = 8  # Gauss's rule is exact to rounding over half an e-fold


class LognormalBonds(RatesModel):
    """Rates in which the logs of all bond prices are jointly normal."""

    def bond_loads(self, expiry: float, times: Array) -> Array:
        """Return A, (factor, time), such that A'A is the covariance of the log P(expiry, T)."""
        raise NotImplementedError

    def continuous_loads(self, expiry: float, times: Array) -> Array:
        """Return loads that are continuous in the parameters, for common random numbers."""
        loads = self.bond_loads(expiry, times)
        return square_root(loads.T @ loads)

    def log_bond_variance(self, expiries: Array, maturities: Array) -> Array:
        """Return the variance of log P(expiry, maturity) for each pair."""
        raise NotImplementedError

    def return_variance(self, shares: Array, times: Array) -> Array:
        """Return today's instantaneous variance of bond portfolios, given along a last axis."""
        raise NotImplementedError


class GaussianModel(HybridRates, LognormalBonds):
    """Rates in which dP(t, T) / P = r dt - b(t, T) . dW for a deterministic b."""

    def bond_vols(self, t: Any, maturity: Any) -> Array:
        """Return b(t, T) for arrays that broadcast, with the drivers along a new last axis."""
        raise NotImplementedError

    @property
    def bond_vol_speed(self) -> float:
        """The fastest rate at which b(t, T) changes with T - t, which quadratures must resolve."""
        raise NotImplementedError

    @property
    def fewest_steps(self) -> float:
        return 0.5 * self.bond_vol_speed

    def _state_space(self, scheme: Scheme) -> StateSpace:
        raise NotImplementedError

    def evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Observables:
        return evolve(self, self._state_space(scheme), scheme, drivers, drift)

    def return_variance(self, shares: Array, times: Array) -> Array:
        vols = self.bond_vols(np.zeros(times.shape), times)
        vol = np.einsum("...i,...ij->...j", shares, vols)
        return ((vol @ self.driver_correlation) * vol).sum(axis=-1)


class FactorModel(GaussianModel):
    """r = shift(t) + weights . Y, where dY = -reversion Y dt + diag(sigmas) dW and Y(0) = 0."""

    @property
    def reversion_matrix(self) -> Array:
        raise NotImplementedError

    @property
    def factor_vols(self) -> tuple[float | Piecewise, ...]:
        raise NotImplementedError

    @property
    def factor_weights(self) -> Array:
        return np.ones(len(self.factor_vols))

    @property
    def decaying_factors(self) -> tuple[Any, Any] | None:
        """The speeds and volatilities, if r is a plain sum of factors and they are constant."""
        return None

    @property
    def breaks(self) -> tuple[float, ...]:
        return breaks_of(*self.factor_vols)

    @property
    def is_deterministic(self) -> bool:
        return not any(any(s.values) if isinstance(s, Piecewise) else s for s in self.factor_vols)

    @derived
    def bond_vol_speed(self) -> float:
        return float(abs(self.reversion_matrix).sum(axis=1).max(initial=0.0))

    @derived
    def _generator(self) -> Array:
        """The drift matrix of Y extended by the integral of weights . Y."""
        count = len(self.factor_vols)
        generator = np.zeros((count + 1, count + 1))
        generator[:count, :count], generator[count, :count] = (
            -self.reversion_matrix,
            self.factor_weights,
        )
        return generator

    @derived
    def _diagonal(self) -> Array | None:
        """The factors' speeds if none feeds another."""
        speeds = self.reversion_matrix.diagonal()
        return (
            speeds if np.count_nonzero(self.reversion_matrix) == np.count_nonzero(speeds) else None
        )

    def factor_loading(self, tenor: Any) -> Array:
        """Return B(T - t) in log P(t, T) = A - B . Y(t), with the factors along a new last axis."""
        if self._diagonal is None:
            return exponential_row(self._generator, -1, tenor)[..., :-1]
        return decay(self._diagonal, np.asarray(tenor)[..., None]) * self.factor_weights

    def bond_exposures(self, tenors: Array) -> Array:
        """Return ``factor_loading`` for a vector of tenors, laid out (factor, tenor)."""
        if self._diagonal is None:
            distinct, index = np.unique(tenors, return_inverse=True)
            return self.factor_loading(distinct).T.take(index, axis=1)
        rates = np.minimum(-self._diagonal, -1e-100)[:, None]
        return np.expm1(rates * tenors) * (self.factor_weights[:, None] / rates)

    def factor_vols_at(self, t: Any) -> Array:
        """Return the factors' volatilities along a last axis; the others broadcast with t."""
        if not any(isinstance(sigma, Piecewise) for sigma in self.factor_vols):
            return np.array(self.factor_vols, dtype=float)
        return np.stack([np.full(np.shape(t), value_at(s, t)) for s in self.factor_vols], axis=-1)

    def bond_vols(self, t: Any, maturity: Any) -> Array:
        return self.factor_loading(maturity - t) * self.factor_vols_at(t)

    def state_covariance(self, t: Array) -> Array:
        """Return the covariance matrix of Y at each of a vector of times."""
        if self._diagonal is None:
            return self._extended_covariance(t)[:, :-1, :-1].copy()
        rates = np.minimum(-self._diagonal - self._diagonal[:, None], -1e-100)
        t = t[:, None, None]
        if not self.breaks:
            return np.expm1(rates * t) * (self._noise(0.0) / rates)
        total: Any = 0.0
        for noise, length, since in self._spells(t):
            total = total + np.exp(rates * since) * np.expm1(rates * length) * (noise / rates)
        return total

    def _extended_covariance(self, t: Array) -> Array:
        """Return the covariance matrix of Y and of the integral of weights . Y at each time."""

        def covariance(times: Array) -> Array:
            total: Any = 0.0
            for noise, length, since in self._spells(times):
                flow = matrix_exponential(self._generator, since)
                added = _gramian(self._generator, np.pad(noise, (0, 1)), length)
                total = total + flow @ added @ flow.swapaxes(1, 2)
            return total

        distinct, index = np.unique(t, return_inverse=True)
        return in_blocks(covariance, _GRAMIAN_NODES * self._generator.size, distinct)[index]

    def _noise(self, t: float) -> Array:
        """Return the instantaneous covariance of Y."""
        sigmas = np.array([value_at(sigma, t) for sigma in self.factor_vols])
        return sigmas * sigmas[:, None] * self.driver_correlation

    def _spells(self, t: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each spell's noise, how much of it lies before t, and the time since its end."""
        for start, end in pairwise((0.0, *self.breaks, np.inf)):
            checkpoint()
            if start == 0.0 or (t > start).any():
                yield self._noise(end), np.clip(t, start, end) - start, np.maximum(t - end, 0.0)

    def bond_loads(self, expiry: float, times: Array) -> Array:
        loads = self.continuous_loads(expiry, times)
        if len(loads) <= _MANY_FACTORS:
            return loads
        if len(times) < len(loads):
            loads = np.asarray(np.linalg.qr(loads, mode="r"))
        variances, axes = np.linalg.eigh(loads @ loads.T)
        needed = max(np.count_nonzero(variances > NOISE_SHARE * variances[-1]), 1)
        return axes.T[::-1][:needed] @ loads

    def continuous_loads(self, expiry: float, times: Array) -> Array:
        root = square_root(self.state_covariance(np.array([expiry]))[0])
        return root @ self.bond_exposures(times - expiry)

    def log_bond_variance(self, expiries: Array, maturities: Array) -> Array:
        if len(self.factor_vols) > FEW_FACTORS:
            return by_expiry(self.continuous_loads, expiries, maturities)
        exposures = self.bond_exposures(maturities - expiries)
        variance = np.einsum("it,tij,jt->t", exposures, self.state_covariance(expiries), exposures)
        return np.maximum(variance, 0.0)

    def _state_space(self, scheme: Scheme) -> StateSpace:
        require_room(scheme, len(self._generator), len(self.factor_vols))

        def noise(t: Array, end: Array) -> Array:
            flow = matrix_exponential(self._generator, end - t)[..., :-1]
            return flow * self.factor_vols_at(t)[..., None, :]

        def exposure(t: Any, maturity: Any) -> Array:
            loading = self.factor_loading(maturity - t)
            return np.concatenate([loading, np.ones((*loading.shape[:-1], 1))], axis=-1)

        return StateSpace(
            transition=matrix_exponential(self._generator, scheme.steps),
            noise=noise,
            exposure=exposure,
            rate=lambda t: np.tile(self._generator[-1], (len(t), 1)),
        )


def by_expiry(loads: Callable[[float, Array], Array], expiries: Array, maturities: Array) -> Array:
    """Return the variances of log bonds, from a function that gives the loads at one expiry."""
    variance = np.empty(len(expiries))
    for chosen in groups(expiries):
        expiry = expiries[chosen[0]]
        distinct, index = np.unique(maturities[chosen], return_inverse=True)
        variance[chosen] = (loads(expiry, distinct) ** 2).sum(axis=0)[index]
    return variance


def _gramian(generator: Array, noise: Array, t: Array) -> Array:
    """Return the integral of exp(G s) noise exp(G' s) up to each t, by doubling a short one."""
    norm = abs(generator).sum(axis=1).max(initial=0.0)
    doublings = max(int(np.frexp(2.0 * norm * t.max(initial=0.0))[1]), 0)
    nodes, weights = gauss_legendre(_GRAMIAN_NODES)
    short = t[:, None] / 2.0**doublings
    flows = matrix_exponential(generator, short * np.append(nodes, 1.0))
    inner, flow = flows[:, :-1], flows[:, -1]
    total = np.einsum("tq,tqij->tij", short * weights, inner @ noise @ inner.swapaxes(2, 3))
    for _ in range(doublings):
        total, flow = total + flow @ total @ flow.swapaxes(1, 2), flow @ flow
    return total
