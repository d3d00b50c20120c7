"""European and digital options: every strike and expiry from one set of paths."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._kernels.simulation import payoffs
from qpricing._numerics.scheme import Record, Scheme
from qpricing.methods.monte_carlo import controls
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import Periods, new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.models.protocols import SimulatedAsset
from qpricing.products.paths import Paths
from qpricing.products.vanilla import Digital, European, Option

Asset = TypeVar("Asset", bound=SimulatedAsset)


class VanillaEstimator(Estimator[Asset, Option]):
    """Controls each option by the discount factor and the discounted asset at its expiry."""

    def new_scheme(self) -> Scheme:
        expiries = self.product.chain.keys
        return new_scheme(self.model, expiries, self.method, periods=self.periods())

    def periods(self) -> Periods | None:
        """A digital feels the law near its strike as keenly as a capped return does."""
        expiries = self.product.chain.keys
        return Periods(0.0 * expiries, expiries) if isinstance(self.product, Digital) else None

    def unbounded(self) -> bool:
        return isinstance(self.product, European) and bool((self.product.signs() > 0.0).any())

    def sums(self, record: Record) -> Array:
        paths = Paths(self.observables, record)
        _, group, strikes, signs, _ = self.product.chain
        cash = paths.discount.T
        basis = self.basis(self.martingales(paths) if self.method.control else [], *record.shape)
        own = payoffs.option_sums(
            cash * paths.spot.T,
            cash,
            basis,
            group,
            strikes,
            signs,
            isinstance(self.product, Digital),
            self.method.antithetic,
        )
        sums = np.empty((*own.shape, own.shape[1]))
        sums[:, :-1, :-1] = payoffs.gram(basis, basis)[group]
        sums[:, -1] = sums[:, :, -1] = own
        return sums

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiries, group, strikes, signs, _ = self.product.chain
        discount = np.exp(self.model.log_discount(expiries))[group]
        asset, cash = discount * self.model.forward_price(expiries)[group], discount * strikes
        if isinstance(self.product, Digital):
            low, high, stake = 0.0 * discount, discount, discount
        else:
            low, high = np.maximum(signs * (asset - cash), 0.0), np.where(signs > 0.0, asset, cash)
            stake = 0.3 * np.minimum(20.0 * asset, cash) * np.minimum(np.sqrt(expiries), 2.0)[group]
        stake = np.maximum(stake, np.minimum(self.defaults, 1.0)[group] * np.minimum(high, cash))
        error = self.widened(error, stake * (expiries[group] > 0.0))
        return super().result(np.clip(value, low, high), error, **details)


class ParityEstimator(VanillaEstimator[Asset]):
    """Where the asset's variance cannot be sampled, calls come from puts, which are bounded."""

    def __init__(self, model: Asset, product: Option, method: MonteCarlo) -> None:
        expiries, group, _, signs, _ = product.chain
        fat = ~controls.thin(model, expiries)
        self.turned = fat[group] & (signs > 0.0) & isinstance(product, European)
        if self.turned.any():
            kinds = np.where(self.turned | (signs < 0.0), "put", "call")
            product = product.unchecked_copy(kind=kinds.reshape(product.shape))
        super().__init__(model, product, method)

    def unbounded(self) -> bool:
        return False

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        puts = super().result(value, error, **details)
        if not self.turned.any():
            return puts
        expiry, value = self.product.flat("expiry"), np.ravel(puts.value)
        swap = np.exp(self.model.log_discount(expiry)) * (
            self.model.forward_price(expiry) - self.product.flat("strike")
        )
        value = np.where(self.turned, np.maximum(value + swap, 0.0), value)
        return Estimator.result(self, value, np.ravel(puts.error), **details)


ENGINES = [simulation_engine(SimulatedAsset, (Option,), ParityEstimator)]
