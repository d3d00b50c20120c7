"""First hits of a lognormal asset under Gaussian rates, by two integral equations."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._kernels.hitting import fortet as kernel
from qpricing._kernels.hitting import volterra
from qpricing._laws.hitting.linear_state import Law
from qpricing.models.protocols import LognormalHybrid

MOST_STEPS = 8192  # of a mesh that is refined automatically

TARGET = 1e-6
"""The error, per unit of spot or of notional, to which a mesh is refined by default."""


def stopping_time_hits(
    law: Law, level: float, side: float, size: int
) -> tuple[Array, Array, Array]:
    """Return the chance of a first hit in each cell, and the last x's mean and sd after it."""
    kernel = volterra.Gaussian(law.mean - level, law.flows, law.covariances, side, size)
    return kernel.solve(kernel.beyond()), *kernel.final()


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Gauss's nodes for a standard normal, and the orthonormal polynomials there."""
    nodes = np.polynomial.hermite_e.hermegauss(count)[0]
    norms = np.sqrt(np.maximum(np.arange(count), 1.0).cumprod())
    values = np.polynomial.hermite_e.hermevander(nodes, count - 1) / norms
    return nodes, np.ascontiguousarray(values.T)


def fortet_hits(law: Law, level: float, side: float, nodes: int) -> tuple[Array, Array, Array]:
    """Return the chance of a first hit by cell and node, and the last x's mean and sd after it."""
    return kernel.hits(law.mean - level, law.flows, law.covariances, side, *_hermite(nodes))


def reflects(model: LognormalHybrid, expiries: Floats) -> bool:
    """The reflection principle holds if the carry is in proportion to the variance."""
    if not model.has_deterministic_rates:
        return False
    markets = model.domestic_rates, model.foreign_rates
    if not model.breaks and all(rates.flat_rate is not None for rates in markets):
        return True
    end = float(np.max(expiries, initial=0.0))
    knots = [*model.breaks, *(t for rates in markets for t in rates.kinks)]
    t = np.append(np.minimum(knots, end), np.linspace(0.0, end, 17))
    carry = model.log_carry(t) - model.log_discount(t)
    variance = model.vol.mean_variance(t)
    clock = variance / variance[-1] if variance[-1] else t / (end or 1.0)
    return bool(abs(carry - carry[-1] * clock).max() < 1e-14)
