"""Simulation of a stock that pays cash dividends.

The grid holds each dividend and the moment before it, so a drop takes no time and a Brownian
bridge sees it. The last time of the grid is the horizon of an escrow.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import NUMBER_BYTES, refuse_beyond_memory
from qpricing._kernels.simulation.dividend_steps import Drop, Escrow
from qpricing._numerics.scheme import Drivers, Record, Scheme, at_step_ends, combine
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.dividends import Dividends
from qpricing.products.paths import Observables

_BYTES_PER_BOND = 8 * NUMBER_BYTES  # at each step: its amount, its loads, and copies of them


def dropping(stock: Hybrid, dividends: Dividends, scheme: Scheme) -> Observables:
    """Simulate a stock that has no dividends, and take these off it."""
    falls = dividends.value(stock, scheme.grid) / stock.spot
    drivers = Drivers(scheme, stock.driver_correlation_at(scheme.middles))
    asset = stock.vol.diffuse_falling(scheme, drivers, stock.spot, stock.is_coupled, falls)
    whole, _ = stock.add_rates(scheme, drivers, asset)
    assert whole.log_spot is not None

    totals = np.append(0.0, dividends.ahead[1]).cumsum()
    amounts = np.diff(totals[dividends.count(scheme.grid)]) / stock.spot
    log_discount = scheme.materialise(at_step_ends(whole.log_discount))
    paid, ruin = scheme.rows(0.0, 0.0)
    scheme.add(Drop(amounts, asset.row, log_discount, paid))
    scheme.keep(paid, ruin)

    def total_return(record: Record) -> Array:
        return np.exp(record[asset.row] + record[ruin]) + record[paid]

    return replace(whole, log_spot={**whole.log_spot, ruin: 1.0}, total_return=total_return)


def escrowed(risky: Hybrid, spot: float, dividends: Dividends, scheme: Scheme) -> Observables:
    """Simulate the risky part of a stock, and add the value of the dividends to come."""
    drivers = Drivers(scheme, risky.driver_correlation_at(scheme.middles))
    whole, asset, _ = risky.add_updates(scheme, drivers, risky.is_coupled)
    times, amounts = dividends.due_by(scheme.grid[-1])
    if not amounts.any():
        return whole
    assert whole.add_bonds is not None
    refuse_beyond_memory("time steps x dividends", len(scheme.steps) * len(times), _BYTES_PER_BOND)
    unpaid = np.arange(len(times)) >= dividends.count(scheme.grid[1:])[:, None]
    escrow = whole.add_bonds(times, unpaid * amounts)
    variance = scheme.materialise(asset.step_variance)
    discounted, step_variance = scheme.rows(math.log(spot), 0.0)
    scheme.add(Escrow(risky.spot, (asset.row, variance, escrow), discounted))
    scheme.keep(discounted)
    return replace(
        whole,
        log_spot=combine((1.0, {discounted: 1.0}), (-1.0, whole.log_discount)),
        step_variance={step_variance: 1.0},
        total_return=lambda record: np.exp(record[asset.row]),
    )
