"""Two correlated assets that share a model of rates."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import CORRELATION, Instance
from qpricing._core.correlation import require_semidefinite
from qpricing._core.spec import derived, field
from qpricing._numerics.scheme import ONE, Combination, Drivers, Scheme, combine
from qpricing.models.assets.base import AssetModel
from qpricing.models.assets.equity import Equity
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER, Diffusion
from qpricing.products.paths import Observables

EQUITY = Instance(Equity, "an Equity")


class Joined(NamedTuple):
    """A simulation of a hybrid and a stock: the hybrid's whole and its asset, then the stock."""

    base: Observables
    asset: Diffusion
    stock: Diffusion
    log_stock: Combination


class WithStock(AssetModel):
    """A hybrid, and a stock that grows at the hybrid's domestic or its foreign rate.

    Each volatility is tied to the other asset through its own asset alone: those correlations
    are products. The stock is uncorrelated with the rates of the other market.
    """

    _abroad = False

    @property
    def _parts(self) -> dict[str, Any]:
        """By field name: the hybrid, the stock, and the correlation of the two assets."""
        raise NotImplementedError

    @property
    def shared_parts(self) -> tuple[tuple[tuple[str, ...], tuple[str, ...]], ...]:
        (name, base), (other, _), _ = self._parts.items()
        home = "rates" if hasattr(base, "rates") else "domestic"
        return (((other, "rates"), (name, "foreign" if self._abroad else home)),)

    def is_heavy_tailed(self, t: Array, power: float) -> Any:
        base, stock, _ = self._parts.values()
        return base.is_heavy_tailed(t, power) | (self._abroad & stock.is_heavy_tailed(t, power))

    def validate(self) -> None:
        (name, base), (other, stock), (link, rho) = self._parts.items()
        side = "foreign" if self._abroad else "domestic"
        shared = getattr(base, f"{side}_rates")
        if stock.rates != shared:
            raise ValueError(
                f"{other}.rates must equal the {side} rates of {name}, {shared!r}; got "
                f"{stock.rates!r}"
            )
        entries = {link: rho}
        for prefix, part in ((name, base), (other, stock)):
            entries[f"{prefix}.vol.rho"] = part.vol.driver_rho or 0.0
            entries |= {f"{prefix}.{key}": getattr(part, key) for key in part.couplings()}
        require_semidefinite(self.driver_correlation, entries)

    @derived
    def driver_correlation(self) -> Array:
        """The hybrid's drivers, then the stock's volatility and the stock."""
        base, stock, rho = self._parts.values()
        size = len(base.driver_correlation)
        rates = base.foreign_drivers if self._abroad else base.domestic_drivers
        matrix = np.zeros((size + 2, size + 2))
        matrix[size:, rates.start : rates.stop] = stock.driver_correlation[:2, 2:]
        ties = (part.driver_correlation[SPOT_DRIVER, :2] for part in (stock, base))
        matrix[size:, :2] = rho * np.outer(*ties)
        matrix += matrix.T.copy()
        matrix[:size, :size], matrix[size:, size:] = (
            base.driver_correlation,
            stock.driver_correlation[:2, :2],
        )
        return matrix

    def log_discount(self, t: Any) -> Array:
        return next(iter(self._parts.values())).log_discount(t)

    @property
    def _models(self) -> list[Hybrid]:
        return list(self._parts.values())[:2]

    @derived
    def breaks(self) -> tuple[float, ...]:
        return tuple(sorted({t for model in self._models for t in model.breaks}))

    @property
    def default_steps(self) -> float:
        return max(model.default_steps for model in self._models)

    @property
    def fewest_steps(self) -> float:
        return max(model.fewest_steps for model in self._models)

    def period_steps(self, lengths: Array, horizon: float) -> Array:
        first, second = (model.period_steps(lengths, horizon) for model in self._models)
        return np.maximum(first, second)

    def _join(self, scheme: Scheme) -> Joined:
        base, stock, _ = self._parts.values()
        drivers = Drivers(scheme, self.driver_correlation)
        whole, asset, away = base.add_updates(scheme, drivers, True)
        own = [len(base.driver_correlation) + driver for driver in (VOL_DRIVER, SPOT_DRIVER)]
        # Seen from home, a foreign driver drifts against its covariance with the exchange rate.
        drifts = [
            combine((-self.driver_correlation[SPOT_DRIVER, j], asset.step_vol))
            if self._abroad
            else {}
            for j in own
        ]
        second = stock.vol.diffuse(scheme, drivers.recast(own, drifts), stock.spot, True)
        scheme.keep(second.row)
        level = {second.row: 1.0, ONE: math.log(stock.spot) + stock.log_carry(scheme.grid)}
        account = (away if self._abroad else whole).log_discount
        return Joined(whole, asset, second, combine((1.0, level), (-1.0, account)))


class AssetPair(WithStock):
    """An asset, and a second underlying for products that watch one, such as BestOfStrategy.

    Products are written on the first. Its paths hold the other as ``paths["second"]``.

    Parameters
    ----------
    first : Equity or FX
    second : Equity
        A stock or a commodity, whose ``rates`` are the first's domestic rates.
    rho : float
        The correlation of the two assets. That of either volatility with the other asset is
        this times the volatility's own ``rho``.
    """

    first: Hybrid = field(Instance(Hybrid, "an Equity or an FX"))
    second: Equity = field(EQUITY)
    rho: float = field(CORRELATION, default=0.0)

    @property
    def _parts(self) -> dict[str, Any]:
        return self.field_values()

    @property
    def spot(self) -> float:
        return self.first.spot

    def log_carry(self, t: Any) -> Array:
        return self.first.log_carry(t)

    def simulate(self, scheme: Scheme) -> Observables:
        whole, _, stock, level = self._join(scheme)
        others = {
            **whole.others,
            "second": lambda record: np.exp(record.read(level)),
            "second_variance": stock.variance,
        }
        return replace(whole, others=others)
