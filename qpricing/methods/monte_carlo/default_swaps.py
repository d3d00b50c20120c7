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
from qpricing.methods._shared import default_swaps as swaps
from qpricing.methods.monte_carlo.bridge import bridge_steps, watch
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap
from qpricing.products.paths import Observables, Paths
from qpricing.products.schedules import Schedule


class SwapEstimator(Estimator[HasJumpToDefault, DefaultSwap]):
    """Estimates each swap's value and three legs, all linear in its survival at the dates."""

    def new_scheme(self) -> Scheme:
        model, product = self.model, self.product
        swaps.check_triggers(model, product)
        self.schedule = Schedule.of(product.flat("maturity"), product.flat("frequency"))
        ends, first = self.schedule.ends, onset(model, float(product.triggers.max()))
        mesh = Mesh(float(ends.max()), model.knots, min(first, float(ends.min())), 12.0)
        density = self.method.steps_per_year or bridge_steps(model, product.triggers, ends.max())
        # Where theta brings the maturities nearer, the dates that they pass are left behind them.
        dates = np.concatenate([as_before("mesh", mesh.times(4)), ends])
        return new_scheme(model, dates, self.method.unchecked_copy(steps_per_year=density))

    def build(self, scheme: Scheme) -> Observables:
        observables, product, t = super().build(scheme), self.product, scheme.dates
        refuse_above("swaps x dates in a simulation", product.size * len(t), MAX_STORED / 50)
        self.rows = watch(scheme, self.model, observables, product.triggers, -np.ones(product.size))
        maturity, frequency = (product.flat(name)[:, None] for name in ("maturity", "frequency"))
        # An event between two dates is taken to fall halfway.
        middles, live = 0.5 * (t[1:] + t[:-1]), t[1:] <= maturity
        begun = np.floor(middles * frequency) / frequency
        paid = np.exp(self.model.log_discount(middles)) * live
        legs = np.zeros((4, product.size, len(t)))
        for leg, amounts in ((0, paid), (2, paid * (middles - begun))):
            legs[leg] = np.diff(amounts, prepend=0.0, append=0.0)
        due = (t[1:] == maturity) | (np.diff(begun, append=np.inf) > 0.0)
        legs[1, :, 1:] = (live & due) * (t[1:] - begun) * np.exp(self.model.log_discount(t[1:]))
        legs[3] = (1.0 - product.flat("recovery"))[:, None] * legs[0]
        legs[3] -= product.flat("spread")[:, None] * (legs[1] + legs[2])
        self.weights = legs.reshape(self.size, len(t))
        return observables

    @property
    def size(self) -> int:
        return 4 * self.product.size

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        rows, weights = np.tile(self.rows, 4)[batch], self.weights[batch]
        found = np.empty((len(rows), len(paths)))
        for row in np.unique(rows):
            found[rows == row] = weights[rows == row] @ paths.record.values[:, row]
        return found

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        if not self.trusted[-1]:
            return []
        assert self.observables.log_spot is not None
        (row,) = self.observables.log_spot
        return [np.exp(paths.record[row][-1]) / self.model.forward_price(paths.times[-1]) - 1.0]

    def unbounded(self) -> bool:
        return False

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        value, figures = swaps.details(self.product, np.maximum(value.reshape(4, -1)[:3], 0.0))
        error = self.widened(error[-len(value) :], 1.0 - self.product.flat("recovery"))
        return super().result(value, error, **figures, **details)


ENGINES = [simulation_engine(HasJumpToDefault, (DefaultSwap,), SwapEstimator)]
