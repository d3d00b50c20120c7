"""Gaussian rate factors, and the log of a Black-Scholes asset, from each of some dates to the next.

At each date the state is measured from its mean under that date's forward measure. So with C its
covariance there, an asset or a bond is its forward times exp(g . state - g'Cg / 2) for some g.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.maths import linear_sde
from qpricing.models.protocols import HasGaussianFactors, LinearHybrid

LinearModel: TypeAlias = HasGaussianFactors | LinearHybrid


class _Equation(NamedTuple):
    """The drift matrix and the noise of the state, extended by the integral of domestic factors."""

    generator: Array
    noise: Array
    domestic: HasGaussianFactors | None
    foreign: HasGaussianFactors | None


def _if_stochastic(rates: HasGaussianFactors) -> HasGaussianFactors | None:
    return None if rates.is_deterministic else rates


def _of_rates(model: HasGaussianFactors) -> _Equation:
    """Deterministic rates get one factor that never moves."""
    periods = len(model.breaks) + 1
    if model.is_deterministic:
        return _Equation(np.zeros((2, 2)), np.zeros((periods, 2, 2)), None, None)

    order = len(model.factor_vols) + 1
    generator, noise = np.zeros((order, order)), np.zeros((periods, order, order))
    generator[:-1, :-1] = -model.reversion_matrix
    generator[-1, :-1] = model.factor_weights
    vols = model.factor_vols_at(np.array([*model.breaks, np.inf]))
    noise[:, :-1, :-1] = vols[..., None] * model.driver_correlation * vols[..., None, :]
    return _Equation(generator, noise, model, None)


def _of_hybrid(model: LinearHybrid) -> _Equation:
    from qpricing._laws.hitting.linear_state import LinearState  # which rates alone do not need

    state = LinearState(model, account=True)
    order = [*range(1, state.size), 0, state.size]
    return _Equation(
        state.generator.take(order, 0).take(order, 1),
        state.noise.take(order, 1).take(order, 2),
        _if_stochastic(model.domestic_rates),
        _if_stochastic(model.foreign_rates),
    )


def state_size(model: LinearModel) -> int:
    """Return how many numbers the state has."""
    if not isinstance(model, LinearHybrid):
        return 1 if model.is_deterministic else len(model.factor_vols)
    markets = model.domestic_rates, model.foreign_rates
    return 1 + sum(len(rates.factor_vols) for rates in markets if not rates.is_deterministic)


class GaussianState:
    """The domestic factors, then the foreign ones, then the log of any asset.

    Every array has the dates along its first axis, of which the first is today.

    Attributes
    ----------
    flows
        The matrix that carries the state to each date from the one before.
    covariances, step_covariances
        Of the state, seen from today and from the date before.
    neutral_means
        The state's mean under the risk-neutral measure.
    """

    def __init__(self, model: LinearModel, dates: Array) -> None:
        self.model, self.times = model, np.concatenate([[0.0], dates])
        equation = _of_hybrid(model) if isinstance(model, LinearHybrid) else _of_rates(model)
        self._domestic, self._foreign = equation.domestic, equation.foreign
        flows, covariances = linear_sde.moments(
            equation.generator, equation.noise, np.array(model.breaks, dtype=float), self.times
        )
        self.size = len(equation.generator) - 1
        self.flows, self.covariances = flows[:, :-1, :-1], covariances[:, :-1, :-1]
        self.neutral_means = covariances[:, :-1, -1]

        onward = self.flows[1:]
        self.step_covariances = self.covariances.copy()
        self.step_covariances[1:] -= onward @ self.covariances[:-1] @ onward.swapaxes(1, 2)

    def bond_slopes(self, tenors: Array) -> Array:
        """Return g for domestic bonds, along a new last axis."""
        slopes = np.zeros((*tenors.shape, self.size))
        if self._domestic is not None:
            exposures = _exposures(self._domestic, tenors)
            slopes[..., : exposures.shape[-1]] = -exposures
        return slopes

    def delivery_slopes(self, tenors: Array) -> Array:
        """Return g for a hybrid's asset delivered so much later, along a new last axis."""
        slopes = np.zeros((*tenors.shape, self.size))
        slopes[..., -1] = 1.0
        if self._foreign is not None:
            exposures = _exposures(self._foreign, tenors)
            slopes[..., -1 - exposures.shape[-1] : -1] = -exposures
        return slopes

    def convexities(self, slopes: Array) -> Array:
        """Return g'Cg / 2, given g as (date, any, state)."""
        return 0.5 * ((slopes @ self.covariances) * slopes).sum(axis=-1)


def _exposures(rates: HasGaussianFactors, tenors: Array) -> Array:
    by_factor = rates.bond_exposures(tenors.ravel())
    return by_factor.T.reshape(*tenors.shape, len(by_factor))
