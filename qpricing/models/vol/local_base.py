"""What local volatilities offer."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from qpricing._core.arrays import Array, Floats, Mask
from qpricing._kernels.simulation.local_steps import LocalStep
from qpricing._numerics.scheme import Drivers, Record, Scheme
from qpricing.models.diffusion import Diffusion
from qpricing.models.vol.base import SPOT_DRIVER, Volatility, is_too_wide
from qpricing.models.vol.local_steps import tabulate

LARGEST_LOG_MOVE = 12.0  # of x in a simulation; a path that falls further counts as absorbed
_TAIL = 3.0  # a moment is carried by paths this many deviations out, and its power more
_STEPS = 64.0  # a year; empirical, trading the bias under an unknown function against time


class Local(Volatility):
    """A volatility that depends on time and on x, the log of the driftless asset over its spot."""

    is_time_homogeneous: ClassVar[bool] = False

    driver_rho = None

    @property
    def default_steps(self) -> float:
        return _STEPS

    def local_vol(self, spot: float, t: Floats, x: Array) -> Array:
        raise NotImplementedError

    def taylor_coefficients(self, spot: float, t: Array) -> Array:
        raise NotImplementedError

    def jump_times(self, spot: float, horizon: float) -> tuple[float, ...]:
        return ()

    def reach(self, spot: float, horizon: float, distances: Array, limit: float) -> Array:
        raise NotImplementedError

    def is_heavy_tailed(self, spot: float, t: Array, power: float) -> Mask:
        """Judge the tail by the lognormal one that reaches as high; a bubble's has no end."""
        horizon = float(t.max(initial=0.0))
        if not horizon:
            return np.zeros(t.shape, dtype=bool)
        deviations = _TAIL + power
        high = self.reach(spot, horizon, deviations * np.sqrt(t), LARGEST_LOG_MOVE)
        return (high >= LARGEST_LOG_MOVE) | is_too_wide((high / deviations) ** 2, power)

    def diffuse(self, scheme: Scheme, drivers: Drivers, spot: float, coupled: bool) -> Diffusion:
        return self.diffuse_falling(scheme, drivers, spot, coupled, np.zeros(len(scheme.grid)))

    def diffuse_falling(
        self, scheme: Scheme, drivers: Drivers, spot: float, coupled: bool, falls: Array
    ) -> Diffusion:
        shock = scheme.materialise(drivers.shock(SPOT_DRIVER))
        row, step_variance, step_vol = scheme.rows(0.0, 0.0, 0.0)
        if len(scheme.steps):
            tables = tabulate(self, spot, scheme, LARGEST_LOG_MOVE, falls)
            scheme.add(LocalStep(*tables, scheme.steps, row, shock))

        def variance(record: Record) -> Array:
            x = record[row].clip(-LARGEST_LOG_MOVE, LARGEST_LOG_MOVE)
            return self.local_vol(spot, scheme.dates[:, None], x) ** 2

        return Diffusion(
            row=row,
            variance=variance,
            step_variance={step_variance: 1.0},
            step_vol={step_vol: 1.0},
        )
