"""Swaps, and caps on an overnight rate: each pays on several dates, by the path's bank account."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.result import Result
from qpricing._numerics.floors import ROUNDING
from qpricing._numerics.scheme import Scheme
from qpricing.methods.monte_carlo import stakes
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.models.protocols import SimulatedRates
from qpricing.products.laid_caps import CompoundedCaplets
from qpricing.products.on_legs import LaidSwap
from qpricing.products.paths import Paths


def _rows(owners: Indices, batch: slice) -> slice:
    """Return the periods of a batch of contracts."""
    return slice(*owners.searchsorted([batch.start, batch.stop]))


class SwapEstimator(Estimator[SimulatedRates, LaidSwap]):
    """A floating payment is what 1 earns in the bank, so the swap is amounts on dates."""

    def new_scheme(self) -> Scheme:
        product, model = self.product, self.model
        legs = product.legs
        fixed, floating = legs.fixed, legs.floating
        long, short = legs.floating_bonds(legs.discounts(model), product.projecting(model))
        payments = [
            (fixed.swap, fixed.pay, -product.flat("rate")[fixed.swap] * fixed.accrual),
            (floating.swap, floating.pay, product.flat("spread")[floating.swap] * floating.accrual),
            (floating.swap, floating.start, long),
            (floating.swap, floating.end, -short),
        ]
        swap, time, amount = map(np.concatenate, zip(*payments, strict=True))
        used, column = np.unique(np.append(time, legs.starts), return_inverse=True)
        self.times = legs.aged_times[used]
        self.amounts = np.zeros((product.size, len(used)))
        np.add.at(self.amounts, (swap, column[: len(time)]), amount * product.flat("sign")[swap])
        return new_scheme(model, self.times, self.method)

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        return self.amounts[batch] @ paths.discount.T[paths.columns(self.times)]

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        legs = self.product.leg_values(self.model)
        error = error + ROUNDING * legs.gross
        return super().result(value, error, par_rate=legs.par_rate, annuity=legs.annuity, **details)


class CompoundedEstimator(Estimator[SimulatedRates, CompoundedCaplets]):
    """Each strip is controlled by the swap of its periods."""

    def new_scheme(self) -> Scheme:
        self.exchanges = self.product.exchanges(self.model)
        starts, ends, at_start, at_end, _ = self.exchanges
        discount = self.model.log_discount
        self.means = at_start * np.exp(discount(starts)) - at_end * np.exp(discount(ends))
        return new_scheme(self.model, np.append(starts, ends), self.method)

    def _gains(self, paths: Paths, batch: slice) -> tuple[Array, slice, Indices]:
        """Return the discounted exchanges (period, path), their rows, and each strip's first."""
        owner, number = self.product.caplet_index
        rows = _rows(owner, batch)
        starts, ends, at_start, at_end, _ = (column[rows] for column in self.exchanges)
        discount = paths.discount.T
        received = at_start[:, None] * discount[paths.columns(starts)]
        gains = received - at_end[:, None] * discount[paths.columns(ends)]
        return gains, rows, np.flatnonzero(number[rows] == 0)

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        gains, rows, firsts = self._gains(paths, batch)
        return np.add.reduceat(np.maximum(self.exchanges.signs[rows, None] * gains, 0.0), firsts)

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        gains, rows, firsts = self._gains(paths, batch)
        return [np.add.reduceat(gains - self.means[rows, None], firsts)]

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        starts, ends = self.exchanges[:2]
        stake = self.product.per_contract(stakes.of_duration(ends - starts, ends))
        return super().result(np.maximum(value, 0.0), self.widened(error, stake), **details)


ENGINES = [
    simulation_engine(SimulatedRates, (LaidSwap,), SwapEstimator),
    simulation_engine(SimulatedRates, (CompoundedCaplets,), CompoundedEstimator),
]
