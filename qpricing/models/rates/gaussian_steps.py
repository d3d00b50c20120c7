"""Exact simulation of Gaussian rates and of their integral.

With X(t, T) the integral of the bond volatility b(s, T) . dW(s) up to t,

    discount(t) P(t, T) = P(0, T) exp(-X(t, T) - Var X(t, T) / 2),

and X is a linear function of a Gaussian state. Within a step the drivers are expanded in
Legendre polynomials, to as many orders as the state's noise needs. The variances come from the
very recursion that is simulated, so discounted bonds are martingales to rounding.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices
from qpricing._core.limits import refuse_beyond_memory
from qpricing._numerics.exponentials import matrix_exponential
from qpricing._numerics.gauss import gauss_legendre
from qpricing._numerics.scheme import ONE, Combination, Drivers, Record, Scheme, combine
from qpricing.models.explosion import require_finite_paths, require_horizon
from qpricing.models.protocols import HasGaussianFactors
from qpricing.models.rates.base import HybridRates
from qpricing.products.paths import Observables, affine_bonds

_NODES = 8  # of Gauss's rule within a step, and so the most Legendre orders
_NEGLIGIBLE = 1e-10  # share of a step's variance below which a Legendre order is dropped
_BYTES_PER_ENTRY = 8 * 5 * _NODES  # five arrays hold each entry at every node, or for every order
_BYTES_PER_LOAD = 8 * 5  # of a bond on a state, as it is found and copied


@dataclass(frozen=True, kw_only=True)
class StateSpace:
    """A linear Gaussian state that starts at 0.

    Attributes
    ----------
    transition
        The matrix that carries the state over each step.
    noise
        Given times t and the ends of their steps, the response of the state at the end to dW(t),
        as (..., state, driver).
    exposure
        Given t and T, the weights of the state in X(t, T), along a new last axis.
    rate
        Given times t, the derivative of those weights in T at T = t.
    """

    transition: Array
    noise: Callable[[Array, Array], Array]
    exposure: Callable[[Floats, Array], Array]
    rate: Callable[[Array], Array]


def require_room(scheme: Scheme, states: int, factors: int) -> None:
    """Refuse at once a simulation whose matrices for every step would not fit in memory."""
    entries = len(scheme.steps) * states * factors
    refuse_beyond_memory("time steps x states x factors of the rates", entries, _BYTES_PER_ENTRY)


def step_nodes(scheme: Scheme) -> Array:
    """Return the times, (step, node), at which a state's noise is asked for."""
    return scheme.grid[:-1, None] + scheme.steps[:, None] * gauss_legendre(_NODES)[0]


def factor_state_space(model: HasGaussianFactors, generator: Array, scheme: Scheme) -> StateSpace:
    """Return the state of Y and of the integral of w . Y, whose drift matrix is ``generator``."""
    require_room(scheme, len(generator), len(model.factor_vols))

    def noise(t: Array, end: Array) -> Array:
        flow = matrix_exponential(generator, end - t)[..., :-1]
        return flow * model.factor_vols_at(t)[..., None, :]

    def exposure(t: Floats, maturity: Array) -> Array:
        loading = model.factor_loading(maturity - t)
        return np.concatenate([loading, np.ones((*loading.shape[:-1], 1))], axis=-1)

    return StateSpace(
        transition=matrix_exponential(generator, scheme.steps),
        noise=noise,
        exposure=exposure,
        rate=lambda t: np.tile(generator[-1], (len(t), 1)),
    )


def _legendre_loads(space: StateSpace, scheme: Scheme) -> Array:
    """Return the state's response to each order's normals, as (order, step, state, driver)."""
    nodes, weights = gauss_legendre(_NODES)
    response = space.noise(step_nodes(scheme), scheme.grid[1:, None])
    basis = np.polynomial.legendre.legvander(2.0 * nodes - 1.0, _NODES - 1)
    basis *= np.sqrt(2.0 * np.arange(_NODES) + 1.0) * weights[:, None]
    loads = np.einsum("qk,sqij,s->ksij", basis, response, np.sqrt(scheme.steps))
    variances = (loads**2).sum(axis=3)
    needed = (variances > _NEGLIGIBLE * variances.sum(axis=0)).any(axis=(1, 2))
    return loads[: np.flatnonzero(needed).max(initial=-1) + 1]


