"""An asset with a volatility part between two rates models; equity and FX are both this."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import POSITIVE, Instance
from qpricing._core.correlation import per_factor, require_semidefinite
from qpricing._core.spec import derived, field
from qpricing.models.assets.base import AssetModel
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.gaussian import GaussianModel
from qpricing.models.scheme import ONE, Combination, Drivers, Dynamics, Scheme, combine
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER, Diffusion, Volatility


class Hybrid(AssetModel):
    """dS / S = (domestic rate - foreign rate) dt + vol dW.

    Its drivers are, in order: the volatility's, the asset's, the domestic and the foreign ones.
    """

    spot: float = field(POSITIVE)
    vol: Volatility = field(
        Instance(Volatility, "a volatility part, such as BlackScholes(sigma=...)")
    )

    @property
    def _domestic(self) -> HybridRates:
        raise NotImplementedError

    @property
    def _foreign(self) -> HybridRates:
        raise NotImplementedError

    def _couplings(self) -> dict[str, tuple[int | range, range]]:
        """For each correlation field, the drivers on its two sides."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        super().__post_init__()
        self.vol._check_level(self.spot)  # not in _validate, which every bump and trial runs

    def _validate(self) -> None:
        entries = {name: getattr(self, name) for name in self._couplings()}
        if any(value != 0.0 for value in entries.values()):
            require_semidefinite(self._correlation, {"vol.rho": self.vol._rho or 0.0, **entries})

    @derived
    def _domestic_drivers(self) -> range:
        return range(2, 2 + len(self._domestic._correlation))

    @derived
    def _foreign_drivers(self) -> range:
        start = self._domestic_drivers.stop
        return range(start, start + len(self._foreign._correlation))

    @derived
    def _correlation(self) -> Array:
        home, away = self._domestic_drivers, self._foreign_drivers
        matrix = np.eye(away.stop)
        matrix[VOL_DRIVER, SPOT_DRIVER] = matrix[SPOT_DRIVER, VOL_DRIVER] = self.vol._rho or 0.0
        matrix[2 : home.stop, 2 : home.stop] = self._domestic._correlation
        matrix[away.start :, away.start :] = self._foreign._correlation
        for name, (rows, columns) in self._couplings().items():
            value, across = getattr(self, name), slice(columns.start, columns.stop)
            if isinstance(rows, range):
                down = slice(rows.start, rows.stop)
                matrix[down, across] = _block(name, value, len(rows), len(columns))
                matrix[across, down] = matrix[down, across].T
            elif rows == SPOT_DRIVER or self.vol._rho is not None:
                matrix[rows, across] = matrix[across, rows] = per_factor(name, value, len(columns))
        return matrix

    @derived
    def _deterministic_rates(self) -> bool:
        return self._domestic._deterministic and self._foreign._deterministic

    @derived
    def _coupled(self) -> bool:
        """Whether the asset or its volatility is correlated with a stochastic rate."""
        sides = (self._domestic, self._domestic_drivers), (self._foreign, self._foreign_drivers)
        return any(
            not rates._deterministic and self._correlation[:2, own.start : own.stop].any()
            for rates, own in sides
        )

    @derived
    def _gaussian_rates(self) -> tuple[GaussianModel, GaussianModel] | None:
        """The domestic and the foreign model, if both are Gaussian; a curve is."""
        home, away = self._domestic, self._foreign
        if isinstance(home, GaussianModel) and isinstance(away, GaussianModel):
            return home, away
        return None

    @property
    def _spot(self) -> float:
        return self.spot

    def _fat(self, t: Array, power: float) -> Any:
        return self.vol._fat(self.spot, t, power)

    def _log_discount(self, t: Any) -> Array:
        return self._domestic._log_discount(t)

    def _log_carry(self, t: Any) -> Array:
        return self._foreign._log_discount(t)

    @derived
    def _breaks(self) -> tuple[float, ...]:
        return tuple(sorted({*self.vol._breaks, *self._domestic._breaks, *self._foreign._breaks}))

    @property
    def _default_steps(self) -> float:
        return max(part._default_steps for part in (self.vol, self._domestic, self._foreign))

    @property
    def _fewest_steps(self) -> float:
        return max(part._fewest_steps for part in (self.vol, self._domestic, self._foreign))

    def _period_steps(self, lengths: Array, horizon: float) -> Array:
        return self.vol._period_steps(lengths, horizon)

    def _simulate(self, scheme: Scheme) -> Dynamics:
        return self._stages(scheme, Drivers(scheme, self._correlation), self._coupled)[0]

    def _stages(
        self, scheme: Scheme, drivers: Drivers, coupled: bool
    ) -> tuple[Dynamics, Diffusion, Dynamics]:
        """Add the stages; return the whole, the asset without its drift, and the foreign rates."""
        asset = self.vol._diffuse(scheme, drivers, self.spot, coupled)
        scheme.keep(asset.row)
        home = self._domestic._evolve(scheme, drivers.part(self._domestic_drivers), [])
        quanto: list[Combination] = [
            combine((-self._correlation[SPOT_DRIVER, j], asset.step_vol))
            for j in self._foreign_drivers
        ]
        away = self._foreign._evolve(scheme, drivers.part(self._foreign_drivers), quanto)
        whole = replace(
            home,
            log_spot=combine(
                (1.0, {asset.row: 1.0, ONE: math.log(self.spot)}),
                (1.0, away.log_discount),
                (-1.0, home.log_discount),
            ),
            variance=asset.variance,
            step_variance=asset.step_variance,
            others={
                "foreign_short_rate": away.short_rate,
                "foreign_discount": lambda record: np.exp(record.read(away.log_discount)),
            },
        )
        return whole, asset, away


def _block(name: str, value: Any, rows: int, columns: int) -> Array:
    """The correlations between two sets of drivers, from a matrix or from one number for all."""
    block = np.array(value if rows and columns else 0.0)
    if block.ndim == 1 and 1 in (rows, columns) and block.size == rows * columns:
        return block.reshape(rows, columns)
    if block.shape not in ((), (rows, columns)):
        raise ValueError(
            f"{name} must be one number or a {rows} x {columns} matrix, got shape {block.shape}"
        )
    return block
