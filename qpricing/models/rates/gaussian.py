"""Gaussian rates: a curve and a deterministic bond volatility."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from qpricing._core.arrays import Array, Floats, Values
from qpricing._core.blocks import groups, in_blocks
from qpricing._core.spec import derived
from qpricing._core.stopping import checkpoint
from qpricing._kernels.bonds import bond_loads
from qpricing._numerics.exponentials import (
    GRAMIAN_NODES,
    decay,
    exponential_row,
    gramian,
    matrix_exponential,
    off_zero,
    row_sum_norm,
)
from qpricing._numerics.linear_algebra import principal_factors, square_root
from qpricing._numerics.scheme import Combination, Drivers, Scheme
from qpricing.models.piecewise import Piecewise, breaks_of, value_at
from qpricing.models.rates.base import HybridRates, RatesModel
from qpricing.products.paths import Observables

if TYPE_CHECKING:  # every Curve loads this module, so the simulation's steps load on first use
    from qpricing.models.rates.gaussian_steps import StateSpace

FEW_FACTORS = bond_loads.MAX_FACTORS
"""Up to this many factors, it is cheapest to hold a covariance matrix for every option."""
_MANY_FACTORS = 32  # beyond this, it pays to leave out the combinations that move no bond
_STEPS_PER_EFOLD = 0.5  # of the bond volatility; Gauss's rule within a step resolves two e-folds


class LognormalBonds(RatesModel):
    """Rates in which the logs of all bond prices are jointly normal."""

    def bond_loads(self, expiry: float, times: Array) -> Array:
        raise NotImplementedError

    def continuous_loads(self, expiry: float, times: Array) -> Array:
        loads = self.bond_loads(expiry, times)
        return square_root(loads.T @ loads)

    def log_bond_variance(self, expiries: Array, maturities: Array) -> Array:
        raise NotImplementedError

    def return_variance(self, shares: Array, times: Array) -> Array:
        raise NotImplementedError


class GaussianModel(HybridRates, LognormalBonds):
    """Rates in which dP(t, T) / P = r dt - b(t, T) . dW for a deterministic b."""

    def bond_vols(self, t: Floats, maturity: Floats) -> Array:
        raise NotImplementedError

    @property
    def bond_vol_speed(self) -> float:
        raise NotImplementedError

    @property
    def fewest_steps(self) -> float:
        return _STEPS_PER_EFOLD * self.bond_vol_speed

    def _state_space(self, scheme: Scheme) -> StateSpace:
        """Return a linear state that gives every bond on a scheme's grid."""
        raise NotImplementedError

    def evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Observables:
        from qpricing.models.rates.gaussian_steps import evolve

        return evolve(self, self._state_space(scheme), scheme, drivers, drift)

    def return_variance(self, shares: Array, times: Array) -> Array:
        vols = self.bond_vols(np.zeros(times.shape), times)
        return self._variance_of(np.einsum("...i,...ij->...j", shares, vols))

    def _variance_of(self, vol: Array) -> Array:
        """Return the instantaneous variance of vol . dW, with the drivers along a last axis."""
        return ((vol @ self.driver_correlation) * vol).sum(axis=-1)


