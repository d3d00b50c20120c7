"""Slopes of any payoff on paths: it is valued again on the same ones, shifted.

A payoff that is continuous takes one very short step. One that may jump changes only on the paths
that a step takes across a jump, so it takes a long step each way. Twice that step, on some of the
paths, then removes most of the bias.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.stopping import checkpoint
from qpricing._numerics.richardson import correction
from qpricing._numerics.scheme import Record
from qpricing.methods.monte_carlo.chunks import ceil_divide
from qpricing.methods.monte_carlo.curve_risk.sampler import Job, Sampler, Samples, ShiftedHybrid
from qpricing.methods.monte_carlo.curve_risk.shifted_paths import DatedShifts, ShiftedPaths
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.path_products import POSITIVE, PathEstimator, PositiveEstimator
from qpricing.products.base import PathProduct, Product
from qpricing.products.paths import Paths

P = TypeVar("P", bound=Product)

# Of whatever a direction moves fastest.
_LONG_STEP = 0.15  # deviations; its bias is about the noise of 100,000 paths
_SHORT_STEP = 1e-7  # in its log; its bias and its rounding are alike, and far below any noise
_SHORT_ERROR = 2e-14  # of a payoff's change over that step, for both: twice the step's square
_LEAST_SPEED = 1.0  # per unit of a rate, for a direction that the probe did not feel
_CORRECTING = 4  # one group in so many takes the double step


class Revaluing(Sampler[P]):
    """A subclass says how some contracts are valued."""

    def __init__(self, job: Job[P], estimator: Estimator[ShiftedHybrid, P], jumps: bool) -> None:
        super().__init__(job)
        self.estimator, self.scheme, self.jumps = estimator, estimator.scheme, jumps
        self.shifts = DatedShifts(job.shifts, self.scheme.dates)
        with np.errstate(all="ignore"):
            paths = Paths(estimator.observables, estimator.probe())
            probe = ShiftedPaths(paths, self.shifts, len(paths), measured=jumps)
            self.valuer(probe, slice(0, job.product.size))()
        self.steps = (_LONG_STEP if jumps else _SHORT_STEP) / np.maximum(probe.speeds, _LEAST_SPEED)

    def valuer(self, paths: ShiftedPaths, batch: slice) -> Callable[[], Array]:
        """Given paths that have not yet moved, return what values them wherever they then are."""
        raise NotImplementedError

    def _quotients(self, paths: ShiftedPaths, batch: slice) -> tuple[Array, Array]:
        """Return the groups' prices, and their changes over a single step's length."""
        value = self.valuer(paths, batch)
        prices = self.means(value())

        def after(direction: int, step: float) -> Array:
            checkpoint()
            paths.move(direction, step)
            return self.means(value())

        slopes = np.zeros((len(prices), len(self.steps), prices.shape[1]))
        for direction in np.flatnonzero(paths.speeds).tolist():
            step = self.steps[direction]
            if self.jumps:
                change = 0.5 * (after(direction, step) - after(direction, -step))
            else:
                change = after(direction, step) - prices
            slopes[:, direction] = change / step
        return prices, slopes

    def samples(self, record: Record, batch: slice) -> Samples:
        size = record.shape[1]
        groups = size // self.group
        some = ceil_divide(groups, _CORRECTING) if self.jumps else 0
        if some:  # these groups come again at the end, for the double step
            again = record.values[..., : some * self.group]
            record = Record(self.scheme, np.concatenate([record.values, again], axis=-1))
        paths = Paths(self.estimator.observables, record)
        controls = [self.means(row)[..., :groups] for row in self.estimator.controls(paths, batch)]
        prices, quotients = self._quotients(ShiftedPaths(paths, self.shifts, size), batch)
        slopes, coarse = quotients[..., :groups], 0.5 * quotients[..., groups:]
        if not some:
            bounds = _SHORT_ERROR * (1.0 + abs(prices[:, None])) / self.steps[:, None]
            return Samples(prices, slopes, controls, bounds + _SHORT_STEP * abs(slopes))

        added = np.zeros_like(slopes)
        added[..., :some] = groups / some * correction(slopes[..., :some], coarse, 2.0, 2.0)
        return Samples(prices[:, :groups], slopes + added, controls, added)


class PayoffSampler(Revaluing[PathProduct]):
    """For a product with ``discounted_payoffs``."""

    def __init__(self, job: Job[PathProduct]) -> None:
        model, product, method = job.model, job.product, job.method
        kind = PositiveEstimator if isinstance(product, POSITIVE) else PathEstimator
        super().__init__(job, kind(model, product, method), product.payoff_may_jump)

    def valuer(self, paths: ShiftedPaths, batch: slice) -> Callable[[], Array]:
        return lambda: self.estimator.payoffs(paths, batch)
