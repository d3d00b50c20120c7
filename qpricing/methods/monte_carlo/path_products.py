"""Any product with a payoff on paths, under an asset model."""

from __future__ import annotations

from typing import Any

from qpricing._core.arrays import Array
from qpricing.methods.base import Rank
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import has_asset
from qpricing.models.paths import Paths
from qpricing.products.base import PathProduct
from qpricing.products.structured import PathPayoff


class OwnDateEstimator(Estimator):
    """Controls each contract by the martingales at its own start and expiry, if it has them."""

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        names = [name for name in ("start", "expiry") if name in self.product._arrays()]
        if not names:
            return super().controls(paths, batch)
        last = len(paths.times) - 1
        dates = [paths._index(self.product._flat(name)[batch]).clip(max=last) for name in names]
        return [control[date] for control in self.martingales(paths) for date in dates]


def _serves(model: Any, product: Any) -> bool:
    return has_asset(model) or isinstance(product, PathPayoff)


# It ranks after the engines that were written for one product.
ENGINES = [simulation_engine((PathProduct,), _serves, OwnDateEstimator, Rank.SIMULATION + 5)]
