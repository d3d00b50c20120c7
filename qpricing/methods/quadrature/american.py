"""American options under a flat rate, yield and volatility, from the equation of their boundary.

Andersen, Lake and Offengenden (2016), "High-performance American option pricing".
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices, Mask
from qpricing._core.errors import ApproximationError, warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.options import formulas
from qpricing._numerics.floors import ROUNDING, SMALL
from qpricing.methods._shared.induction import (
    AMERICAN_INTERVALS,
    Exercise,
    american_times,
    exercise_result,
)
from qpricing.methods.base import Engine, Rank
from qpricing.methods.quadrature import boundary_rules as rules
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.methods.quadrature.unit_puts import Level, UnitPuts
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.stopping.american import American

_DEFAULT_TOL = 1e-8
_LEAST_TOL = 1e-11  # the finest boundary has about this error
_LEVELS = (
    Level(6, 8, 20),
    Level(9, 12, 32),
    Level(14, 20, 56),
    Level(22, 32, 112),
    Level(34, 56, 256),
    Level(52, 112, 640),
)
_ROUGH_TOL = 2e-7  # for a tighter one, the first level is not worth its time
_RESIDUAL_SHARE = 0.1  # of the tolerance, for the iteration
_DIVERGED = 1e-5  # a residual, per unit of strike
_NO_DEVIATION = 1e-10  # of the log of the asset; the price is then that of a certain path
_PIECE = 2048


class _Terms(NamedTuple):
    """Each contract as a put; the rates and the volatility are per expiry, and not per year."""

    spot: Array
    strike: Array
    rate: Array
    carry: Array
    vol: Array

    def take(self, contracts: Indices | slice) -> _Terms:
        return _Terms._make(column[contracts] for column in self)


class _Found(NamedTuple):
    """Prices and errors, and (contract, time): the chances of exercise, and the put's boundary."""

    value: Array
    error: Array
    chances: Array
    log_boundary: Array


def _flat_terms(model: LognormalHybrid) -> tuple[float, float, float] | None:
    """Return the rate, the yield and the volatility, if each is one number."""
    rate, carry = model.domestic_rates.flat_rate, model.foreign_rates.flat_rate
    vol = model.vol.deterministic_vol
    if rate is None or carry is None or not isinstance(vol, float):
        return None
    return (rate, carry, vol) if model.has_deterministic_rates else None


def _serves(model: LognormalHybrid, product: American) -> bool:
    """A put has two boundaries if q < r < 0, and a call if r < q < 0; a certain path has none."""
    if (terms := _flat_terms(model)) is None:
        return False
    rate, carry, vol = terms
    if max(rate, carry) >= 0.0 or rate == carry or not vol:
        return True
    return bool((product.signs() * (rate - carry) > 0.0).all())


def _as_puts(model: LognormalHybrid, product: American, is_call: Mask) -> _Terms:
    terms = _flat_terms(model)
    assert terms is not None
    rate, carry, vol = terms
    strike, expiry = product.flat("strike"), product.flat("expiry")
    return _Terms(
        np.where(is_call, strike, model.spot),
        np.where(is_call, model.spot, strike),
        np.where(is_call, carry, rate) * expiry,
        np.where(is_call, rate, carry) * expiry,
        vol * np.sqrt(expiry),
    )


def _europeans(puts: _Terms) -> Array:
    asset, cash = puts.spot * np.exp(-puts.carry), puts.strike * np.exp(-puts.rate)
    return formulas.prices("black", asset + SMALL, cash, puts.vol, np.full(len(cash), -1.0))