class FactorModel(GaussianModel):
    """r = shift(t) + w . Y, where dY = -K Y dt + diag(sigma(t)) dW and Y(0) = 0."""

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
    def decaying_factors(self) -> tuple[Sequence[float], Sequence[float]] | None:
        return None

    @property
    def breaks(self) -> tuple[float, ...]:
        return breaks_of(*self.factor_vols)

    @property
    def is_deterministic(self) -> bool:
        return not any(any(s.values) if isinstance(s, Piecewise) else s for s in self.factor_vols)

    @derived
    def bond_vol_speed(self) -> float:
        return row_sum_norm(self.reversion_matrix)

    @derived
    def _generator(self) -> Array:
        """The drift matrix of Y extended by the integral of w . Y."""
        count = len(self.factor_vols)
        generator = np.zeros((count + 1, count + 1))
        generator[:count, :count] = -self.reversion_matrix
        generator[count, :count] = self.factor_weights
        return generator

    @derived
    def _speeds(self) -> Array | None:
        """The diagonal of K, if no factor feeds another."""
        speeds = self.reversion_matrix.diagonal()
        is_diagonal = np.count_nonzero(self.reversion_matrix) == np.count_nonzero(speeds)
        return speeds if is_diagonal else None

    @derived
    def _exponents(self) -> Array:
        """Minus the diagonal of K, as a column that can be divided by."""
        return off_zero(-self.reversion_matrix.diagonal())[:, None]

    @derived
    def _pair_exponents(self) -> Array:
        """Their sums in pairs; opposite speeds cancel."""
        return off_zero(self._exponents + self._exponents.T)

    def factor_loading(self, tenor: Floats) -> Array:
        if self._speeds is None:
            return exponential_row(self._generator, -1, tenor)[..., :-1]
        return decay(self._speeds, np.asarray(tenor)[..., None]) * self.factor_weights

    def bond_exposures(self, tenors: Array) -> Array:
        if self._speeds is None:
            distinct, index = np.unique(tenors, return_inverse=True)
            return self.factor_loading(distinct).T.take(index, axis=1)
        rates = self._exponents
        return np.expm1(rates * tenors) * (self.factor_weights[:, None] / rates)

    def factor_vols_at(self, t: Floats) -> Array:
        if not any(isinstance(sigma, Piecewise) for sigma in self.factor_vols):
            return np.array(self.factor_vols, dtype=float)
        return np.stack([np.full(np.shape(t), value_at(s, t)) for s in self.factor_vols], axis=-1)

    def bond_vols(self, t: Floats, maturity: Floats) -> Array:
        return self.factor_loading(maturity - t) * self.factor_vols_at(t)

    def state_covariance(self, t: Array) -> Array:
        if self._speeds is None:
            return self._extended_covariance(t)[:, :-1, :-1].copy()
        rates = self._pair_exponents
        t = t[:, None, None]
        if not self.breaks:
            return np.expm1(rates * t) * (self._noise_covariance(0.0) / rates)
        total: Values = 0.0
        for noise, length, since in self._constant_periods(t):
            total = total + np.exp(rates * since) * np.expm1(rates * length) * (noise / rates)
        return total

    def _extended_covariance(self, t: Array) -> Array:
        """Return the covariance matrix of Y and of the integral of w . Y at each time."""

        def covariance(times: Array) -> Array:
            total: Values = 0.0
            for noise, length, since in self._constant_periods(times):
                flow = matrix_exponential(self._generator, since)
                added = gramian(self._generator, np.pad(noise, (0, 1)), length)
                total = total + flow @ added @ flow.swapaxes(1, 2)
            return total

        distinct, index = np.unique(t, return_inverse=True)
        return in_blocks(covariance, GRAMIAN_NODES * self._generator.size, distinct)[index]

    def _noise_covariance(self, t: float) -> Array:
        """Return the instantaneous covariance of Y."""
        sigmas = np.array([value_at(sigma, t) for sigma in self.factor_vols])
        return sigmas * sigmas[:, None] * self.driver_correlation

    def _constant_periods(self, t: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield three things for each period of constant sigma that starts before some t.

        They are Y's instantaneous covariance, the period's length up to t, and the time from its
        end to t.
        """
        for start, end in pairwise((0.0, *self.breaks, np.inf)):
            checkpoint()
            if start == 0.0 or (t > start).any():
                length = np.clip(t, start, end) - start
                since = np.maximum(t - end, 0.0)
                yield self._noise_covariance(end), length, since

    def bond_loads(self, expiry: float, times: Array) -> Array:
        loads = self.continuous_loads(expiry, times)
        return loads if len(loads) <= _MANY_FACTORS else principal_factors(loads)

    def continuous_loads(self, expiry: float, times: Array) -> Array:
        root = square_root(self.state_covariance(np.array([expiry]))[0])
        return root @ self.bond_exposures(times - expiry)

    def log_bond_variance(self, expiries: Array, maturities: Array) -> Array:
        if len(self.factor_vols) > FEW_FACTORS:
            return log_bond_variance_by_expiry(self.continuous_loads, expiries, maturities)
        exposures = self.bond_exposures(maturities - expiries)
        variance = np.einsum("it,tij,jt->t", exposures, self.state_covariance(expiries), exposures)
        return np.maximum(variance, 0.0)

    def _state_space(self, scheme: Scheme) -> StateSpace:
        from qpricing.models.rates.gaussian_steps import factor_state_space

        return factor_state_space(self, self._generator, scheme)


def log_bond_variance_by_expiry(
    loads: Callable[[float, Array], Array], expiries: Array, maturities: Array
) -> Array:
    """Return each Var log P(expiry, maturity), given a function for the loads at one expiry."""
    variance = np.empty(len(expiries))
    for chosen in groups(expiries):
        expiry = expiries[chosen[0]]
        distinct, index = np.unique(maturities[chosen], return_inverse=True)
        variance[chosen] = (loads(expiry, distinct) ** 2).sum(axis=0)[index]
    return variance