def evolve(
    model: HybridRates,
    space: StateSpace,
    scheme: Scheme,
    drivers: Drivers,
    drift: list[Combination],
) -> Observables:
    """Add the state's update to a scheme, and say how to read rates off it."""
    loads = _legendre_loads(space, scheme)
    covariance = _state_covariances(space, loads, model.driver_correlation)
    rows = _add_update(space, loads, scheme, drivers, drift) if len(loads) else []
    return _observables(model, space, scheme, rows, covariance)


def _state_covariances(space: StateSpace, loads: Array, correlation: Array) -> Array:
    """Return the covariance matrix of the simulated state at each time of the grid."""
    steps, size, _ = space.transition.shape
    covariance = np.zeros((steps + 1, size, size))
    if len(loads):
        added = np.einsum("ksij,kslj->sil", loads @ correlation, loads)
        for step, matrix in enumerate(space.transition):
            covariance[step + 1] = matrix @ covariance[step] @ matrix.T + added[step]
    return covariance


def _add_update(
    space: StateSpace, loads: Array, scheme: Scheme, drivers: Drivers, drift: list[Combination]
) -> list[int]:
    """Add the update state = transition state + loads normals, and return the state's rows."""
    orders, _, size, count = loads.shape
    rows = scheme.rows(*[0.0] * size)
    shocks = [[drivers.shock(j, order) for j in range(count)] for order in range(orders)]
    for j, per_year in enumerate(drift):  # constant over a step, so it is all of order 0
        shocks[0][j] = combine((1.0, shocks[0][j]), (np.sqrt(scheme.steps), per_year))

    def next_value(i: int) -> Combination:
        carried = dict(zip(rows, space.transition[:, i].T, strict=True))
        noise = (
            (loads[order, :, i, j], shocks[order][j])
            for order in range(orders)
            for j in range(count)
        )
        return combine((1.0, carried), *noise)

    # The last row first: an integral reads its integrand's old value, but not the reverse.
    scheme.assign({rows[i]: next_value(i) for i in reversed(range(size))})
    scheme.keep(*rows)
    return rows


def _observables(
    model: HybridRates, space: StateSpace, scheme: Scheme, rows: list[int], covariance: Array
) -> Observables:
    """Say how to read rates off the state's rows, of which there are none without noise."""
    grid = scheme.grid
    account = space.exposure(grid, grid)  # the weights in X(t, t), the bank account's noise
    with_account = np.einsum("tij,tj->ti", covariance, account)  # Cov(state, X(t, t))
    convexity = 0.5 * (with_account * account).sum(axis=1)
    require_finite_paths(model, 2.0 * convexity)

    def linear(offset: Array, weights: Array) -> Combination:
        return {ONE: offset} | {row: weights[:, i] for i, row in enumerate(rows)}

    def short_rate(record: Record) -> Array:
        weights = space.rate(grid)
        offset = model.instantaneous_forward(grid) + (with_account * weights).sum(axis=1)
        return record.read(linear(offset, weights))

    def log_bonds(dates: Indices | int, maturities: Array) -> Combination:
        require_horizon(model, maturities)
        marks = scheme.marks[dates]
        weights = space.exposure(grid[marks], maturities)
        offset = model.log_discount(maturities) - model.log_discount(grid[marks])
        variances = ((weights[:, None] @ covariance[marks])[:, 0] * weights).sum(axis=1)
        require_finite_paths(model, variances)
        offset += convexity[marks] - 0.5 * variances
        return linear(offset, account[marks] - weights)

    def add_bonds(maturities: Array, amounts: Array) -> int:
        from qpricing.models.rates.bond_steps import add_affine_bonds  # few jobs need it

        entries = amounts.size * len(covariance[0])
        refuse_beyond_memory(
            "time steps x dividends x states of the rates", entries, _BYTES_PER_LOAD
        )
        ends = grid[1:, None]
        weights = space.exposure(ends, np.maximum(maturities, ends))
        variances = ((weights @ covariance[1:]) * weights).sum(axis=-1)
        logs = {ONE: model.log_discount(maturities) - 0.5 * variances}
        logs |= {row: -weights[..., i] for i, row in enumerate(rows)}
        return add_affine_bonds(scheme, amounts, logs)

    log_discount = linear(model.log_discount(grid) - convexity, -account)
    return Observables(
        log_discount={row: w for row, w in log_discount.items() if row == ONE or w.any()},
        short_rate=short_rate,
        bond=partial(affine_bonds, log_bonds),
        log_bonds=log_bonds,
        add_bonds=add_bonds,
    )
