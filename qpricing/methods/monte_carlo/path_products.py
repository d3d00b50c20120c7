"""Any product with a payoff on paths, under an asset model."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing.methods.base import Rank
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import Periods
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import has_asset
from qpricing.products.base import PathProduct
from qpricing.products.forward_start import ForwardStart
from qpricing.products.paths import Paths
from qpricing.products.structured import (
    BestOfStrategy,
    Cliquet,
    CmsEquityMinimum,
    Diversification,
    PathPayoff,
)


class OwnDateEstimator(Estimator):
    """Controls each contract by the martingales at its own start and expiry, if it has them."""

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        names = [name for name in ("start", "expiry") if name in self.product.contract_fields()]
        if not names:
            return super().controls(paths, batch)
        last = len(paths.times) - 1
        dates = [paths.columns(self.product.flat(name)[batch]).clip(max=last) for name in names]
        return [control[date] for control in self.martingales(paths) for date in dates]


class PositiveEstimator(OwnDateEstimator):
    """For options and the structured products, which are worth at least their least payment."""

    def periods(self) -> Periods | None:
        product = self.product
        if isinstance(product, ForwardStart):
            return Periods(product.flat("start"), product.flat("expiry"))
        if isinstance(product, Cliquet):
            resets = product.reset_times(np.unique(product.expiry))
            return Periods(resets[:, :-1].ravel(), resets[:, 1:].ravel())
        return None

    def exposure(self) -> Any:
        """Return roughly what each contract gains if the asset doubles beyond its strike."""
        product = self.product
        if isinstance(product, ForwardStart):
            open_ = product.flat("start") < product.flat("expiry")
            return self.model.spot * np.minimum(product.flat("moneyness"), 20.0) * open_
        if isinstance(product, Diversification):
            unit = 1.0 if product.relative else self.model.spot
            asset = unit * abs(product.flat("asset_weight"))
            return np.clip(abs(product.flat("bond_weight")), asset, 20.0 * asset + 1.0)
        return 0.1

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        product = self.product
        expiry = product.flat("expiry")
        least = product.flat("min_coupon") if isinstance(product, Cliquet) else 0.0
        error = self.widened(error, 0.3 * np.minimum(np.sqrt(expiry), 2.0) * self.exposure())
        floor = least * np.exp(self.model.log_discount(expiry))
        return super().result(np.maximum(value, floor), error, **details)


def _serves(model: Any, product: Any) -> bool:
    return has_asset(model) or isinstance(product, PathPayoff)


POSITIVE = (ForwardStart, Cliquet, Diversification, BestOfStrategy, CmsEquityMinimum)

# They rank after the engines that were written for one model or product.
ENGINES = [
    simulation_engine(POSITIVE, has_asset, PositiveEstimator, Rank.SIMULATION + 4),
    simulation_engine((PathProduct,), _serves, OwnDateEstimator, Rank.SIMULATION + 5),
]
