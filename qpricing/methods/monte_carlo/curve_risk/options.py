"""The slopes of European, digital and Asian options in the logs of the asset, path by path."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.options import formulas
from qpricing._kernels.simulation import payoffs
from qpricing._numerics.richardson import correction
from qpricing._numerics.scheme import Record
from qpricing.methods.monte_carlo.curve_risk.sampler import (
    Job,
    Sampler,
    Samples,
    ShiftedHybrid,
    outer,
)
from qpricing.methods.monte_carlo.lognormal import ProxyEstimator
from qpricing.methods.monte_carlo.path_products import PositiveEstimator
from qpricing.methods.monte_carlo.vanilla import ParityEstimator
from qpricing.models.protocols import SimulatedLocalVol
from qpricing.products.asian import Asian
from qpricing.products.paths import Paths
from qpricing.products.vanilla import Digital, Option

_DIGITAL_STEP = 0.2  # deviations, at which its bias is about the noise of 100,000 paths


def black_legs(forwards: Array, deviations: Array, signs: Array, strikes: Array) -> Array:
    """Return the forward values of the asset and of 1, if each is paid only in the money."""
    chances = formulas.prices("digital", forwards, strikes, deviations, signs)
    options = formulas.prices("black", forwards, strikes, deviations, signs)
    return np.array([signs * options + strikes * chances, chances])


class OptionSampler(Sampler[Option]):
    """An option feels the shifts at its expiry alone. A digital is differenced in its strike."""

    def __init__(self, job: Job[Option]) -> None:
        super().__init__(job)
        model = job.model
        self.estimator: ParityEstimator[ShiftedHybrid] | ProxyEstimator
        if isinstance(model, SimulatedLocalVol):
            self.estimator = ProxyEstimator(model, job.product, job.method)
        else:
            self.estimator = ParityEstimator(model, job.product, job.method)
        self.scheme = self.estimator.scheme
        expiries, self.dates, self.strikes, self.signs, _ = self.estimator.product.chain
        self.spot_shifts, self.discount_shifts = job.shifts.of_logs(expiries)
        self.discounts = np.exp(model.log_discount(expiries))[self.dates]
        self.assets = model.spot * np.exp(model.log_carry(expiries))[self.dates]
        self.is_digital = isinstance(job.product, Digital)

    @property
    def contract_numbers(self) -> float:
        return 0.0

    def _figures(self, legs: Callable[[Array], Array], batch: slice) -> Array:
        """Return the price, its slope in the log of the asset, and that slope's correction."""
        strikes, signs = self.strikes[batch], self.signs[batch, None]
        asset, cash = legs(strikes)
        if not self.is_digital:
            return np.array([signs * (asset - strikes[:, None] * cash), signs * asset, 0.0 * cash])

        def quotient(steps: Array) -> Array:
            up, down = (legs(strikes * np.exp(-side * steps))[1] for side in (1.0, -1.0))
            return (up - down) / (2.0 * steps[:, None])

        steps = _DIGITAL_STEP * self.job.deviations[batch]
        fine = quotient(steps)
        added = correction(fine, quotient(2.0 * steps), ratio=2.0, power=2.0)
        return np.array([cash, fine + added, added])

    def _on_paths(self, spot: Array, discount: Array, batch: slice) -> Array:
        terms = spot * discount, discount, self.dates[batch], self.signs[batch], self.group
        return self._figures(partial(payoffs.paid_legs, *terms), batch)

    def _proxy_controls(self, proxy: ProxyEstimator, paths: Paths, batch: slice) -> Array:
        """Return the lognormal proxy's price and slope, less their known means."""
        terms = proxy.forwards[batch], proxy.deviations[batch], self.signs[batch]

        def known_legs(strikes: Array) -> Array:
            return (self.discounts[batch] * black_legs(*terms, strikes))[..., None]

        sampled = self._on_paths(paths["proxy"].T, paths.discount.T, batch)
        unit = 1.0 if self.is_digital else self.job.model.spot
        return (sampled - self._figures(known_legs, batch))[:2] * (proxy.usable[batch] / unit)

    def samples(self, record: Record, batch: slice) -> Samples:
        estimator, dates = self.estimator, self.dates[batch]
        paths = Paths(estimator.observables, record)
        prices, slopes, added = self._on_paths(paths.spot.T, paths.discount.T, batch)
        by_parity = estimator.by_parity[batch]
        prices += (by_parity * (self.assets - self.strikes * self.discounts)[batch])[:, None]
        slopes += (by_parity * self.assets[batch])[:, None]

        controls = [self.means(martingale)[dates] for martingale in estimator.martingales(paths)]
        if isinstance(estimator, ProxyEstimator) and estimator.controlled:
            controls.extend(self._proxy_controls(estimator, paths, batch))
        spot_shifts = self.spot_shifts[:, dates]
        slopes = outer(spot_shifts, slopes) + outer(self.discount_shifts[:, dates], prices)
        corrections = outer(spot_shifts, added) if self.is_digital else None
        return Samples(prices, slopes, controls, corrections)


class AsianSampler(Sampler[Asian]):
    """In the money, each fixing's log moves the average by that fixing's share of it."""

    def __init__(self, job: Job[Asian]) -> None:
        super().__init__(job)
        self.estimator = PositiveEstimator(job.model, job.product, job.method)
        self.scheme = self.estimator.scheme
        spot, discount = job.shifts.of_logs(np.array(job.product.times))
        self.fixing_shifts, self.discount_shifts = spot / spot.shape[1], discount[:, -1:]

    def samples(self, record: Record, batch: slice) -> Samples:
        product, paths = self.job.product, Paths(self.estimator.observables, record)
        columns = paths.columns(np.array(product.times))
        paid = self.estimator.payoffs(paths, batch)
        prices = self.means(paid)
        weights = (paid > 0.0) * (product.signs()[batch, None] * paths.discount.T[columns[-1]])
        by_fixing = self.mean_products(weights, paths.spot.T)[:, columns]

        # Every fixing has the same share of a geometric average.
        is_geometric = product.is_geometric[batch]
        averages = prices + product.flat("strike")[batch, None] * self.means(weights)
        by_fixing[is_geometric] = averages[is_geometric, None]

        slopes = self.fixing_shifts @ by_fixing + outer(self.discount_shifts, prices)
        controls = [self.means(control) for control in self.estimator.controls(paths, batch)]
        return Samples(prices, slopes, controls)
