"""Estimators of European and digital options that lean on Black's formula."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.spec import derived
from qpricing._core.stopping import checkpoint
from qpricing._kernels.options import formulas
from qpricing._kernels.simulation import payoffs
from qpricing._kernels.simulation.black_samples import black_samples
from qpricing._laws.cir_hybrid import spot_correlation
from qpricing._laws.forward_vol import black_variance
from qpricing._numerics.scheme import ONE, Record, Scheme, combine
from qpricing.methods._shared.conditions import has_one_rate
from qpricing.methods.base import Rank
from qpricing.methods.monte_carlo import controls
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.vanilla import Asset, ParityEstimator
from qpricing.models.piecewise import Piecewise, integral_of, value_at
from qpricing.models.protocols import (
    GaussianHybrid,
    LognormalHybrid,
    SimulatedAsset,
    SimulatedLocalVol,
    SimulatedLognormalCir,
)
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.local_base import LIMIT
from qpricing.products.paths import Observables, Paths
from qpricing.products.vanilla import Digital, Option

_BATCH = 64  # options whose samples are held at once
_TELLING = 0.25  # the share of the paths beyond a strike that carry most of the option's value


class _Paths(Paths):
    @derived
    def proxy(self) -> Array:
        """The lognormal twin of the spot."""
        return self["proxy"]


class _BlackEstimator(ParityEstimator[Asset]):
    """Sums rows of samples for each option: any controls of its own, then its value."""

    @derived
    def signs(self) -> Array:
        """1 for each option that is simulated as a call, and -1 for a put."""
        return self.product.chain.signs

    def samples(self, paths: _Paths, date: int, chosen: Indices) -> list[Array]:
        """Return arrays (option, sample) for some options that expire at one date."""
        raise NotImplementedError

    def values(self, spot: Array, cash: Array, sd: float, chosen: Indices) -> Array:
        """Return Black's values for a forward and a discount factor on each path."""
        terms = self.product.chain.strikes[chosen], self.signs[chosen]
        settings = isinstance(self.product, Digital), self.method.antithetic
        return black_samples(spot, cash, sd, *terms, *settings)

    def sums(self, record: Record) -> Array:
        paths, group = _Paths(self.observables, record), self.product.chain.group
        basis = self.basis(self.martingales(paths) if self.method.control else [], *record.shape)
        shared, parts = payoffs.gram(basis, basis), []
        for date in range(len(basis)):
            checkpoint()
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


class ConditionalEstimator(_BlackEstimator[SimulatedLognormalCir]):
    """Simulates the CIR rate alone: given its path, the asset is lognormal (Antonelli's (10))."""

    def build(self, scheme: Scheme) -> Observables:
        model, rho, shock = self.model, spot_correlation(self.model), scheme.normal()
        rates = model.domestic_rates.evolve_on(scheme, shock, rho != 0.0)
        load = rho * value_at(model.vol.deterministic_vol, scheme.grid[1:] - 0.5 * scheme.steps)
        load = load * np.sqrt(scheme.steps)
        (row,) = scheme.rows(0.0)
        scheme.assign({row: {row: 1.0, shock: load, ONE: -0.5 * load**2}})
        scheme.keep(row)
        self.sd = np.sqrt(
            (1.0 - rho**2) * integral_of(model.vol.deterministic_vol, scheme.dates, 2.0)
        )
        own = {row: 1.0, ONE: math.log(model.spot) + model.log_carry(scheme.grid)}
        return replace(rates, log_spot=combine((1.0, own), (-1.0, rates.log_discount)))

    def samples(self, paths: _Paths, date: int, chosen: Indices) -> list[Array]:
        return [self.values(paths.spot.T[date], paths.discount.T[date], self.sd[date], chosen)]


class ProxyEstimator(_BlackEstimator[SimulatedLocalVol]):
    """Controls a local volatility by the lognormal model with its value at the spot."""

    def build(self, scheme: Scheme) -> Observables:
        model, horizon = self.model, float(scheme.grid[-1])
        observables = model.simulate(scheme)
        distances = 5.0 * math.sqrt(horizon) * np.array([-1.0, 1.0])
        low, high = model.vol.reach(model.spot, horizon, distances, LIMIT) if horizon else (0, 0)
        self.absorbing = as_before("absorbing", low <= -LIMIT and high < -0.75 * low)
        self.carry = np.exp(model.log_carry(scheme.dates))
        self.controlled = self.method.control and isinstance(model, GaussianHybrid)
        if self.controlled:
            t = scheme.grid[1:] - 0.5 * scheme.steps
            vols = model.vol.local_vol(model.spot, t, np.zeros(1)).clip(max=5.0)
            varies = vols.size and np.ptp(vols)
            sigma = Piecewise(times=scheme.grid[1:], values=vols) if varies else vols.max(initial=0)
            proxy = model.unchecked_copy(vol=BlackScholes(sigma=sigma))
            # The proxy asks for its normals in the same order, and is handed the same rows.
            twin: Any = copy.copy(scheme)
            twin.normal = iter([*scheme._normals]).__next__
            log_spot = proxy.simulate(twin).log_spot
            others = {"proxy": lambda record: np.exp(record.read(log_spot))}
            observables = replace(observables, others=others)
            self.set_means(proxy)
        return observables

    def set_means(self, proxy: SimulatedAsset) -> None:
        """Price the proxy's options, and note those that enough of its paths end either side of."""
        assert isinstance(proxy, LognormalHybrid)
        dates, group, strikes, _, _ = self.product.chain
        sd = np.sqrt(black_variance(proxy, proxy.vol.deterministic_vol, dates))[group]
        terms = proxy.forward_price(dates)[group], strikes, sd, self.signs
        chance = formulas.prices("digital", *terms)
        means = chance if isinstance(self.product, Digital) else formulas.prices("black", *terms)
        self.means = (means * np.exp(proxy.log_discount(dates))[group])[:, None]
        rarer = np.minimum(chance, 1.0 - chance) * (sd > 0.0)
        bounded = isinstance(self.product, Digital) | (self.signs < 0.0)
        thin = controls.thin(proxy, dates)[group] | bounded
        self.usable = (thin & controls.seen(_TELLING * rarer, self.method.paths))[:, None]

    def samples(self, paths: _Paths, date: int, chosen: Indices) -> list[Array]:
        cash, spot = paths.discount.T[date], paths.spot.T[date]
        if self.absorbing:
            spot = spot * (spot * cash > self.model.spot * math.exp(1.0 - LIMIT) * self.carry[date])
        own = self.values(spot, cash, 0.0, chosen)
        if not self.controlled:
            return [own]
        gap = self.values(paths.proxy.T[date], cash, 0.0, chosen)
        gap -= self.means[chosen]
        gap *= self.usable[chosen] / (1.0 if isinstance(self.product, Digital) else self.model.spot)
        return [gap, own]


ENGINES = [
    simulation_engine(
        SimulatedLognormalCir,
        (Option,),
        ConditionalEstimator,
        serves=has_one_rate,
        rank=Rank.SIMULATION - 1,
    ),
    simulation_engine(SimulatedLocalVol, (Option,), ProxyEstimator, rank=Rank.SIMULATION - 1),
]
