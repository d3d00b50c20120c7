"""Products on a quanto, whose own forward is unknown and so can neither control nor bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._core.spec import derived
from qpricing.methods.base import Rank
from qpricing.methods.monte_carlo.barrier import BarrierEstimator
from qpricing.methods.monte_carlo.controls import Mask
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.path_products import (
    POSITIVE,
    OwnDateEstimator,
    PositiveEstimator,
)
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import VanillaEstimator
from qpricing.models.assets.foreign_equity import ForeignEquity
from qpricing.products.barrier import Barrier
from qpricing.products.base import PathProduct
from qpricing.products.paths import Paths
from qpricing.products.vanilla import Digital, European


class _Quanto(Estimator):
    """Controls by the discount factor, the foreign bond and the converted stock."""

    def martingales(self, paths: Paths) -> list[Array]:
        model, dates, discount = self.model, paths.times, paths.discount.T
        cash = discount * paths["fx"].T / model.fx.spot
        stock = cash * paths.spot.T / model.equity.spot
        terms = (
            (discount, model.log_discount(dates), True),
            (cash, model.fx.log_carry(dates), self.trusted_fx[:, None]),
            (stock, model.equity.log_carry(dates), self.trusted[:, None]),
        )
        return [
            np.where(sound, value / np.exp(log_mean)[:, None] - 1.0, 0.0)
            for value, log_mean, sound in terms
        ]

    @derived
    def trusted_fx(self) -> Mask:
        """Whether the foreign bond is a sound control at each date."""
        return self.sound(self.model.fx)


class QuantoEstimator(_Quanto, OwnDateEstimator):
    """Values any PathProduct on a quanto."""


class QuantoPositiveEstimator(_Quanto, PositiveEstimator):
    """Values forward-start options and the structured products on a quanto."""


class QuantoVanillaEstimator(_Quanto, VanillaEstimator):
    """Values European and digital options on a quanto."""

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiries, group, strikes, signs, _ = self.product.chain
        discount = np.exp(self.model.log_discount(expiries))[group]
        if isinstance(self.product, Digital):
            high = stake = discount
        else:
            high = np.where(signs > 0.0, np.inf, discount * strikes)
            stake = 0.25 * discount * np.minimum(strikes, self.model.spot)
        error = self.widened(error, stake * (expiries[group] > 0.0))
        return Estimator.result(self, value.clip(0.0, high), error, **details)


class QuantoBarrierEstimator(_Quanto, BarrierEstimator):
    """Values barrier options on a quanto."""

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiries = self.product.flat("expiry")
        stake = self.product.flat("rebate") + 0.25 * self.model.spot
        error = self.widened(error, stake * np.minimum(np.sqrt(expiries), 1.0))
        return Estimator.result(self, value.clip(min=0.0), error, **details)


def _is_quanto(model: Any, product: Any) -> bool:
    return isinstance(model, ForeignEquity) and model.quanto


ENGINES = [
    simulation_engine((European, Digital), _is_quanto, QuantoVanillaEstimator, Rank.SIMULATION - 1),
    simulation_engine((Barrier,), _is_quanto, QuantoBarrierEstimator, Rank.SIMULATION - 1),
    simulation_engine(POSITIVE, _is_quanto, QuantoPositiveEstimator, Rank.SIMULATION + 2),
    simulation_engine((PathProduct,), _is_quanto, QuantoEstimator, Rank.SIMULATION + 3),
]
