"""Options on the arithmetic average of a Black-Scholes asset, under deterministic rates.

One law of the average serves every strike. Puts are bounded, so they come from it, and calls
from parity.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result, shaped
from qpricing._numerics.lognormal_sum import sum_law
from qpricing.methods.base import Engine, Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.methods.registry import price_by
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.asian import Asian

_DEFAULT_TOL = 1e-9
_DENSITIES = (1.3, 1.8, 2.6, 4.0)  # nodes in a deviation, on each level
_NO_VARIANCE = 1e-26  # between two fixings, which then move as one
_ROUNDING_PER_FIXING = 2e-15  # of the average and the strike; no tol gets below it
_LEAST_FIXINGS = 20  # whose rounding is allowed for


def _puts(forwards: Array, variances: Array, strikes: Array, allowed: Array) -> tuple[Array, Array]:
    """Return the undiscounted puts on a sum of fixings, and their errors."""
    moves = np.diff(variances, prepend=0.0) > _NO_VARIANCE
    sums = np.bincount(moves.cumsum(), forwards).astype(float, copy=False)
    known, weights = sums[0], sums[1:]
    left = np.maximum(strikes - known, 0.0)
    if not len(weights):
        return left, np.zeros(len(left))

    deviations, mean = np.sqrt(np.diff(variances[moves], prepend=0.0)), weights.sum()
    found = (mean * sum_law(weights, deviations, each).puts(left / mean) for each in _DENSITIES)
    puts = next(found)
    for finer in found:
        puts, error = finer, abs(finer - puts)
        if (error <= allowed).all():
            break
    return puts.clip(np.maximum(left - mean, 0.0), left), error


def _price(model: LognormalHybrid, product: Asian, method: Quadrature) -> Result:
    times, strikes = np.array(product.times), product.flat("strike")
    forwards = model.forward_price(times) / len(times)
    mean, discount = forwards.sum(), np.exp(model.log_discount(times[-1]))
    rounding = _ROUNDING_PER_FIXING * max(len(times), _LEAST_FIXINGS) * (mean + strikes)
    allowed = method.tol * model.spot / discount + rounding

    puts, gap = _puts(forwards, model.vol.mean_variance(times), strikes, allowed)
    calls = (puts + mean - strikes).clip(0.0, mean)
    value, error = (
        discount * np.where(product.signs() > 0.0, calls, puts),
        discount * (gap + rounding),
    )
    warn_if_missed(method, discount * (gap - rounding).max() / model.spot, method.tol)

    if len(geometric := product.is_geometric.nonzero()[0]):
        exact = price_by(model, product.take(geometric), Rank.CLOSED_FORM)
        value[geometric], error[geometric] = exact.value, exact.error
    return shaped(product.shape, value, error, method)


def _serves(model: LognormalHybrid, product: Asian) -> bool:
    return model.has_deterministic_rates


ENGINES = [
    Engine(
        method=Quadrature(tol=_DEFAULT_TOL),
        models=LognormalHybrid,
        products=(Asian,),
        price=_price,
        serves=_serves,
        rank=Rank.CONVERGED,
    )
]
