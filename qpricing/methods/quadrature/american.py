"""American options under a flat rate, yield and volatility, from the equation of their boundary.

Andersen, Lake and Offengenden (2016), "High-performance American option pricing".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import ApproximationError, warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.exercise.american import Solution
from qpricing._kernels.options import formulas
from qpricing._numerics.floors import ROUNDING, SMALL
from qpricing.methods._shared.induction import (
    AMERICAN_INTERVALS,
    Exercise,
    american_times,
    deferring_result,
)
from qpricing.methods.base import Engine, Rank
from qpricing.methods.quadrature.boundary_rules import rules
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.stopping.american import American

_DEFAULT_TOL = 1e-8
_LEAST_TOL = 1e-10  # the finest boundary has about this error
_ROUGH_TOL = 2e-7  # for a tighter one, the first level is useless, and each expiry is solved
_SHARED_SPAN = 64.0  # the largest ratio of expiries that share a boundary
_DIVERGED = 1e-5  # a residual, per unit of strike; and so the loosest tolerance
_NO_DEVIATION = 1e-10  # of the log of the asset; the price is then that of a certain path
_PIECE = 2048


class _Flat(NamedTuple):
    """A model whose rate, yield and volatility are each one number."""

    spot: float
    rate: float
    carry: float
    vol: float

    @property
    def may_stop(self) -> tuple[bool, bool]:
        """Whether exercising a call early, and a put, earns more than it gives up at some spot."""
        return self.carry > min(self.rate, 0.0), self.rate > min(self.carry, 0.0)


def _flat(model: LognormalHybrid) -> _Flat | None:
    rate, carry = model.domestic_rates.flat_rate, model.foreign_rates.flat_rate
    vol = model.vol.deterministic_vol
    if rate is None or carry is None or not isinstance(vol, float):
        return None
    return _Flat(model.spot, rate, carry, vol) if model.has_deterministic_rates else None


def _serves(model: LognormalHybrid, product: American) -> bool:
    """A put has two boundaries if q < r < 0, and a call if r < q < 0; a certain path needs none."""
    if (flat := _flat(model)) is None:
        return False
    if max(flat.rate, flat.carry) >= 0.0 or not flat.vol:
        return True
    return not np.where(product.signs() > 0.0, *flat.may_stop).any()


def _at_a_known_time(
    flat: _Flat, strike: Array, expiry: Array, sign: Array
) -> tuple[Array, Array, Array, Array]:
    """Price options whose best time does not depend on the path: it is certain, or they all wait.

    Returns the values, their errors, the chances of exercise, and the boundaries.
    """
    spot, rate, carry, vol = flat
    with np.errstate(all="ignore"):  # the payoff's present value has at most one turning point
        balance = strike * np.float64(rate) / carry  # the spot at which it is level
        turn = np.log(balance / spot) / (rate - carry)
    times = np.array([expiry, np.fmin(np.fmax(turn, 0.0), expiry), 0.0 * expiry])
    gains = sign * (spot * np.exp(-carry * times) - strike * np.exp(-rate * times))
    forward, deviation = spot * np.exp((rate - carry) * expiry), vol * np.sqrt(expiry)
    european = np.exp(-rate * expiry) * formulas.prices("black", forward, strike, deviation, sign)
    value = np.maximum(gains.max(axis=0), european)

    contracts, is_certain = np.arange(len(strike)), deviation <= _NO_DEVIATION
    in_the_money = formulas.prices("digital", forward, strike, deviation, sign)
    may_stop = np.where(sign > 0.0, *flat.may_stop)
    time = np.where(may_stop, times[gains.argmax(axis=0), contracts], expiry)
    chances = np.zeros((len(strike), AMERICAN_INTERVALS + 1))
    interval = np.ceil(time / np.maximum(expiry, SMALL) * AMERICAN_INTERVALS).astype(np.intp)
    chances[contracts, interval] = np.where(is_certain, value > 0.0, in_the_money)

    edge = strike if min(rate, carry) <= 0.0 else sign * np.maximum(sign * strike, sign * balance)
    boundary = np.where(may_stop, edge, np.nan)[:, None].repeat(AMERICAN_INTERVALS + 1, axis=1)
    return value, is_certain * deviation * strike, chances, boundary


def _price(model: LognormalHybrid, product: American, method: Quadrature) -> Result:
    flat, tol = _flat(model), min(max(method.tol, _LEAST_TOL), _DIVERGED)
    assert flat is not None
    strike, expiry, sign = product.flat("strike"), product.flat("expiry"), product.signs()
    keys = sign * expiry
    order = keys.argsort(kind="stable")
    has_boundary = np.where(sign > 0.0, *flat.may_stop) & (strike > SMALL * flat.spot)
    has_boundary &= flat.vol**2 * expiry > _NO_DEVIATION**2
    order = order[has_boundary[order]]

    first, span = (1, 1.0) if tol < _ROUGH_TOL else (0, _SHARED_SPAN)
    solution = Solution(rules(), *flat, strike, keys, order, first, span, tol)
    value, error, residual = solution.figures
    if not residual.max() < _DIVERGED:
        raise ApproximationError("Quadrature finds no exercise boundary for these terms; use PDE")
    warn_if_missed(method, (error - _LEAST_TOL * strike).max() / flat.spot, tol)
    rest, known = ~has_boundary, None
    if len(order) < product.size:
        value[rest], error[rest], *known = _at_a_known_time(
            flat, strike[rest], expiry[rest], sign[rest]
        )

    def exercise() -> Exercise:
        chances, boundary = solution.details()
        if known:
            chances[rest], boundary[rest] = known
        boundary[:, -1] = strike
        return Exercise(american_times(expiry), chances, boundary)

    error = error + ROUNDING * (flat.spot + strike + value)
    return deferring_result(product, method, value.copy(), error, exercise, solution.figures.nbytes)


ENGINES = [
    Engine(
        method=Quadrature(tol=_DEFAULT_TOL),
        models=LognormalHybrid,
        products=(American,),
        price=_price,
        serves=_serves,
        rank=Rank.CONVERGED,
        piece=_PIECE,
    )
]
