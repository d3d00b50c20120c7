"""Barrier options on any asset, with a Brownian bridge for crossings between the steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing.methods.closed_form.barrier import reflects
from qpricing.methods.closed_form.black_scholes import is_lognormal
from qpricing.methods.monte_carlo.bridge import bridge_steps, watch
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import has_asset
from qpricing.methods.passage.barriers import Vanillas
from qpricing.models.paths import Paths
from qpricing.models.scheme import Dynamics, Scheme
from qpricing.products.barrier import Barrier


class BarrierEstimator(Estimator):
    """Weighs each path's payoff by its chance of not having touched the barrier."""

    def new_scheme(self) -> Scheme:
        model, product = self.model, self.product
        self.plain = Vanillas(model, product) if is_lognormal(model) else None
        expiries, wanted = product._flat("expiry"), 0.0
        if self.method.steps_per_year is None and not reflects(model, product):
            wanted = bridge_steps(model, product._flat("barrier"), float(expiries.max()))
        scheme = new_scheme(model, expiries, self.method, wanted)
        self.dates = scheme.dates.searchsorted(expiries)
        return scheme

    def build(self, scheme: Scheme) -> Dynamics:
        dynamics, product = super().build(scheme), self.product
        self.rows = watch(scheme, self.model, dynamics, product._flat("barrier"), product._sides)
        self.strikes, self.signs = product._flat("strike")[:, None], product._signs()[:, None]
        return dynamics

    def _vanillas(self, paths: Paths, batch: slice) -> Array:
        spot = paths.spot.T[self.dates[batch]]
        return np.maximum(self.signs[batch] * (spot - self.strikes[batch]), 0.0)

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        dates, vanillas = self.dates[batch], self._vanillas(paths, batch).T
        alive = paths._record.values[dates, self.rows[batch]].T
        settled = self.product._settle(vanillas, vanillas * alive, alive, batch)
        return settled.T * paths.discount.T[dates]

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        dates = self.dates[batch]
        found = [martingale[dates] for martingale in self.martingales(paths)]
        if self.plain is not None:
            known = (self.plain.value * self.plain.unit)[batch, None]
            paid = self._vanillas(paths, batch) * paths.discount.T[dates]
            sound = self.trusted[dates, None] | (self.signs[batch] < 0.0)  # a put is bounded
            found.append(np.where(sound, (paid - known) / self.model._spot, 0.0))
        return found

    def unbounded(self) -> bool:
        capped = self.product._knocks_out & (self.product._sides > 0.0)
        return bool(((self.product._signs() > 0.0) & ~capped).any())

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiries, rebate = self.product._flat("expiry"), self.product._flat("rebate")
        discount, strikes = np.exp(self.model._log_discount(expiries)), self.strikes[:, 0]
        forward = self.model._forward(expiries)
        most = discount * (rebate + np.where(self.signs[:, 0] > 0.0, forward, strikes))
        if self.plain is not None:
            most = discount * rebate + self.plain.value * self.plain.unit
        stake = rebate + 0.25 * np.maximum(forward, strikes) * np.minimum(np.sqrt(expiries), 1.0)
        stake = stake + np.minimum(self.defaults, 1.0)[self.dates] * strikes
        error = self.widened(error, discount * stake * (expiries > 0.0))
        return super().result(value.clip(0.0, most), error, **details)


ENGINES = [simulation_engine((Barrier,), has_asset, BarrierEstimator)]
