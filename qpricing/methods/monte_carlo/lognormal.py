"""Estimators of European and digital options that lean on Black's formula."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels import formulas, payoffs
from qpricing._kernels.black_samples import black_samples
from qpricing.methods.base import Rank
from qpricing.methods.cir_hybrid import is_lognormal_cir, spot_correlation
from qpricing.methods.local_hybrid import is_local_gaussian
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import VanillaEstimator
from qpricing.models.assets.forward_vol import black_variance
from qpricing.models.paths import Paths
from qpricing.models.piecewise import Piecewise, integral_of, value_at
from qpricing.models.scheme import ONE, Dynamics, Record, Scheme, combine
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.products.vanilla import Digital, European


_BATCH = 64  # options whose samples are held at once


class _BlackEstimator(VanillaEstimator):
    """Sums rows of samples for each option: any controls of its own, then its value."""

    def samples(self, paths: Paths, date: int, chosen: Indices) -> list[Array]:
        """Return arrays (option, sample) for some options that expire at one date."""
        raise NotImplementedError

    def values(self, spot: Array, cash: Array, sd: float, chosen: Indices) -> Array:
        """Return Black's values for a forward and a discount factor on each path."""
        _, _, strikes, signs, _ = self.product._layout
        settings = isinstance(self.product, Digital), self.method.antithetic
        return black_samples(spot, cash, sd, strikes[chosen], signs[chosen], *settings)

    def sums(self, record: Record) -> Array:
        paths, group = Paths(self.dynamics, record), self.product._layout.group
        basis = self.basis(self.martingales(paths) if self.method.control else [], *record.shape)
        shared, parts = payoffs.gram(basis, basis), []
        for date in range(len(basis)):
            options = np.flatnonzero(group == date)
            for first in range(0, len(options), _BATCH):
                own = np.stack(self.samples(paths, date, options[first : first + _BATCH]), axis=1)
                across = payoffs.gram(own.reshape(1, -1, own.shape[2]), basis[date, None])
                across = across.reshape(*own.shape[:2], -1)
                corner = np.repeat(shared[date, None], len(own), axis=0)
                blocks = [[corner, across.swapaxes(1, 2)], [across, payoffs.gram(own, own)]]
                parts.append(np.block(blocks))
        sums = np.empty((len(group), *parts[0].shape[1:]))
        sums[group.argsort(kind="stable")] = np.concatenate(parts)
        return sums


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

    def samples(self, paths: Paths, date: int, chosen: Indices) -> list[Array]:
        return [self.values(paths.spot.T[date], paths.discount.T[date], self.sd[date], chosen)]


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
            proxy = model._with(vol=BlackScholes(sigma=sigma))
            # The proxy asks for its normals in the same order, and is handed the same rows.
            twin: Any = copy.copy(scheme)
            twin.normal = iter([*scheme._normals]).__next__
            log_spot = proxy._simulate(twin).log_spot
            others = {"proxy": lambda record: np.exp(record.read(log_spot))}
            dynamics = replace(dynamics, others=others)
            self.set_means(proxy)
        return dynamics

    def set_means(self, proxy: Any) -> None:
        """Price the proxy's options, and note those that enough of its paths end either side of."""
        dates, group, strikes, signs, _ = self.product._layout
        sd = np.sqrt(black_variance(proxy, proxy.vol.sigma, dates))[group]
        terms = proxy._forward(dates)[group], strikes, sd, signs
        chance = formulas.prices("digital", *terms)
        means = chance if isinstance(self.product, Digital) else formulas.prices("black", *terms)
        self.means = (means * np.exp(proxy._log_discount(dates))[group])[:, None]
        rarer = np.minimum(chance, 1.0 - chance) * (sd > 0.0)
        self.usable = (rarer * self.method.paths > 200.0)[:, None]

    def samples(self, paths: Paths, date: int, chosen: Indices) -> list[Array]:
        cash = paths.discount.T[date]
        own = self.values(paths.spot.T[date], cash, 0.0, chosen)
        if not self.method.control:
            return [own]
        gap = self.values(paths["proxy"].T[date], cash, 0.0, chosen)
        gap -= self.means[chosen]
        gap *= self.usable[chosen]
        return [gap, own]


ENGINES = [
    simulation_engine((European, Digital), serves, estimator, Rank.SIMULATION - 1)
    for serves, estimator in (
        (is_lognormal_cir, ConditionalEstimator),
        (is_local_gaussian, ProxyEstimator),
    )
]
