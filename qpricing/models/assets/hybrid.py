"""An asset with a volatility part between two rates models; equity and FX are both this."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qpricing._core.arrays import Array, Floats, Mask
from qpricing._core.checks import POSITIVE, Instance
from qpricing._core.correlation import per_factor, require_semidefinite
from qpricing._core.spec import derived, field
from qpricing._numerics.scheme import ONE, Combination, Drivers, Scheme, combine
from qpricing.models.assets.base import AssetModel
from qpricing.models.diffusion import Diffusion
from qpricing.models.fields import StoredMatrix
from qpricing.models.piecewise import Piecewise, period_ends, value_at
from qpricing.models.rates.base import HybridRates
from qpricing.models.vol.base import FIRST_RATE_DRIVER, SPOT_DRIVER, VOL_DRIVER, Volatility
from qpricing.products.paths import Observables


class Hybrid(AssetModel):
    """dS / S = (domestic rate - foreign rate) dt + vol dW.

    Its drivers are, in order: the volatility's, the asset's, the domestic and the foreign ones.
    """

    spot: float = field(POSITIVE)
    vol: Volatility = field(
        Instance(Volatility, "a volatility part, such as BlackScholes(sigma=...)")
    )

    @property
    def domestic_rates(self) -> HybridRates:
        raise NotImplementedError

    @property
    def foreign_rates(self) -> HybridRates:
        raise NotImplementedError

    def couplings(self) -> dict[str, tuple[int | range, range]]:
        raise NotImplementedError

    def __post_init__(self) -> None:
        super().__post_init__()
        self.vol.warn_of_level(self.spot)  # not in validate, which every bump and trial runs

    def validate(self) -> None:
        entries = {name: getattr(self, name) for name in self.couplings()}
        if any(entries.values()):
            rho = self.vol.driver_rho or 0.0
            if not isinstance(rho, Piecewise):
                require_semidefinite(self.driver_correlation, {"vol.rho": rho, **entries})
                return
            matrices = np.moveaxis(self.driver_correlation_at(period_ends(rho)), -1, 0)
            for k, (value, matrix) in enumerate(zip(rho.values, matrices, strict=True)):
                require_semidefinite(matrix, {f"vol.rho[{k}]": value, **entries})

    @derived
    def domestic_drivers(self) -> range:
        count = len(self.domestic_rates.driver_correlation)
        return range(FIRST_RATE_DRIVER, FIRST_RATE_DRIVER + count)

    @derived
    def foreign_drivers(self) -> range:
        start = self.domestic_drivers.stop
        return range(start, start + len(self.foreign_rates.driver_correlation))

    @derived
    def driver_correlation(self) -> Array:
        home, away = self.domestic_drivers, self.foreign_drivers
        matrix = np.zeros((away.stop, away.stop))
        matrix[VOL_DRIVER, VOL_DRIVER] = matrix[SPOT_DRIVER, SPOT_DRIVER] = 1.0
        rho = self.vol.driver_rho or 0.0
        constant = np.nan if isinstance(rho, Piecewise) else rho  # so no piece stands for all
        matrix[VOL_DRIVER, SPOT_DRIVER] = matrix[SPOT_DRIVER, VOL_DRIVER] = constant
        domestic = slice(home.start, home.stop)
        matrix[domestic, domestic] = self.domestic_rates.driver_correlation
        if away:
            matrix[away.start :, away.start :] = self.foreign_rates.driver_correlation
        for name, (rows, columns) in self.couplings().items():
            value = getattr(self, name)
            across = slice(columns.start, columns.stop)
            if isinstance(rows, range):
                down = slice(rows.start, rows.stop)
                matrix[down, across] = _block(name, value, len(rows), len(columns))
                matrix[across, down] = matrix[down, across].T
            elif rows == SPOT_DRIVER or self.vol.driver_rho is not None:
                each = value if type(value) is float else per_factor(name, value, len(columns))
                matrix[rows, across] = matrix[across, rows] = each
        return matrix

    def driver_correlation_at(self, t: Array) -> Array:
        rho = self.vol.driver_rho
        if not isinstance(rho, Piecewise):
            return self.driver_correlation
        matrices = self.driver_correlation[..., None].repeat(len(t), axis=-1)
        matrices[VOL_DRIVER, SPOT_DRIVER] = matrices[SPOT_DRIVER, VOL_DRIVER] = value_at(rho, t)
        return matrices

    @derived
    def has_deterministic_rates(self) -> bool:
        return self.domestic_rates.is_deterministic and self.foreign_rates.is_deterministic

    @derived
    def has_lone_correlations(self) -> bool:
        return self.foreign_drivers.stop == FIRST_RATE_DRIVER

    @derived
    def is_coupled(self) -> bool:
        if self.has_deterministic_rates:
            return False
        sides = (
            (self.domestic_rates, self.domestic_drivers),
            (self.foreign_rates, self.foreign_drivers),
        )
        return any(
            not rates.is_deterministic
            and np.count_nonzero(self.driver_correlation[:FIRST_RATE_DRIVER, own.start : own.stop])
            for rates, own in sides
        )

    def is_heavy_tailed(self, t: Array, power: float) -> Mask:
        return self.vol.is_heavy_tailed(self.spot, t, power)

    @property
    def rates_alone(self) -> HybridRates:
        return self.domestic_rates

    def log_discount(self, t: Floats) -> Array:
        return self.domestic_rates.log_discount(t)

    def log_carry(self, t: Floats) -> Array:
        return self.foreign_rates.log_discount(t)

    @property
    def _components(self) -> tuple[Volatility, HybridRates, HybridRates]:
        return self.vol, self.domestic_rates, self.foreign_rates

    @derived
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({t for part in self._components for t in part.breaks}))

    @property
    def default_steps(self) -> float:
        return max(part.default_steps for part in self._components)

    @property
    def fewest_steps(self) -> float:
        return max(part.fewest_steps for part in self._components)

    @derived
    def explosion_rate(self) -> float:
        return max(self.domestic_rates.explosion_rate, self.foreign_rates.explosion_rate)

    def period_steps(self, lengths: Array, horizon: float) -> Array:
        return self.vol.period_steps(lengths, horizon)

    def steps_between(self, knots: Array) -> Floats:
        def log_forward(t: Array) -> Array:
            growth = self.foreign_rates.log_discount(t) - self.log_discount(t)
            return math.log(self.spot) + growth

        return self.vol.steps_between(knots, log_forward)

    def simulate(self, scheme: Scheme) -> Observables:
        drivers = Drivers(scheme, self.driver_correlation_at(scheme.middles))
        whole, asset, _ = self.add_updates(scheme, drivers, self.is_coupled)
        if scheme.at_dates_only and asset.skip_to_dates is not None:
            asset.skip_to_dates()
        return whole

    def add_updates(
        self, scheme: Scheme, drivers: Drivers, coupled: bool
    ) -> tuple[Observables, Diffusion, Observables]:
        asset = self.vol.diffuse(scheme, drivers, self.spot, coupled)
        whole, away = self.add_rates(scheme, drivers, asset)
        return whole, asset, away

    def add_rates(
        self, scheme: Scheme, drivers: Drivers, asset: Diffusion
    ) -> tuple[Observables, Observables]:
        """Add both markets' rates to a driftless asset; return the whole, and the foreign rates."""
        scheme.keep(asset.row)
        home = self.domestic_rates.evolve(scheme, drivers.part(self.domestic_drivers), [])
        quanto = [quanto_drift(self.driver_correlation, j, asset) for j in self.foreign_drivers]
        away = self.foreign_rates.evolve(scheme, drivers.part(self.foreign_drivers), quanto)
        log_spot = combine(
            (1.0, {asset.row: 1.0, ONE: math.log(self.spot)}),
            (1.0, away.log_discount),
            (-1.0, home.log_discount),
        )
        asset.follow(scheme, log_spot)
        whole = replace(
            home,
            log_spot=log_spot,
            variance=asset.variance,
            step_variance=asset.step_variance,
            markets=(home, away),
            others={
                "foreign_short_rate": away.short_rate,
                "foreign_discount": lambda record: record.read(away.log_discount, exponential=True),
            },
        )
        return whole, away


def quanto_drift(correlation: Array, driver: int, fx: Diffusion) -> Combination:
    """Return the drift a year of a foreign driver seen from home: -rho times the FX volatility."""
    return combine((-correlation[SPOT_DRIVER, driver], fx.step_vol))


def _block(name: str, value: StoredMatrix, rows: int, columns: int) -> Array:
    """Return the correlations between two sets of drivers, from a matrix or from one number."""
    block = np.array(value if rows and columns else 0.0)
    if block.ndim == 1 and 1 in (rows, columns) and block.size == rows * columns:
        return block.reshape(rows, columns)
    if block.shape not in ((), (rows, columns)):
        raise ValueError(
            f"{name} must be one number or a {rows} x {columns} matrix, got shape {block.shape}"
        )
    return block
