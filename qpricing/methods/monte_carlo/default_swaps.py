"""Default swaps by simulation."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import MAX_STORED, refuse_above
from qpricing._core.result import Result
from qpricing._laws.hitting.default import onset
from qpricing._numerics.mesh import Mesh
from qpricing._numerics.scheme import Scheme
from qpricing.methods._shared.default_swaps import (
    ACCRUAL,
    LEGS,
    PREMIUM,
    PROTECTION,
    check_triggers,
    value_and_details,
)
from qpricing.methods.monte_carlo.bridge import bridge_steps, watch
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.paths import Observables, Paths
from qpricing.products.schedules import Schedule

_VALUE = LEGS  # the row of a swap's value, which follows its legs for the sake of its error
_ESTIMATES = LEGS + 1  # for each swap
_CELLS, _LEVEL = 12.0, 4  # of the mesh of dates; more cost time, and place each event more finely
_MOST_SWAP_DATES = MAX_STORED / 50  # each has several weights, and temporaries that build them


def _survival_weights(model: HasJumpToDefault, product: DefaultSwap, t: Array) -> Array:
    """Return the weights on the survival that give each estimate, as (estimate, swap, date)."""
    maturity = product.flat("maturity")[:, None]
    frequency = product.flat("frequency")[:, None]
    ends = t[1:]
    live = ends <= maturity
    # An event between two dates is taken to fall halfway.
    middles = 0.5 * (ends + t[:-1])
    period_starts = np.floor(middles * frequency) / frequency
    protection = np.exp(model.log_discount(middles)) * live
    accrued = protection * (middles - period_starts)
    coupon_due = live & ((ends == maturity) | (np.diff(period_starts, append=np.inf) > 0.0))

    weights = np.zeros((_ESTIMATES, product.size, len(t)))
    # Summation by parts turns payments at the event into weights on the survival.
    weights[PROTECTION] = np.diff(protection, prepend=0.0, append=0.0)
    weights[ACCRUAL] = np.diff(accrued, prepend=0.0, append=0.0)
    weights[PREMIUM, :, 1:] = coupon_due * (ends - period_starts) * np.exp(model.log_discount(ends))
    weights[_VALUE] = (1.0 - product.flat("recovery"))[:, None] * weights[PROTECTION]
    weights[_VALUE] -= product.flat("spread")[:, None] * (weights[PREMIUM] + weights[ACCRUAL])
    return weights


class SwapEstimator(Estimator[HasJumpToDefault, DefaultSwap]):
    """Estimates each swap's three legs and value, all linear in its survival at the dates."""

    def new_scheme(self) -> Scheme:
        model, product = self.model, self.product
        check_triggers(model, product)
        ends = Schedule.of(product.flat("maturity"), product.flat("frequency")).ends
        horizon = ends.max()
        first = min(onset(model, float(product.triggers.max())), float(ends.min()))
        mesh = Mesh(float(horizon), model.knots, first, _CELLS)
        steps = self.method.steps_per_year or bridge_steps(model, product.triggers, horizon)
        # Where theta brings the maturities nearer, the dates that they pass are left behind them.
        dates = np.concatenate([as_before("mesh", mesh.times(_LEVEL)), ends])
        return new_scheme(model, dates, self.method.unchecked_copy(steps_per_year=steps))

    def build(self, scheme: Scheme) -> Observables:
        observables, product, t = super().build(scheme), self.product, scheme.dates
        refuse_above("swaps x dates in a simulation", product.size * len(t), _MOST_SWAP_DATES)
        below = -np.ones(product.size)
        self.rows = watch(scheme, self.model, observables, product.triggers, below).survival
        self.weights = _survival_weights(self.model, product, t).reshape(self.size, len(t))
        return observables

    @property
    def size(self) -> int:
        return _ESTIMATES * self.product.size

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        rows = np.tile(self.rows, _ESTIMATES)[batch]
        weights = self.weights[batch]
        payoffs = np.empty((len(rows), len(paths)))
        for row in np.unique(rows):
            own = rows == row
            payoffs[own] = weights[own] @ paths.record.values[:, row]
        return payoffs

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        if not self.asset_is_sound[-1]:
            return []
        assert self.observables.log_spot is not None
        (row,) = self.observables.log_spot
        return [np.exp(paths.record[row][-1]) / self.model.forward_price(paths.times[-1]) - 1.0]

    def unbounded(self) -> bool:
        return False

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        legs = np.maximum(value.reshape(_ESTIMATES, -1)[:LEGS], 0.0)
        value, swap_details = value_and_details(self.product, legs)
        loss = 1.0 - self.product.flat("recovery")
        error = self.widened(error.reshape(_ESTIMATES, -1)[_VALUE], loss)
        return super().result(value, error, **swap_details, **details)


ENGINES = [simulation_engine(HasJumpToDefault, (DefaultSwap,), SwapEstimator)]
