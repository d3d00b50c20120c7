"""Barrier options on any asset, with a Brownian bridge for crossings between the steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.gaussian import reflects
from qpricing._numerics.scheme import Scheme
from qpricing.methods._shared.barriers import Vanillas
from qpricing.methods.monte_carlo.bridge import bridge_steps, watch
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import Asset
from qpricing.models.protocols import LognormalHybrid, SimulatedAsset
from qpricing.products.barrier import Barrier
from qpricing.products.paths import Observables, Paths


class BarrierEstimator(Estimator[Asset, Barrier]):
    """Weighs each path's payoff by its chance of not having touched the barrier."""

    def new_scheme(self) -> Scheme:
        model, product = self.model, self.product
        self.plain = Vanillas(model, product) if isinstance(model, LognormalHybrid) else None
        expiries, wanted = product.flat("expiry"), 0.0
        exact = isinstance(model, LognormalHybrid) and reflects(model, product.expiry)
        if self.method.steps_per_year is None and not exact:
            wanted = bridge_steps(model, product.flat("barrier"), float(expiries.max()))
        scheme = new_scheme(model, expiries, self.method, wanted)
        self.dates = scheme.dates.searchsorted(expiries)
        return scheme

    def build(self, scheme: Scheme) -> Observables:
        observables, product = super().build(scheme), self.product
        self.rows = watch(scheme, self.model, observables, product.flat("barrier"), product.sides)
        self.strikes, self.signs = product.flat("strike")[:, None], product.signs()[:, None]
        return observables

    def _vanillas(self, paths: Paths, batch: slice) -> Array:
        spot = paths.spot.T[self.dates[batch]]
        return np.maximum(self.signs[batch] * (spot - self.strikes[batch]), 0.0)

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        dates, vanillas = self.dates[batch], self._vanillas(paths, batch).T
        alive = paths.record.values[dates, self.rows[batch]].T
        settled = self.product.settle(vanillas, vanillas * alive, alive, batch)
        return settled.T * paths.discount.T[dates]

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        dates = self.dates[batch]
        found = [martingale[dates] for martingale in self.martingales(paths)]
        if self.plain is not None:
            known = (self.plain.value * self.plain.unit)[batch, None]
            paid = self._vanillas(paths, batch) * paths.discount.T[dates]
            sound = self.trusted[dates, None] | (self.signs[batch] < 0.0)  # a put is bounded
            found.append(np.where(sound, (paid - known) / self.model.spot, 0.0))
        return found

    def unbounded(self) -> bool:
        capped = self.product.knocks_out & (self.product.sides > 0.0)
        return bool(((self.product.signs() > 0.0) & ~capped).any())

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiries, rebate = self.product.flat("expiry"), self.product.flat("rebate")
        discount, strikes = np.exp(self.model.log_discount(expiries)), self.strikes[:, 0]
        forward = self.model.forward_price(expiries)
        most = discount * (rebate + np.where(self.signs[:, 0] > 0.0, forward, strikes))
        if self.plain is not None:
            most = discount * rebate + self.plain.value * self.plain.unit
        stake = rebate + 0.25 * np.maximum(forward, strikes) * np.minimum(np.sqrt(expiries), 1.0)
        stake = stake + np.minimum(self.defaults, 1.0)[self.dates] * strikes
        error = self.widened(error, discount * stake * (expiries > 0.0))
        return super().result(value.clip(0.0, most), error, **details)


ENGINES = [simulation_engine(SimulatedAsset, (Barrier,), BarrierEstimator)]
