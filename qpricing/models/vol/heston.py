"""Heston's stochastic variance."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, Mask
from qpricing._core.checks import CORRELATION, SPEED, VARIANCE, Real
from qpricing._core.spec import derived, field
from qpricing._kernels.simulation.variance_steps import AssetStep
from qpricing._kernels.transforms.heston import log_moment
from qpricing._numerics.scheme import Drivers, Scheme
from qpricing.models.diffusion import Diffusion
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.base import (
    SPOT_DRIVER,
    VOL_DRIVER,
    Volatility,
    is_too_wide,
    rescaled_correlation,
)


class Heston(Volatility):
    """dS / S = drift dt + sqrt(v) dW, with dv = kappa (theta - v) dt + sigma sqrt(v) dZ.

    The Feller condition need not hold.

    Parameters
    ----------
    v0 : float
        Today's variance.
    kappa, theta : float
        The speed and the level of the variance's mean reversion.
    sigma : float
        The volatility of the variance.
    rho : float
        The correlation of W and Z.
    """

    v0: float = field(VARIANCE)
    kappa: float = field(SPEED)
    theta: float = field(VARIANCE)
    sigma: float = field(Real(0.0, 1000.0, usual=10.0))
    rho: float = field(CORRELATION)

    @derived
    def variance_process(self) -> SquareRoot:
        return SquareRoot(self.v0, self.kappa, self.theta, self.sigma, self.rho)

    @property
    def driver_rho(self) -> float:
        return self.rho

    @property
    def variance_response(self) -> tuple[float, float]:
        return self.rho * self.sigma, 0.0

    def mean_variance(self, t: Array) -> Array:
        return np.maximum(self.variance_process.integral_mean(t), 0.0)

    def log_characteristic_function(self, u: ComplexArray, t: float) -> ComplexArray:
        z = 1j * np.ravel(u)
        logs = log_moment(self.variance_process, t, z.real.copy(), z.imag.copy())
        return logs.reshape(np.shape(u))

    def rescaled(self, factor: float) -> Self:
        return self.unchecked_copy(
            v0=factor**2 * self.v0,
            theta=factor**2 * self.theta,
            sigma=factor * self.sigma,
            rho=float(rescaled_correlation(self.rho, factor)),
        )

    @property
    def default_steps(self) -> float:
        return self.variance_process.default_steps

    @property
    def fewest_steps(self) -> float:
        return self.variance_process.fewest_steps

    def period_steps(self, lengths: Array, horizon: float) -> Array:
        return self.variance_process.period_steps(lengths, horizon)

    def is_heavy_tailed(self, spot: float, t: Array, power: float) -> Mask:
        process = self.variance_process
        return (t > process.explosion(power)) | is_too_wide(process.integral_mean(t), power)

    def diffuse(self, scheme: Scheme, drivers: Drivers, spot: float, coupled: bool) -> Diffusion:
        rows = self.variance_process.evolve(scheme, drivers.own(VOL_DRIVER), rooted=coupled)
        shock = drivers.own(SPOT_DRIVER)
        spare = scheme.normal(minor=True) if coupled and not scheme.euler else -1
        row, _ = scheme.rows(0.0, 0.0)  # the step keeps a row of its own after the asset's
        orthogonal_share = math.sqrt(1.0 - self.rho**2)
        scheme.add(AssetStep(scheme.steps, row, rows.value, shock, spare, orthogonal_share))
        scheme.keep(rows.value)
        return Diffusion(
            row=row,
            variance=lambda record: record[rows.value],
            step_variance={rows.integral: 1.0},
            step_vol={rows.mean_root: 1.0},
        )
