"""The log of a Black-Scholes asset and its Gaussian rate factors, as one linear system."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.maths import linear_sde
from qpricing._numerics.mesh import Ladder, Mesh
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import HasGaussianFactors, LinearHybrid

Measure: TypeAlias = Literal["forward", "share", "spot"]
"""By the numeraire: the bond that matures at the horizon, the asset, or the bank account."""

MOST_FACTORS = 20
"""Of a state; every step of a mesh holds several matrices of that order."""


def factor_count(model: LinearHybrid) -> int:
    """Return the number of stochastic rate factors."""
    markets = model.domestic_rates, model.foreign_rates
    return sum(len(rates.factor_vols) for rates in markets if not rates.is_deterministic)


class Law(NamedTuple):
    """At some times: the mean of log(S / spot), and the state's transitions and covariances."""

    mean: Array
    flows: Array
    covariances: Array

    def halved(self) -> Law:
        """Return the law at every other time."""
        flows = self.flows[::2].copy()
        flows[1:] = flows[1:] @ self.flows[1::2]
        return Law(self.mean[::2].copy(), flows, self.covariances[::2].copy())

    @property
    def sd(self) -> Array:
        """The standard deviation of log S."""
        return np.sqrt(np.maximum(self.covariances[:, 0, 0], 1e-300))

    def deviations(self, level: float, side: float) -> tuple[float, float]:
        """Return the fewest deviations by which the mean misses a level, and the same for calls.

        Under the measure that weighs paths by the asset, the mean is a variance higher.
        """
        sd = self.sd
        short = (side * (level - self.mean) - 1e-120) / sd
        return float(short.min()), float((short - side * sd).min())


class LinearState:
    """The state is x = log(S / spot) and then each factor, all less their means.

    For the ``"spot"`` measure it ends with the integral of the domestic factors.

    Attributes
    ----------
    size : int
        One more than the number of factors.
    generator, noise : ndarray
        The state's drift matrix, and its covariance a year between each two ``breaks``.
    """

    def __init__(self, model: LinearHybrid, account: bool = False) -> None:
        self.model, self.breaks = model, np.array(model.breaks, dtype=float)
        self.knots = sorted(
            {*model.breaks, *model.domestic_rates.kinks, *model.foreign_rates.kinks}
        )
        self.size = 1 + factor_count(model)
        self.generator = np.zeros((self.size + account, self.size + account))
        self.markets: dict[float, tuple[HasGaussianFactors, slice]] = {}
        during = np.append(self.breaks, np.inf)
        vols, drivers = np.zeros((len(during), len(self.generator))), [1]
        vols[:, 0] = value_at(model.vol.deterministic_vol, during)
        for sign, rates, own in (
            (1.0, model.domestic_rates, model.domestic_drivers),
            (-1.0, model.foreign_rates, model.foreign_drivers),
        ):
            if not rates.is_deterministic:
                part = slice(len(drivers), len(drivers) + len(own))
                self.markets[sign] = rates, part
                self.generator[0, part] = sign * rates.factor_weights
                self.generator[part, part] = -rates.reversion_matrix
                self.generator[self.size :, part] = max(sign, 0.0) * rates.factor_weights
                vols[:, part] = rates.factor_vols_at(during)
                drivers.extend(own)
        drivers += [1] * account
        correlation = model.driver_correlation.take(drivers, 0).take(drivers, 1)
        self.noise = vols[:, :, None] * correlation * vols[:, None, :]

    def law(self, times: Array, measure: Measure) -> Law:
        """Return the law at times that run from 0 to the horizon."""
        flows, covariances = linear_sde.moments(self.generator, self.noise, self.breaks, times)
        sign = -1.0 if measure == "share" else 1.0
        mean = self.model.log_carry(times) - self.model.log_discount(times)
        mean -= (0.5 * sign) * covariances[:, 0, 0]
        # That is the mean if each time is its own horizon; another numeraire tilts it.
        if measure == "spot":
            mean += covariances[:, 0, -1]
        elif sign in self.markets:
            rates, part = self.markets[sign]
            mean -= (rates.factor_loading(times[-1] - times) * covariances[:, 0, part]).sum(axis=1)
        return Law(mean, flows, covariances)

    def ladder(
        self, horizon: float, level: float, measure: Measure, *, closing: bool = True
    ) -> Ladder[Law]:
        """Return the laws on the meshes that suit the first passage to a level of x."""
        onset = level**2 / max(8.0 * self.noise[:, 0, 0].max(), 1e-100)
        mesh = Mesh(horizon, self.knots, onset, 7.0, closing=closing, fewest=1 if closing else 3)
        return Ladder(mesh, lambda times: self.law(times, measure), Law.halved)

    def mean_noise(self, times: Array, i: int, j: int) -> Array:
        """Return one covariance a year, averaged over each step between the times."""
        if not len(self.breaks):
            return np.full(len(times) - 1, self.noise[0, i, j])
        edges = np.array([0.0, *self.breaks, max(self.breaks[-1], times[-1]) + 1.0])
        totals = np.append(0.0, (np.diff(edges) * self.noise[:, i, j]).cumsum())
        return np.diff(np.interp(times, edges, totals)) / np.diff(times)

    def is_smooth(self, horizon: float) -> bool:
        """Tell whether rates are stochastic while the asset has, for a time, no noise of its own.

        Its path is then differentiable, which the integral equations do not allow for.
        """
        pieces = 1 + int(self.breaks.searchsorted(horizon))
        return self.size > 1 and math.sqrt(self.noise[:pieces, 0, 0].min()) < 1e-4
