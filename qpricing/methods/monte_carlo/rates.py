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
from qpricing.methods.monte_carlo import controls, stakes
from qpricing.methods.monte_carlo.estimator import Estimator, M
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.runner import simulation_engine
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.models.protocols import SimulatedLognormalBonds, SimulatedRates
from qpricing.products.flows import RatesOption

_BONDS = 48  # that are valued at once, so that they stay in the cache
_PATHS_HELD = 4096  # room is left for each option's flows to be valued on so many paths at once
_OPTION_WORK = 24  # valuing an option's flows and summing them, in steps of one row


class RatesEstimator(Estimator[M, RatesOption]):
    """Reads the bonds at each expiry off the model's own risk-neutral paths."""

    def __init__(self, model: M, product: RatesOption, method: MonteCarlo) -> None:
        self.model, self.product, self.method = model, product, method
        self.flows = product.flows_on(model)
        options = len(self.flows.signs)
        refuse_above("the number of options in one simulation", options, MAX_STORED // _PATHS_HELD)
        self.discounts = np.exp(model.log_discount(self.flows.times))
        self.values = self.flows.amounts * self.discounts
        self.schedules = list(self.flows.schedules())
        self.heavy_tailed = np.zeros(options, dtype=bool)  # which options' flows are no control
        self.prepare()
        self.terms = self._strip_terms()
        options_per_strip = product.per_contract(np.ones(options, dtype=np.intp))
        self.firsts = np.append(0, options_per_strip.cumsum())

    def _strip_terms(self) -> Array:
        """Return the ``terms`` of ``strip_sums``, which say how each option uses its flows.

        They are its control; if their tail is too heavy for that, parity turns a call into a put.
        """
        signs = self.flows.signs
        as_control = self.method.control & ~self.heavy_tailed
        by_parity = self.method.control & self.heavy_tailed & (signs > 0.0)
        return np.column_stack([signs, self.flows.total(self.values), as_control, by_parity])

    def prepare(self) -> None:
        """Build the scheme."""
        self.scheme = new_scheme(self.model, self.flows.expiries, self.method)
        self.observables = self.build(self.scheme)

    @property
    def work(self) -> int:
        return self.scheme.work + _OPTION_WORK * len(self.flows.signs)

    def worth(self, record: Record, amounts: Array) -> Array:
        """Return the discounted value at expiry of amounts on each option's dates, by path."""
        flows = self.flows
        discount = record.read(self.observables.log_discount, exponential=True)
        values = np.empty((len(flows.signs), record.shape[1]))
        for options, index in self.schedules:
            date = int(self.scheme.dates.searchsorted(flows.expiries[options[0]]))
            bonds = partial(
                self._discounted_bonds, record, date, flows.times[index[0]], discount[date]
            )
            values[options] = _weighted(amounts[index], bonds)
        return values

    def _discounted_bonds(
        self, record: Record, date: int, times: Array, discount: Array, some: slice
    ) -> Array:
        return self.observables.bond(record, date, times[some]) * discount

    def sums(self, record: Record) -> Array:
        underlying = self.worth(record, self.flows.amounts)
        return strip_sums(underlying, self.terms, self.firsts, self.method.antithetic)

    def warn_if_unsampled(self, sums: Array) -> None:
        """The controls here are not relative, and only lognormal bonds have heavy tails."""

    def result(self, value: Array, error: Array, **details: Any) -> Result:
        flows, gather = self.flows, self.product.per_contract
        low, high = map(gather, flows.limits(self.values))
        error = self.widened(error, gather(stakes.of_flows(flows, self.values)))
        return super().result(np.clip(value, low, high), error, **details)


class TerminalEstimator(RatesEstimator[SimulatedLognormalBonds]):
    """Draws lognormal bonds at expiry exactly, under the expiry's forward measure."""

    def prepare(self) -> None:
        times = (self.flows.times[index[0]] for _, index in self.schedules)
        self.loads = [self.model.continuous_loads(t[0], t).T.copy() for t in times]
        self.scheme = Scheme(np.array([0.0, 1.0]), np.ones(1, dtype=np.intp), False)
        count = max(loads.shape[1] for loads in self.loads)
        self.scheme.keep(*(self.scheme.normal() for _ in range(count)))
        self.grows_with_heavy_bond = False
        for (options, index), loads in zip(self.schedules, self.loads, strict=True):
            heavy = controls.is_heavy_tailed_bond((loads**2).sum(axis=1))
            self.heavy_tailed[options] = heavy.any()
            # With controls, every option on such a bond is simulated as a put.
            signs = -1.0 if self.method.control else self.flows.signs[options, None]
            received = self.values[index] * signs
            self.grows_with_heavy_bond |= bool((received[:, heavy] > 0.0).any())

    def warn_if_unsampled(self, sums: Array) -> None:
        if self.grows_with_heavy_bond:
            warn(
                "the payoff grows with a bond whose log has a deviation above "
                f"{controls.HEAVY_BOND_DEVIATION:g}, so the standard error may be far too small; "
                "use Quadrature()"
            )

    def worth(self, record: Record, amounts: Array) -> Array:
        values = np.empty((len(self.flows.signs), record.shape[1]))
        normals = record.values[0]
        for (options, index), loads in zip(self.schedules, self.loads, strict=True):
            weights = amounts[index] * self.discounts[index] * np.exp(-0.5 * (loads**2).sum(axis=1))
            values[options] = _weighted(weights, partial(_lognormals, loads, normals))
        return values


def _lognormals(loads: Array, normals: Array, some: slice) -> Array:
    """Return exp(loads . normals) for some of the bonds, (bond, path)."""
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
