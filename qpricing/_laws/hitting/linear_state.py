"""The log of a Black-Scholes asset and its Gaussian rate factors, as one linear system."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import ApproximationError
from qpricing._kernels.maths import linear_sde
from qpricing._laws.hitting.accuracy import ONSET_SQUARED_DEVIATIONS
from qpricing._numerics.floors import SMALL, TINY
from qpricing._numerics.mesh import Mesh, MeshHierarchy
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import HasGaussianFactors, LinearHybrid
from qpricing.models.vol.base import SPOT_DRIVER

Measure: TypeAlias = Literal["forward", "share", "spot"]
"""By the numeraire: the bond that matures at the horizon, the asset, or the bank account."""

MOST_FACTORS = 20
"""Of a state; every step of a mesh holds several matrices of that order."""

_DOMESTIC, _FOREIGN = 1.0, -1.0  # the sign of each market's rate in the asset's drift
_CELLS = 7.0  # of the coarsest mesh; more cost time in easy cases, and fewer add levels
_INTERPOLATED_CELLS = 3  # at least, in each piece of that mesh: enough for a cubic
_LEAST_VOL = 1e-4  # with less, the path is all but differentiable; ``require_noise`` quotes it
_TOUCH = 1e-120  # far above the least sd, so that a path with no noise hits a level that it meets


def factor_count(model: LinearHybrid) -> int:
    """Return the number of stochastic rate factors."""
    markets = model.domestic_rates, model.foreign_rates
    return sum(len(rates.factor_vols) for rates in markets if not rates.is_deterministic)


class Moments(NamedTuple):
    """The Gaussian law of the state along some times.

    Attributes
    ----------
    mean
        Of x = log(S / spot).
    transitions
        The matrix that carries the state to each time from the one before.
    covariances
        The state's covariance matrix at each time.
    """

    mean: Array
    transitions: Array
    covariances: Array

    def coarsened(self) -> Moments:
        """Return the moments at every other time."""
        transitions = self.transitions[::2].copy()
        transitions[1:] = transitions[1:] @ self.transitions[1::2]
        return Moments(self.mean[::2].copy(), transitions, self.covariances[::2].copy())

    @property
    def sd(self) -> Array:
        """The standard deviation of x."""
        return np.sqrt(np.maximum(self.covariances[:, 0, 0], TINY))

    def distances(self, log_barrier: float, side: float) -> Array:
        """Return the deviations by which the mean is short of a barrier."""
        return (side * (log_barrier - self.mean) - _TOUCH) / self.sd

    def deviations(self, log_barrier: float, side: float) -> tuple[float, float]:
        """Return the fewest deviations by which the mean misses a barrier, and the same for calls.

        Under the measure that weighs paths by the asset, the mean is a variance higher.
        """
        distances = self.distances(log_barrier, side)
        return float(distances.min()), float((distances - side * self.sd).min())


class LinearState:
    """The state is x = log(S / spot) and then each factor, all less their means.

    With ``account`` it ends with the integral of the domestic factors, which the ``"spot"``
    measure needs.

    Attributes
    ----------
    size : int
        One more than the number of factors.
    generator, noise : ndarray
        The state's drift matrix, and its covariance a year between each two ``breaks``.
    knots : list
        The breaks, and the kinks of today's curves.
    markets : dict
        By the sign of its rate in the drift, each stochastic market and its part of the state.
    """

    def __init__(self, model: LinearHybrid, account: bool = False) -> None:
        self.model = model
        self.breaks = np.array(model.breaks, dtype=float)
        self.knots = sorted(
            {*model.breaks, *model.domestic_rates.kinks, *model.foreign_rates.kinks}
        )
        self.size = 1 + factor_count(model)
        order = self.size + 1 if account else self.size
        self.generator = np.zeros((order, order))
        self.markets: dict[float, tuple[HasGaussianFactors, slice]] = {}
        period_ends = np.append(self.breaks, np.inf)
        vols = np.zeros((len(period_ends), order))
        vols[:, 0] = value_at(model.vol.deterministic_vol, period_ends)
        drivers = [SPOT_DRIVER]
        for sign, rates, own_drivers in (
            (_DOMESTIC, model.domestic_rates, model.domestic_drivers),
            (_FOREIGN, model.foreign_rates, model.foreign_drivers),
        ):
            if rates.is_deterministic:
                continue
            part = slice(len(drivers), len(drivers) + len(own_drivers))
            self.markets[sign] = rates, part
            self.generator[0, part] = sign * rates.factor_weights
            self.generator[part, part] = -rates.reversion_matrix
            if account and sign == _DOMESTIC:
                self.generator[-1, part] = rates.factor_weights
            vols[:, part] = rates.factor_vols_at(period_ends)
            drivers.extend(own_drivers)
        if account:
            drivers.append(SPOT_DRIVER)  # any would do, since the integral has no volatility
        correlation = model.driver_correlation.take(drivers, 0).take(drivers, 1)
        self.noise = vols[:, :, None] * correlation * vols[:, None, :]

    @property
    def domestic_market(self) -> tuple[HasGaussianFactors, slice]:
        """The domestic rates, which must be stochastic, and their part of the state."""
        return self.markets[_DOMESTIC]

    @property
    def peak_variance(self) -> float:
        """The largest variance a year that the asset's own driver ever gives x."""
        return self.noise[:, 0, 0].max()

    def moments(self, times: Array, measure: Measure) -> Moments:
        """Return the law at times that run from 0 to the horizon."""
        transitions, covariances = linear_sde.moments(
            self.generator, self.noise, self.breaks, times
        )
        sign = _FOREIGN if measure == "share" else _DOMESTIC
        mean = self.model.log_carry(times) - self.model.log_discount(times)
        mean -= (0.5 * sign) * covariances[:, 0, 0]
        # That is the mean if each time is its own horizon; another numeraire tilts it.
        if measure == "spot":
            mean += covariances[:, 0, -1]
        elif sign in self.markets:
            rates, part = self.markets[sign]
            mean -= (rates.factor_loading(times[-1] - times) * covariances[:, 0, part]).sum(axis=1)
        return Moments(mean, transitions, covariances)

    def hierarchy(
        self, horizon: float, log_barrier: float, measure: Measure, *, graded_end: bool
    ) -> MeshHierarchy[Moments]:
        """Return the moments on the meshes that suit the first passage to a level of x.

        A payoff at the horizon needs a graded end; a law to interpolate must not have one.
        """
        onset = log_barrier**2 / max(ONSET_SQUARED_DEVIATIONS * self.peak_variance, SMALL)
        fewest = 1 if graded_end else _INTERPOLATED_CELLS
        mesh = Mesh(horizon, self.knots, onset, _CELLS, graded_end=graded_end, fewest=fewest)
        return MeshHierarchy(mesh, lambda times: self.moments(times, measure), Moments.coarsened)

    def mean_noise(self, times: Array, i: int, j: int) -> Array:
        """Return one covariance a year, averaged over each step between the times."""
        if not len(self.breaks):
            return np.full(len(times) - 1, self.noise[0, i, j])
        edges = np.array([0.0, *self.breaks, max(self.breaks[-1], times[-1]) + 1.0])
        totals = np.append(0.0, (np.diff(edges) * self.noise[:, i, j]).cumsum())
        return np.diff(np.interp(times, edges, totals)) / np.diff(times)

    def require_noise(self, horizon: float, caller: str, alternative: str) -> None:
        """Refuse stochastic rates with an asset that has, for a time, no noise of its own.

        Its path is then differentiable, which the integral equations do not allow for.
        """
        periods = 1 + int(self.breaks.searchsorted(horizon))
        if self.size > 1 and math.sqrt(self.noise[:periods, 0, 0].min()) < _LEAST_VOL:
            raise ApproximationError(
                f"{caller} needs vol.sigma of at least 1e-4 when rates are stochastic; "
                f"use {alternative}"
            )
