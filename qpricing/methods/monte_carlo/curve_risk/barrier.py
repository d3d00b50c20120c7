"""The slopes of barrier options in the log of the asset at every step, path by path.

A path's chance of no hit is a product of one smooth factor for each step, so it can be
differentiated although the option's payoff jumps.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices
from qpricing._core.blocks import groups
from qpricing._core.times import count_before, is_after
from qpricing._laws.forward_vol import black_variance
from qpricing._numerics.scheme import Record, Scheme
from qpricing.methods.monte_carlo.barrier import BarrierEstimator
from qpricing.methods.monte_carlo.curve_risk.options import black_legs
from qpricing.methods.monte_carlo.curve_risk.sampler import (
    Job,
    Sampler,
    Samples,
    ShiftedHybrid,
    outer,
)
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.barrier import Barrier
from qpricing.products.paths import Paths


class _OnKnots(BarrierEstimator[ShiftedHybrid]):
    """Its steps stop wherever a shift bends, since a bridge takes the drift to be constant."""

    def __init__(self, job: Job[Barrier]) -> None:
        self.knots = np.unique(job.shifts.knots)
        super().__init__(job.model, job.product, job.method)

    def has_exact_bridge(self) -> bool:
        return False

    def new_scheme(self) -> Scheme:
        usual = super().new_scheme()
        knots = self.knots[is_after(usual.grid[-1], self.knots)]
        knots = knots[is_after(usual.grid[count_before(usual.grid, knots)], knots)]
        grid = np.union1d(usual.grid, knots)
        return Scheme(grid, grid.searchsorted(usual.dates), usual.euler)


class BarrierSampler(Sampler[Barrier]):
    """Records every step. A rebate at the hit is discounted to the middle of its step."""

    def __init__(self, job: Job[Barrier]) -> None:
        super().__init__(job)
        model, product = job.model, job.product
        self.estimator = estimator = _OnKnots(job)
        self.crossings = estimator.rows.crossings
        estimator.scheme.keep(self.crossings.log_spot, self.crossings.variance)
        self.scheme = estimator.scheme.at_every_step()
        self.ends = estimator.scheme.marks[estimator.dates]
        self.spot_shifts, self.discount_shifts = job.shifts.of_logs(self.scheme.grid)

        self.european_slopes: Array | None = None  # of the options without barriers, if known
        if isinstance(model, LognormalHybrid):
            expiries, signs = product.flat("expiry"), product.signs()
            deviations = np.sqrt(black_variance(model, model.vol.deterministic_vol, expiries))
            legs = black_legs(
                model.forward_price(expiries), deviations, signs, product.flat("strike")
            )
            self.european_slopes = signs * legs[0] * np.exp(model.log_discount(expiries))

    @property
    def contract_numbers(self) -> float:
        return 1.0 + len(self.scheme.grid) / self.group

    def samples(self, record: Record, batch: slice) -> Samples:
        estimator, product = self.estimator, self.job.product
        at_expiries = Record(estimator.scheme, record.values[estimator.scheme.marks])
        paths = Paths(estimator.observables, at_expiries)
        dates, ends, signs = estimator.dates[batch], self.ends[batch], estimator.signs[batch]
        spot, discount = paths.spot.T[dates], paths.discount.T[dates]
        survival = record.values[ends, estimator.rows.survival[batch]]

        def settled(europeans: Array, survival: Array) -> Array:
            paid = product.settle(europeans.T, (europeans * survival).T, survival.T, batch)
            return paid.T * discount

        # What is paid at expiry is linear in the European's payoff, and in the survival.
        europeans = np.maximum(signs * (spot - estimator.strikes[batch]), 0.0)
        gains = (europeans > 0.0) * signs * spot
        paid = settled(europeans, survival)
        by_spot = self.means(settled(europeans + gains, survival) - paid)
        slopes = outer(self.spot_shifts[:, ends], by_spot)
        slopes += outer(self.discount_shifts[:, ends], self.means(paid))

        by_survival = paid - settled(europeans, 0.0 * survival)
        for alike in groups(estimator.rows.survival[batch]):
            slopes[alike] += self._through_hits(record, batch.start + alike, by_survival[alike])

        controls = [self.means(control) for control in estimator.controls(paths, batch)]
        if self.european_slopes is not None:
            excess = self.means(gains * discount) - self.european_slopes[batch, None]
            is_sound = estimator.asset_is_sound[dates, None] | (signs < 0.0)
            controls.append(excess * is_sound / self.job.model.spot)
        return Samples(self.means(estimator.payoffs(paths, batch)), slopes, controls)

    def _through_hits(self, record: Record, contracts: Indices, weights: Array) -> Floats:
        """Return what the hits of one level add, given the slopes in the log of its survival."""
        product, ends, first = self.job.product, self.ends[contracts], contracts[0]
        steps = int(ends.max())
        if not steps:
            return 0.0
        logs = record[self.crossings.log_spot][: steps + 1]
        logs[0] = math.log(self.job.model.spot)  # the row is set only by a step
        level, side = product.flat("barrier")[first], product.sides[first]
        variances = record.read({self.crossings.variance: 1.0})
        scores = self.crossings.slopes(logs, variances, level, side)
        is_open = (np.arange(steps) < ends[:, None])[..., None]

        def along(by_ends: list[Array]) -> Array:
            """Take slopes (contract, step, group) in the logs at each step's start and end."""
            starts, stops = self.spot_shifts[:, :steps], self.spot_shifts[:, 1 : steps + 1]
            return starts @ (by_ends[0] * is_open) + stops @ (by_ends[1] * is_open)

        rebates = product.hit_rebates[contracts, None]
        if not rebates.any():
            return along([self.mean_products(weights, score) for score in scores])

        # Surviving a step forgoes the rebate then, for the chance of one later.
        survival = record.values[: steps + 1, self.estimator.rows.survival[first]]
        log_discount = record.read(self.estimator.observables.log_discount)[: steps + 1]
        discount = np.exp(0.5 * (log_discount[1:] + log_discount[:-1]))
        hits = (survival[:-1] - survival[1:]) * discount
        so_far = hits.cumsum(axis=0)
        weights = weights + rebates * so_far[ends - 1]
        forgone = so_far + survival[1:] * discount
        by_ends = [
            self.mean_products(weights, score) - rebates[..., None] * self.means(forgone * score)
            for score in scores
        ]
        shifts = 0.5 * (self.discount_shifts[:, :steps] + self.discount_shifts[:, 1 : steps + 1])
        return along(by_ends) + shifts @ (rebates[..., None] * is_open * self.means(hits))
