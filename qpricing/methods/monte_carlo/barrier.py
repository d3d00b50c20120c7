"""Barrier options on any asset, with a Brownian bridge for crossings between the steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.reflection import reflects
from qpricing._numerics.scheme import Scheme
from qpricing.methods._shared.barriers import BarrierTerms
from qpricing.methods.monte_carlo import stakes
from qpricing.methods.monte_carlo.bridge import bridge_steps, discounting_steps, watch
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
        expiries = product.flat("expiry")
        self.european_prices: Array | None = None  # of the options without barriers, if known
        if isinstance(model, LognormalHybrid):
            terms = BarrierTerms(model, product)
            self.european_prices = terms.european * terms.unit
        steps_per_year = 0.0
        if self.method.steps_per_year is None and not self.has_exact_bridge():
            steps_per_year = bridge_steps(model, product.flat("barrier"), float(expiries.max()))
        if product.pays_at_hit:
            steps_per_year = max(steps_per_year, discounting_steps(model, float(expiries.max())))
        scheme = new_scheme(model, expiries, self.method, steps_per_year)
        self.dates = scheme.dates.searchsorted(expiries)
        return scheme

    def has_exact_bridge(self) -> bool:
        """Tell whether one step may span the time between two expiries."""
        return isinstance(self.model, LognormalHybrid) and reflects(self.model, self.product.expiry)

    def build(self, scheme: Scheme) -> Observables:
        observables, product = super().build(scheme), self.product
        levels, sides = product.flat("barrier"), product.sides
        self.rows = watch(scheme, self.model, observables, levels, sides, product.pays_at_hit)
        self.strikes = product.flat("strike")[:, None]
        self.signs = product.signs()[:, None]
        return observables

    def _european_payoffs(self, paths: Paths, batch: slice) -> Array:
        spot = paths.spot.T[self.dates[batch]]
        return np.maximum(self.signs[batch] * (spot - self.strikes[batch]), 0.0)

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        dates = self.dates[batch]
        europeans = self._european_payoffs(paths, batch).T
        survival = paths.record.values[dates, self.rows.survival[batch]].T
        settled = self.product.settle(europeans, europeans * survival, survival, batch)
        payoffs = settled.T * paths.discount.T[dates]
        if self.rows.paid is not None:
            paid = paths.record.values[dates, self.rows.paid[batch]]
            payoffs += self.product.hit_rebates[batch, None] * paid
        return payoffs

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        dates = self.dates[batch]
        controls = [martingale[dates] for martingale in self.martingales(paths)]
        if self.european_prices is not None:
            paid = self._european_payoffs(paths, batch) * paths.discount.T[dates]
            excess = (paid - self.european_prices[batch, None]) / self.model.spot
            sound = self.asset_is_sound[dates, None] | (self.signs[batch] < 0.0)  # a put is bounded
            controls.append(np.where(sound, excess, 0.0))
        return controls

    def unbounded(self) -> bool:
        capped = self.product.knocks_out & (self.product.sides > 0.0)
        return bool(((self.product.signs() > 0.0) & ~capped).any())

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiries, rebate = self.product.flat("expiry"), self.product.expiry_rebates
        strikes, signs = self.strikes[:, 0], self.signs[:, 0]
        discount = np.exp(self.model.log_discount(expiries))
        forward = self.model.forward_price(expiries)
        if self.european_prices is None:
            upper_bound = discount * (rebate + np.where(signs > 0.0, forward, strikes))
        else:
            upper_bound = discount * rebate + self.european_prices
        typical_payoff = stakes.of_barrier(forward, strikes, expiries)
        default_payoff = np.minimum(self.expected_defaults, 1.0)[self.dates] * strikes
        stake = discount * (rebate + typical_payoff + default_payoff)
        if self.product.pays_at_hit:  # random rates leave no bound on the discount factor at a hit
            upper_bound[self.product.hit_rebates > 0.0] = np.inf
            stake += self.product.hit_rebates * np.maximum(discount, 1.0)
        error = self.widened(error, stake * (expiries > 0.0))
        return super().result(value.clip(0.0, upper_bound), error, **details)


ENGINES = [simulation_engine(SimulatedAsset, (Barrier,), BarrierEstimator)]
