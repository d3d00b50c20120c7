"""Estimators of European and digital options that lean on Black's formula."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.spec import derived
from qpricing._kernels import formulas
from qpricing.methods.base import Rank
from qpricing.methods.cir_hybrid import is_lognormal_cir, spot_correlation
from qpricing.methods.local_hybrid import is_local_gaussian
from qpricing.methods.monte_carlo.estimator import Estimator
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import VanillaEstimator
from qpricing.models.assets.forward_vol import black_variance
from qpricing.models.paths import Paths
from qpricing.models.piecewise import Piecewise, integral_of, value_at
from qpricing.models.scheme import ONE, Dynamics, Record, Scheme, combine
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.products.vanilla import Digital, European


class _BlackEstimator(VanillaEstimator):
    """Holds a row of samples for each option, as the general estimator does."""

    def sums(self, record: Record) -> Array:
        return Estimator.sums(self, record)

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        return [control[self.product._layout.group[batch]] for control in self.martingales(paths)]

    def values(self, spot: Array, cash: Array, sd: Array | None, batch: slice) -> Array:
        """Return Black's values, (option, path), or with no ``sd`` the discounted payoffs.

        The forward, the discount factor (both (date, path)) and ``sd`` run over the expiries.
        """
        _, group, strikes, signs, _ = self.product._layout
        dates, strike, sign = group[batch], strikes[batch, None], signs[batch, None]
        forward, digital = spot[dates], isinstance(self.product, Digital)
        if sd is not None and sd[dates].any():
            given = (np.repeat(x, spot.shape[1]) for x in (strike, sd[dates], sign))
            values = formulas.prices("digital" if digital else "black", forward.ravel(), *given)
            values, certain = values.reshape(forward.shape), sd[dates] == 0.0
            if digital and certain.any():
                values[certain] = ((forward > strike) == (sign > 0.0))[certain]
        elif digital:
            values = 1.0 * ((forward > strike) == (sign > 0.0))
        else:
            values = np.maximum(sign * (forward - strike), 0.0)
        values *= cash[dates]
        return values


class ConditionalEstimator(_BlackEstimator):
    """Simulates the CIR rate alone: given its path, the asset is lognormal (Antonelli's (10))."""

    def build(self, scheme: Scheme) -> Dynamics:
        model, rho, shock = self.model, spot_correlation(self.model), scheme.normal()
        rates = model._domestic._driven(scheme, shock, rho != 0.0)
        load = rho * value_at(model.vol.sigma, scheme.grid[1:] - 0.5 * scheme.steps)
        load = load * np.sqrt(scheme.steps)
        (row,) = scheme.rows(0.0)
        scheme.assign({row: {row: 1.0, shock: load, ONE: -0.5 * load**2}})
        scheme.keep(row)
        self.sd = np.sqrt((1.0 - rho**2) * integral_of(model.vol.sigma, scheme.dates, 2.0))
        own = {row: 1.0, ONE: math.log(model.spot) + model._log_carry(scheme.grid)}
        return replace(rates, log_spot=combine((1.0, own), (-1.0, rates.log_discount)))

    @property
    def work(self) -> int:
        return self.scheme.work + 30 * self.size

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        return self.values(paths.spot.T, paths.discount.T, self.sd, batch)


class ProxyEstimator(_BlackEstimator):
    """Controls a local volatility by the lognormal model with its value at the spot."""

    def build(self, scheme: Scheme) -> Dynamics:
        model = self.model
        dynamics = model._simulate(scheme)
        if self.method.control:
            t = scheme.grid[1:] - 0.5 * scheme.steps
            vols = model.vol._at(model.spot, t, np.zeros(1)).clip(max=5.0)
            varies = vols.size and np.ptp(vols)
            sigma = Piecewise(times=scheme.grid[1:], values=vols) if varies else vols.max(initial=0)
            self.proxy = model._with(vol=BlackScholes(sigma=sigma))
            # The proxy asks for its normals in the same order, and is handed the same rows.
            twin: Any = copy.copy(scheme)
            twin.normal = iter([*scheme._normals]).__next__
            self.proxy_spot = self.proxy._simulate(twin).log_spot
        return dynamics

    @derived
    def means(self) -> Array:
        """The proxy's prices."""
        proxy, dates = self.proxy, self.scheme.dates
        sd = np.sqrt(black_variance(proxy, proxy.vol.sigma, dates))
        cash = np.exp(proxy._log_discount(dates))
        return self.values(proxy._forward(dates)[:, None], cash[:, None], sd, slice(None))

    def payoffs(self, paths: Paths, batch: slice) -> Array:
        return self.values(paths.spot.T, paths.discount.T, None, batch)

    def controls(self, paths: Paths, batch: slice) -> list[Array]:
        spot = np.exp(paths._record.read(self.proxy_spot))
        gap = self.values(spot, paths.discount.T, None, batch) - self.means[batch]
        # Where too few of the proxy's paths pay, its sample says nothing of its mean.
        gap *= (self.reached[batch])[:, None]
        return [*super().controls(paths, batch), gap]

    @derived
    def reached(self) -> Array:
        """1 for the options with some dozens of the proxy's paths on each side of the strike."""
        proxy, (dates, group, strikes, signs, _) = self.proxy, self.product._layout
        sd = np.sqrt(black_variance(proxy, proxy.vol.sigma, dates))[group]
        chance = formulas.prices("digital", proxy._forward(dates)[group], strikes, sd, signs)
        return 1.0 * (np.minimum(chance, 1.0 - chance) * self.method.paths > 50.0) * (sd > 0.0)


ENGINES = [
    simulation_engine((European, Digital), serves, estimator, Rank.SIMULATION - 1)
    for serves, estimator in (
        (is_lognormal_cir, ConditionalEstimator),
        (is_local_gaussian, ProxyEstimator),
    )
]
