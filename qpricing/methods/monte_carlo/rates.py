"""Bond options, swaptions and caps: each is controlled by the flows that it is written on."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn
from qpricing._core.limits import MAX_STORED, refuse_above
from qpricing._core.result import Result
from qpricing._core.stopping import checkpoint
from qpricing._kernels.simulation.strip_sums import strip_sums
from qpricing._numerics.scheme import Record, Scheme
from qpricing.methods.base import Rank
from qpricing.methods.monte_carlo import controls
from qpricing.methods.monte_carlo.estimator import Estimator, M
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.models.protocols import SimulatedLognormalBonds, SimulatedRates
from qpricing.products.flows import RatesOption

_BONDS = 48  # that are valued at once, so that they stay in the cache


class RatesEstimator(Estimator[M, RatesOption]):
    """Reads the bonds at each expiry off the model's own risk-neutral paths."""

    def __init__(self, model: M, product: RatesOption, method: MonteCarlo) -> None:
        self.model, self.product, self.method = model, product, method
        self.flows = product.flows
        refuse_above(
            "the number of options in one simulation", len(self.flows.signs), MAX_STORED // 4096
        )
        self.values, self.schedules = self.flows.values(model), list(self.flows.schedules())
        # Options whose flows have tails too fat to regress on; parity turns them into puts.
        self.wild = np.zeros(len(self.flows.signs), dtype=bool)
        self.prepare()
        signs, means = self.flows.signs, self.flows.total(self.values)
        uses = method.control * np.array([~self.wild, self.wild & (signs > 0.0)])
        self.terms = np.column_stack([signs, means, *uses])
        self.firsts = np.append(
            0, product.per_contract(np.ones(len(signs), dtype=np.intp)).cumsum()
        )

    def prepare(self) -> None:
        """Build the scheme."""
        self.scheme = new_scheme(self.model, self.flows.expiries, self.method)
        self.observables = self.build(self.scheme)

    @property
    def work(self) -> int:
        return self.scheme.work + 24 * len(self.flows.signs)

    def underlying(self, record: Record) -> Array:
        """Return the discounted value of each option's flows at expiry, (option, path)."""
        flows, discount = self.flows, np.exp(record.read(self.observables.log_discount))
        values = np.empty((len(flows.signs), record.shape[1]))
        for options, index in self.schedules:
            date = int(self.scheme.dates.searchsorted(flows.expiries[options[0]]))
            bonds = partial(self._bonds, record, date, flows.times[index[0]], discount[date])
            values[options] = _weighted(flows.amounts[index], bonds)
        return values

    def _bonds(
        self, record: Record, date: int, times: Array, discount: Array, some: slice
    ) -> Array:
        return self.observables.bond(record, date, times[some]) * discount

    def sums(self, record: Record) -> Array:
        return strip_sums(self.underlying(record), self.terms, self.firsts, self.method.antithetic)

    def warn_if_unsampled(self, sums: Array) -> None:
        """The controls here are not relative, and only lognormal bonds have fat tails."""

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        flows, gather = self.flows, self.product.per_contract
        low, high = map(gather, flows.limits(self.values))
        stake = 0.01 * flows.total(abs(self.values) * flows.tenors) * np.sqrt(flows.expiries)
        error = self.widened(error, gather(stake))
        return super().result(np.clip(value, low, high), error, **details)


class TerminalEstimator(RatesEstimator[SimulatedLognormalBonds]):
    """Draws lognormal bonds at expiry exactly, under the expiry's forward measure."""

    def prepare(self) -> None:
        times = (self.flows.times[index[0]] for _, index in self.schedules)
        self.loads = [self.model.continuous_loads(t[0], t).T.copy() for t in times]
        self.scheme = Scheme(np.array([0.0, 1.0]), np.ones(1, dtype=np.intp), False)
        count = max(loads.shape[1] for loads in self.loads)
        self.scheme.keep(*(self.scheme.normal() for _ in range(count)))
        self.unsound = False
        for (options, index), loads in zip(self.schedules, self.loads, strict=True):
            wide = controls.wide((loads**2).sum(axis=1))
            self.wild[options] = wide.any()
            paid = self.values[index] * (
                -1.0 if self.method.control else self.flows.signs[options, None]
            )
            self.unsound |= bool((paid[:, wide] > 0.0).any())

    def warn_if_unsampled(self, sums: Array) -> None:
        if self.unsound:
            warn(
                "the payoff grows with a bond whose log has a deviation above "
                f"{controls.WIDE_BOND:g}, so the standard error may be far too small; use "
                "Quadrature()"
            )

    def underlying(self, record: Record) -> Array:
        values, normals = np.empty((len(self.flows.signs), record.shape[1])), record.values[0]
        for (options, index), loads in zip(self.schedules, self.loads, strict=True):
            weights = self.values[index] * np.exp(-0.5 * (loads**2).sum(axis=1))
            values[options] = _weighted(weights, partial(_lognormals, loads, normals))
        return values


def _lognormals(loads: Array, normals: Array, some: slice) -> Array:
    logs = loads[some] @ normals[: loads.shape[1]]
    return np.exp(logs, out=logs)


def _weighted(weights: Array, bonds: Callable[[slice], Array]) -> Array:
    """Return weights (option, flow) times bonds (flow, path), which are made a few at a time."""
    checkpoint()
    total = weights[:, :_BONDS] @ bonds(slice(_BONDS))
    for first in range(_BONDS, weights.shape[1], _BONDS):
        some = slice(first, first + _BONDS)
        total += weights[:, some] @ bonds(some)
    return total


ENGINES = [
    simulation_engine(SimulatedLognormalBonds, (RatesOption,), TerminalEstimator),
    simulation_engine(SimulatedRates, (RatesOption,), RatesEstimator, rank=Rank.SIMULATION + 1),
]