def _at_a_known_time(puts: _Terms, is_call: Mask) -> _Found:
    """Price puts whose best time does not depend on the path: it is certain, or they all wait."""
    spot, strike, rate, carry, vol = puts
    # The payoff's present value has at most one turning point.
    has_turn = (rate * carry > 0.0) & (rate != carry) & (spot * strike > 0.0)
    with np.errstate(all="ignore"):
        turn = np.log(rate / carry * strike / spot) / (rate - carry)
    times = np.array([np.ones(len(spot)), np.where(has_turn, turn, 1.0).clip(0.0, 1.0), 0.0 * spot])
    gains = strike * np.exp(-rate * times) - spot * np.exp(-carry * times)
    european = _europeans(puts)
    value = np.maximum(gains.max(axis=0), european)
    time = times[gains.argmax(axis=0), np.arange(len(spot))] * (vol > 0.0).clip(rate != carry)

    forward = (spot + SMALL) * np.exp(rate - carry + is_call * vol**2)  # a call's is a put's share
    in_the_money = formulas.prices("digital", forward, strike, vol, np.full(len(spot), -1.0))
    chances = np.zeros((len(spot), AMERICAN_INTERVALS + 1))
    interval = np.ceil(time * AMERICAN_INTERVALS).astype(np.intp)
    chances[np.arange(len(spot)), interval] = np.where(vol > _NO_DEVIATION, in_the_money, value > 0)

    is_certain = vol <= _NO_DEVIATION
    boundary = np.where(is_certain & _may_stop(puts), _log_limits(rate, carry), np.nan)
    error = is_certain * vol * strike + ROUNDING * (spot + strike + value)
    return _Found(value, error, chances, np.tile(boundary[:, None], AMERICAN_INTERVALS + 1))


def _may_stop(puts: _Terms) -> Mask:
    """Tell whether exercising early earns more than it gives up, at some spot."""
    return (puts.rate > 0.0) | (puts.rate > puts.carry)


def _log_limits(rate: Array, carry: Array) -> Array:
    """Return the log of the boundary just before expiry."""
    return np.log(np.maximum(rate, SMALL) / np.maximum(np.maximum(rate, carry), SMALL))


def _by_boundaries(puts: _Terms, keys: Array, tol: float, unit: float) -> _Found:
    """Refine the boundaries until two prices agree; contracts with one key share theirs.

    A call's key is positive.
    """
    keys, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    _, _, rate, carry, vol = puts.take(firsts)
    terms = np.array([rate, carry, vol, _log_limits(rate, carry)]).T.copy()
    shared = UnitPuts(terms, owners, np.log(puts.spot / puts.strike))
    european, payoff = _europeans(puts), puts.strike - puts.spot
    target = _RESIDUAL_SHARE * tol

    levels = _LEVELS[tol < _ROUGH_TOL :]
    depths, value = shared.first_depths(levels[0]), None
    for level in levels:
        if value is not None:
            depths = rules.depths_at(depths, rules.refinement(depths.shape[1], level.nodes))
        residuals = shared.improve(depths, level, target)[owners]
        held = european + puts.strike * np.maximum(shared.premiums(depths, level), 0.0)
        waits = shared.log_spots > (terms[:, 3] - depths[:, 0])[owners]
        earlier, value = value, np.maximum(held * waits, payoff)
        if earlier is not None:
            error = abs(value - earlier) + waits * residuals * np.minimum(puts.strike, unit)
            if error.max() <= tol * unit:
                break

    if not residuals.max() < _DIVERGED:
        raise ApproximationError("Quadrature finds no exercise boundary for these terms; use PDE")
    drifts = rate - carry + 0.5 * np.sign(keys) * vol**2
    error += ROUNDING * (puts.spot + puts.strike)
    return _Found(value, error, *shared.exercise(depths, drifts))


def _price(model: LognormalHybrid, product: American, method: Quadrature) -> Result:
    signs, expiry, strike = product.signs(), product.flat("expiry"), product.flat("strike")
    is_call, tol = signs > 0.0, max(method.tol, _LEAST_TOL)
    puts = _as_puts(model, product, is_call)
    has_boundary = _may_stop(puts) & (puts.vol > _NO_DEVIATION) & (strike > SMALL * model.spot)

    if has_boundary.all():
        found = _by_boundaries(puts, signs * expiry, tol, model.spot)
    else:
        found = _at_a_known_time(puts, is_call)
        if len(some := has_boundary.nonzero()[0]):
            others = _by_boundaries(puts.take(some), (signs * expiry)[some], tol, model.spot)
            for whole, part in zip(found, others, strict=True):
                whole[some] = part

    warn_if_missed(method, (found.error / np.maximum(strike, model.spot)).max(), tol)
    boundary = strike[:, None] * np.exp(-signs[:, None] * found.log_boundary)
    boundary[:, -1] = strike
    exercise = Exercise(american_times(expiry), found.chances, boundary)
    return exercise_result(product, method, found.value, found.error, exercise)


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
