"""Any product with a payoff on paths, under an asset model."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.result import Result
from qpricing._numerics.scheme import Scheme
from qpricing.methods.base import Rank
from qpricing.methods.monte_carlo import stakes
from qpricing.methods.monte_carlo.estimator import Estimator, M
from qpricing.methods.monte_carlo.grid import Periods, new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import Asset
from qpricing.models.protocols import HasPathPayoff, SimulatedAsset, SimulatedRates
from qpricing.products.asian import Asian
from qpricing.products.base import PathProduct
from qpricing.products.forward_start import ForwardStart
from qpricing.products.paths import Paths
from qpricing.products.structured import (
    BestOfStrategy,
    Cliquet,
    CmsEquityMinimum,
    Diversification,
)


class PathEstimator(Estimator[M, PathProduct]):
    """Values a product by its own payoff, controlled by the martingales at its own dates."""

    reads_dates_only = True

    def new_scheme(self) -> Scheme:
        dates = np.ravel(self.product.observation_times())
        if not dates.size:
            raise ValueError(
                f"{type(self.product).__name__} has no observation times; check a field by TIME, "
                "or define observation_times"
            )
        return new_scheme(self.model, dates, self.method, periods=self.periods())

    def periods(self) -> Periods | None:
        """Return the periods whose returns the steps must get right."""
        return Periods.between(self.product.observation_times())

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        count = batch.stop - batch.start
        contracts = self.product if count == self.size else self.product.take(batch)
        paid = contracts.discounted_payoffs(paths)
        if np.shape(paid) != (count, len(paths)):
            raise ValueError(
                f"{type(contracts).__name__}.discounted_payoffs must return an array (contract, "
                f"path) of shape {(count, len(paths))}, got shape {np.shape(paid)}"
            )
        return paid

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        own_times = self.product.control_times()
        if not own_times:
            return super().controls(paths, batch)
        last = len(paths.times) - 1
        dates = np.array([paths.columns(times[batch]) for times in own_times]).clip(max=last)
        used = np.unique(dates)
        places = used.searchsorted(dates)
        return [control[own] for control in self.martingales(paths, used) for own in places]

    def has_exploded_bond(self) -> bool:
        """The mean of n lognormal bonds errs by its own size at a log variance of log n."""
        if not self.model.explosion_rate:
            return False
        paths = Paths(self.observables, self.probe())
        longest = np.array([max(self.product.horizon, paths.times[-1])])
        return bool(np.log(paths.bonds_at(-1, longest)).var() > np.log(self.method.paths))


class PositiveEstimator(PathEstimator[Asset]):
    """For options and the structured products, which are worth at least their least payment."""

    def periods(self) -> Periods | None:
        product = self.product
        if isinstance(product, ForwardStart):
            return Periods(product.flat("start"), product.flat("expiry"))
        if isinstance(product, Cliquet):
            resets = product.reset_times(np.unique(product.expiry))
            return Periods(resets[:, :-1].ravel(), resets[:, 1:].ravel())
        return None

    def exposure(self) -> Floats:
        """Return roughly what each contract gains if the asset doubles beyond its strike."""
        product = self.product
        if isinstance(product, ForwardStart):
            return _forward_start_exposure(product, self.model.spot)
        if isinstance(product, Diversification):
            return _diversification_exposure(product, self.model.spot)
        if isinstance(product, Asian):
            return stakes.capped_strike(product.flat("strike"), self.model.spot)
        return stakes.RETURN_EXPOSURE

    def least_payment(self) -> Floats:
        """Return what each contract is sure to pay at its expiry."""
        return self.product.flat("min_coupon") if isinstance(self.product, Cliquet) else 0.0

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        expiry = (
            self.product.last_times
            if isinstance(self.product, Asian)
            else self.product.flat("expiry")
        )
        error = self.widened(error, stakes.of_exposure(self.exposure(), expiry))
        floor = self.least_payment() * np.exp(self.model.log_discount(expiry))
        return super().result(np.maximum(value, floor), error, **details)


def _forward_start_exposure(product: ForwardStart, spot: float) -> Array:
    """Return the strike at today's spot; an option that expires as it starts is certain."""
    strike = spot * stakes.capped_strike(product.flat("moneyness"), 1.0)
    return np.where(product.flat("start") < product.flat("expiry"), strike, 0.0)


def _diversification_exposure(product: Diversification, spot: float) -> Array:
    """Return the bond leg, which is the strike, kept within reach of the asset leg."""
    unit = 1.0 if product.relative else spot
    asset = unit * abs(product.flat("asset_weight"))
    farthest = stakes.FARTHEST_STRIKE * asset + 1.0
    return np.clip(abs(product.flat("bond_weight")), asset, farthest)


POSITIVE = (ForwardStart, Cliquet, Diversification, BestOfStrategy, CmsEquityMinimum, Asian)
"""The products of ``PositiveEstimator``."""


def _needs_no_asset(model: SimulatedRates, product: PathProduct) -> bool:
    return not product.needs_asset


# They rank after the engines that were written for one model or product.
ENGINES = [
    simulation_engine(SimulatedAsset, POSITIVE, PositiveEstimator, rank=Rank.SIMULATION + 4),
    simulation_engine(SimulatedAsset, (HasPathPayoff,), PathEstimator, rank=Rank.SIMULATION + 5),
    simulation_engine(
        SimulatedRates,
        (HasPathPayoff,),
        PathEstimator,
        serves=_needs_no_asset,
        rank=Rank.SIMULATION + 5,
    ),
]
