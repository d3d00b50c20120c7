"""Default swaps by simulation."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import MAX_STORED, refuse_above
from qpricing._core.result import Result
from qpricing.methods.monte_carlo.bridge import bridge_steps, watch
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.passage import swaps
from qpricing.methods.passage.mesh import Mesh
from qpricing.models.paths import Paths
from qpricing.models.scheme import Dynamics, Scheme
from qpricing.products.default_swaps import DefaultSwap, Schedule


class SwapEstimator(Estimator):
    """Estimates each swap's value and three legs, all linear in its survival at the dates."""

    def new_scheme(self) -> Scheme:
        model, product = self.model, self.product
        swaps.check_triggers(model, product)
        self.schedule = Schedule.of(product._flat("maturity"), product._flat("frequency"))
        ends, first = self.schedule.ends, swaps.onset(model, float(product._triggers.max()))
        mesh = Mesh(float(ends.max()), model._knots, min(first, float(ends.min())), 12.0)
        density = self.method.steps_per_year or bridge_steps(model, product._triggers, ends.max())
        # Where theta brings the maturities nearer, the dates that they pass are left behind them.
        dates = np.concatenate([as_before("mesh", mesh.times(4)), ends])
        return new_scheme(model, dates, self.method._with(steps_per_year=density))

    def build(self, scheme: Scheme) -> Dynamics:
        dynamics, product, t = super().build(scheme), self.product, scheme.dates
        refuse_above("swaps x dates in a simulation", product._size * len(t), MAX_STORED / 50)
        self.rows = watch(scheme, self.model, dynamics, product._triggers, -np.ones(product._size))
        maturity, frequency = (product._flat(name)[:, None] for name in ("maturity", "frequency"))
        # An event between two dates is taken to fall halfway.
        middles, live = 0.5 * (t[1:] + t[:-1]), t[1:] <= maturity
        begun = np.floor(middles * frequency) / frequency
        paid = self.model.discount(middles) * live
        legs = np.zeros((4, product._size, len(t)))
        for leg, amounts in ((0, paid), (2, paid * (middles - begun))):
            legs[leg] = np.diff(amounts, prepend=0.0, append=0.0)
        due = (t[1:] == maturity) | (np.diff(begun, append=np.inf) > 0.0)
        legs[1, :, 1:] = (live & due) * (t[1:] - begun) * self.model.discount(t[1:])
        legs[3] = (1.0 - product._flat("recovery"))[:, None] * legs[0]
        legs[3] -= product._flat("spread")[:, None] * (legs[1] + legs[2])
        self.weights = legs.reshape(self.size, len(t))
        return dynamics

    @property
    def size(self) -> int:
        return 4 * self.product._size

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        rows, weights = np.tile(self.rows, 4)[batch], self.weights[batch]
        found = np.empty((len(rows), len(paths)))
        for row in np.unique(rows):
            found[rows == row] = weights[rows == row] @ paths._record.values[:, row]
        return found

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        if not self.trusted[-1]:
            return []
        assert self.dynamics.log_spot is not None
        (row,) = self.dynamics.log_spot
        return [np.exp(paths._record[row][-1]) / self.model._forward(paths.times[-1]) - 1.0]

    def unbounded(self) -> bool:
        return False

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        value, figures = swaps.details(self.product, np.maximum(value.reshape(4, -1)[:3], 0.0))
        error = self.widened(error[-len(value) :], 1.0 - self.product._flat("recovery"))
        return super().result(value, error, **figures, **details)


ENGINES = [simulation_engine((DefaultSwap,), swaps.is_defaultable, SwapEstimator)]
