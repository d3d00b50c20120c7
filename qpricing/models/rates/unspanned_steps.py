"""Simulation of rates with unspanned stochastic volatility.

A factor adds x to the short rate, and -(B x + B^2 y / 2) to the log of a bond, where
B = (1 - exp(-beta tenor)) / beta and

    dx = (y - beta x) dt + delta sqrt(v) dW,    dy = (delta^2 v - 2 beta y) dt.

A step's shock and its variance arrive at the step's middle.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.limits import refuse_beyond_memory
from qpricing._kernels.simulation.variance_steps import AssetStep
from qpricing._numerics.exponentials import decay
from qpricing._numerics.scheme import ONE, Combination, Scheme, combine
from qpricing.models.protocols import HasUnspannedVol
from qpricing.models.square_root import SquareRoot
from qpricing.products.paths import Observables, affine_bonds

# Variances are simulated times the square of this, the size of a bond's volatility, so that the
# martingale correction of their scheme is the one that bonds need.
_SCALE = 1.0 / 64.0
_STEP_BYTES = 8 * 48  # the weights of one factor's updates over one step


class _Factor(NamedTuple):
    """A factor's speed, and the rows of its x, its y and its scaled variance."""

    beta: float
    x: int
    y: int
    variance: int


def evolve(model: HasUnspannedVol, forward_rates: Array, scheme: Scheme) -> Observables:
    """Add every factor's updates to a scheme; ``forward_rates`` are today's f(0, t) on its grid."""
    updates = len(scheme.steps) * len(model.factor_table)
    refuse_beyond_memory("time steps x factors", updates, _STEP_BYTES)
    (integral,) = scheme.rows(0.0)
    factors = [
        _add_factor(scheme, integral, beta, delta, SquareRoot(*variance))
        for beta, delta, *variance in model.factor_table.tolist()
    ]

    def log_bonds(dates: Indices | int, maturities: Array) -> Combination:
        now = scheme.dates[dates]
        logs = {ONE: model.log_discount(maturities) - model.log_discount(now)}
        for beta, x, y, _ in factors:
            loading = decay(beta, maturities - now)
            logs |= {x: -loading, y: -0.5 * loading**2}
        return logs

    short_rate = {ONE: forward_rates} | {factor.x: 1.0 for factor in factors}
    variances = {
        f"variance_{i}": lambda record, row=factor.variance: record[row] / _SCALE**2
        for i, factor in enumerate(factors)
    }
    return Observables(
        log_discount={ONE: model.log_discount(scheme.grid), integral: -1.0},
        short_rate=lambda record: record.read(short_rate),
        bond=partial(affine_bonds, log_bonds),
        log_bonds=log_bonds,
        variance=variances["variance_0"],
        others=variances,
    )


def _add_factor(
    scheme: Scheme, integral: int, beta: float, delta: float, process: SquareRoot
) -> _Factor:
    """Add one factor's updates, which also add the integral of its x to the row ``integral``."""
    v0, kappa, theta, sigma, rho = process
    scaled = SquareRoot(v0 * _SCALE**2, kappa, theta * _SCALE**2, sigma * _SCALE, rho)
    rows = scaled.evolve(scheme, scheme.normal())

    # The log return of an asset with that variance, plus half the variance, is the step's shock.
    log_return, _, x, y = scheme.rows(0.0, 0.0, 0.0, 0.0)
    every_step = np.ones(len(scheme.steps), dtype=bool)
    scheme.add(AssetStep(log_return, rows.value, scheme.normal(), every_step))
    gain = delta / _SCALE
    shock = {log_return: gain, rows.integral: 0.5 * gain}
    variance = {rows.integral: gain**2}

    whole = decay(beta, scheme.steps)  # B over the step
    half = decay(beta, 0.5 * scheme.steps)
    fade = np.exp(-0.5 * beta * scheme.steps)  # over half the step
    carried = {integral: 1.0, x: whole, y: 0.5 * whole**2}
    scheme.assign({
        integral: combine((1.0, carried), (half, shock), (0.5 * half**2, variance)),
        x: combine((fade**2, {x: 1.0, y: whole}), (fade, shock), (fade * half, variance)),
        y: combine((fade**4, {y: 1.0}), (fade**2, variance)),
        log_return: {ONE: 0.0},
    })  # fmt: skip
    scheme.keep(integral, x, y, rows.value)
    return _Factor(beta, x, y, rows.value)
