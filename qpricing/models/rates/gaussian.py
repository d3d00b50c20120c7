"""Gaussian rates: a curve and a deterministic bond volatility."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups, in_blocks
from qpricing._core.numerics import decay, exponential_row, gauss_legendre, matrix_exponential
from qpricing._core.spec import derived
from qpricing._core.stopping import checkpoint
from qpricing._kernels import bond_loads
from qpricing.models.piecewise import Piecewise, breaks_of, value_at
from qpricing.models.rates.base import HybridRates, RatesModel
from qpricing.models.rates.gaussian_steps import StateSpace, evolve, require_room
from qpricing.models.scheme import Combination, Drivers, Dynamics, Scheme

FEW_FACTORS = bond_loads.MAX_FACTORS
"""Up to this many factors, it is cheapest to hold a covariance matrix for every option."""
_MANY_FACTORS = 32  # beyond this, it pays to leave out the combinations that move no bond
_ROUNDING = 2e-16  # a variance below this share of the largest is noise
_GRAMIAN_NODES = 8  # Gauss's rule is exact to rounding over half an e-fold


class LognormalBonds(RatesModel):
    """Rates in which the logs of all bond prices are jointly normal."""

    def _loads(self, expiry: float, times: Array) -> Array:
        """Return A, (factor, time), such that A'A is the covariance of the log P(expiry, T)."""
        raise NotImplementedError

    def _steady_loads(self, expiry: float, times: Array) -> Array:
        """Return loads that are continuous in the parameters, for common random numbers."""
        loads = self._loads(expiry, times)
        return square_root(loads.T @ loads)

    def _log_variance(self, expiries: Array, maturities: Array) -> Array:
        """Return the variance of log P(expiry, maturity) for each pair."""
        raise NotImplementedError

    def _return_variance(self, shares: Array, times: Array) -> Array:
        """Return today's instantaneous variance of bond portfolios, given along a last axis."""
        raise NotImplementedError


class GaussianModel(HybridRates, LognormalBonds):
    """Rates in which dP(t, T) / P = r dt - b(t, T) . dW for a deterministic b."""

    def _bond_vol(self, t: Any, maturity: Any) -> Array:
        """Return b(t, T) for arrays that broadcast, with the drivers along a new last axis."""
        raise NotImplementedError

    @property
    def _speed(self) -> float:
        """The fastest rate at which b(t, T) changes with T - t, which quadratures must resolve."""
        raise NotImplementedError

    @property
    def _fewest_steps(self) -> float:
        return 0.5 * self._speed

    def _state_space(self, scheme: Scheme) -> StateSpace:
        raise NotImplementedError

    def _evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Dynamics:
        return evolve(self, self._state_space(scheme), scheme, drivers, drift)

    def _return_variance(self, shares: Array, times: Array) -> Array:
        vols = self._bond_vol(np.zeros(times.shape), times)
        vol = np.einsum("...i,...ij->...j", shares, vols)
        return ((vol @ self._correlation) * vol).sum(axis=-1)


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
    def _plain(self) -> tuple[Any, Any] | None:
        """The speeds and volatilities, if r is a plain sum of factors and they are constant."""
        return None

    @property
    def _breaks(self) -> tuple[float, ...]:
        return breaks_of(*self._sigmas)

    @property
    def _deterministic(self) -> bool:
        return not any(any(s.values) if isinstance(s, Piecewise) else s for s in self._sigmas)

    @derived
    def _speed(self) -> float:
        return float(abs(self._reversion).sum(axis=1).max(initial=0.0))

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
            return exponential_row(self._generator, -1, tenor)[..., :-1]
        return decay(self._diagonal, np.asarray(tenor)[..., None]) * self._weights

    def _exposures(self, tenors: Array) -> Array:
        """Return ``_loading`` for a vector of tenors, laid out (factor, tenor)."""
        if self._diagonal is None:
            distinct, index = np.unique(tenors, return_inverse=True)
            return self._loading(distinct).T.take(index, axis=1)
        rates = np.minimum(-self._diagonal, -1e-100)[:, None]
        return np.expm1(rates * tenors) * (self._weights[:, None] / rates)

    def _sigma_at(self, t: Any) -> Array:
        """Return the factors' volatilities along a last axis; the others broadcast with t."""
        if not any(isinstance(sigma, Piecewise) for sigma in self._sigmas):
            return np.array(self._sigmas, dtype=float)
        return np.stack([np.full(np.shape(t), value_at(s, t)) for s in self._sigmas], axis=-1)

    def _bond_vol(self, t: Any, maturity: Any) -> Array:
        return self._loading(maturity - t) * self._sigma_at(t)

    def _covariance(self, t: Array) -> Array:
        """Return the covariance matrix of Y at each of a vector of times."""
        if self._diagonal is None:
            return self._extended_covariance(t)[:, :-1, :-1].copy()
        rates = np.minimum(-self._diagonal - self._diagonal[:, None], -1e-100)
        t = t[:, None, None]
        if not self._breaks:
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
        sigmas = np.array([value_at(sigma, t) for sigma in self._sigmas])
        return sigmas * sigmas[:, None] * self._correlation

    def _spells(self, t: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each spell's noise, how much of it lies before t, and the time since its end."""
        for start, end in pairwise((0.0, *self._breaks, np.inf)):
            checkpoint()
            if start == 0.0 or (t > start).any():
                yield self._noise(end), np.clip(t, start, end) - start, np.maximum(t - end, 0.0)

    def _loads(self, expiry: float, times: Array) -> Array:
        loads = self._steady_loads(expiry, times)
        if len(loads) <= _MANY_FACTORS:
            return loads
        if len(times) < len(loads):
            loads = np.asarray(np.linalg.qr(loads, mode="r"))
        variances, axes = np.linalg.eigh(loads @ loads.T)
        needed = max(np.count_nonzero(variances > _ROUNDING * variances[-1]), 1)
        return axes.T[::-1][:needed] @ loads

    def _steady_loads(self, expiry: float, times: Array) -> Array:
        root = square_root(self._covariance(np.array([expiry]))[0])
        return root @ self._exposures(times - expiry)

    def _log_variance(self, expiries: Array, maturities: Array) -> Array:
        if len(self._sigmas) > FEW_FACTORS:
            return by_expiry(self._steady_loads, expiries, maturities)
        exposures = self._exposures(maturities - expiries)
        variance = np.einsum("it,tij,jt->t", exposures, self._covariance(expiries), exposures)
        return np.maximum(variance, 0.0)

    def _state_space(self, scheme: Scheme) -> StateSpace:
        require_room(scheme, len(self._generator), len(self._sigmas))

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


def by_expiry(loads: Callable[[float, Array], Array], expiries: Array, maturities: Array) -> Array:
    """Return the variances of log bonds, from a function that gives the loads at one expiry."""
    variance = np.empty(len(expiries))
    for chosen in groups(expiries):
        expiry = expiries[chosen[0]]
        distinct, index = np.unique(maturities[chosen], return_inverse=True)
        variance[chosen] = (loads(expiry, distinct) ** 2).sum(axis=0)[index]
    return variance


def square_root(covariance: Array) -> Array:
    """Return the symmetric square root of a covariance matrix, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    values[values < _ROUNDING * values.max(initial=0.0)] = 0.0
    return (vectors * np.sqrt(values)) @ vectors.T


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
