"""Barrier options on any asset, with a Brownian bridge for crossings between the steps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import refuse_above
from qpricing._core.result import Result
from qpricing._kernels.passage_steps import Bridge
from qpricing.methods.closed_form.barrier import reflects
from qpricing.methods.closed_form.black_scholes import is_lognormal
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import has_asset
from qpricing.methods.passage.barriers import Vanillas
from qpricing.models.paths import Paths
from qpricing.models.scheme import Dynamics, Scheme
from qpricing.products.barrier import Barrier

_MOST_LEVELS = 20_000
_LOGNORMAL_STEPS, _OTHER_STEPS = 12.0, 100.0  # a year, by default


def watch(scheme: Scheme, model: Any, dynamics: Dynamics, levels: Array, sides: Array) -> Any:
    """Return, for each level, a kept row that holds the chance that a path has not touched it."""
    assert dynamics.log_spot is not None and dynamics.step_variance is not None
    distinct, which = np.unique(sides * np.maximum(levels, 1e-300), return_inverse=True)
    refuse_above("the number of distinct barriers in a simulation", len(distinct), _MOST_LEVELS)
    logs, sides, start = np.log(abs(distinct)), np.sign(distinct), math.log(model._spot)
    after = {row: w[1:] if np.ndim(w) else w for row, w in dynamics.log_spot.items()}
    current, variance = scheme.materialise(after), scheme.materialise(dynamics.step_variance)
    (previous,) = scheme.rows(start)
    rows = scheme.rows(*(1.0 * (distinct > sides * model._spot)))
    elasticity = getattr(model, "elasticity", 0.0)
    scheme.add(Bridge(current, previous, variance, rows[0], logs, sides, elasticity))
    scheme.keep(*rows)
    return np.array([scheme.kept[row] for row in rows])[which]


def is_bubble(model: Any, product: Any = None) -> bool:
    """Tell whether the discounted asset falls short of being a martingale, and so of a control."""
    return getattr(model, "elasticity", 0.0) > 0.0


class BarrierEstimator(Estimator):
    """Weighs each path's payoff by its chance of not having touched the barrier."""

    def new_scheme(self) -> Scheme:
        model, product = self.model, self.product
        self.plain = Vanillas(model, product) if is_lognormal(model) else None
        wanted = _OTHER_STEPS if self.plain is None else _LOGNORMAL_STEPS
        expiries = product._flat("expiry")
        scheme = new_scheme(
            model, expiries, self.method, 0.0 if reflects(model, product) else wanted
        )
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
        found = [] if is_bubble(self.model) else [m[dates] for m in self.martingales(paths)]
        if self.plain is not None:
            known = (self.plain.value * self.plain.unit)[batch, None]
            paid = self._vanillas(paths, batch) * paths.discount.T[dates]
            found.append((paid - known) / self.model._spot)
        return found

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiries, rebate = self.product._flat("expiry"), self.product._flat("rebate")
        discount, strikes = np.exp(self.model._log_discount(expiries)), self.strikes[:, 0]
        forward = self.model._forward(expiries)
        most = discount * (rebate + np.where(self.signs[:, 0] > 0.0, forward, strikes))
        if self.plain is not None:
            most = discount * rebate + self.plain.value * self.plain.unit
        # What no path shows may still have a probability of about one over their number.
        stake = rebate + 0.25 * np.maximum(forward, strikes) * np.minimum(np.sqrt(expiries), 1.0)
        unseen = discount * stake * (expiries > 0.0) / details["paths"]
        return super().result(value.clip(0.0, most), np.hypot(error, unseen), **details)


ENGINES = [simulation_engine((Barrier,), has_asset, BarrierEstimator)]
