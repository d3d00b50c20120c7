"""Swaptions that are settled in cash, by the engines for those that are settled by their swaps.

At expiry let F be the floating leg, A the annuity, S = F / A the par rate and P the bond to the
swap's start. Cash pays P g(S), with g(S) = a(S) (S - K) for a payer in the money and a the
par-yield annuity, where the swap is worth A (S - K). So cash is worth more by that gap at today's
par rate, and by the integral over the rates k that are exercised of

    E[D(k); S > k] above today's rate, and -E[D(k); S < k] below it,  where D(k) = g'(k) P - A.

Each of these is the derivative in e of the option on the flows F - k A + e D(k), which an engine
prices. No model of the annuity comes in, so the gap is as exact as that engine.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices, Mask
from qpricing._core.blocks import blocks
from qpricing._core.capability import is_of
from qpricing._core.errors import held
from qpricing._core.result import Result, shaped
from qpricing._core.stopping import checkpoint
from qpricing._numerics.gauss import gauss_legendre, legendre_projection
from qpricing.methods.base import AnyEngine, Method
from qpricing.models.protocols import HasCurve
from qpricing.products.flows import Flows, GivenFlows, RatesOption
from qpricing.products.laid_swaptions import LOWEST_YIELD, CashSwaption

_PIECE = 16  # contracts; each asks the engine for about two hundred options
_NUMBERS_PER_FLOW = 16  # that an engine holds in one array, for a few factors

_NODES = 16  # of a panel
_FIRST_WIDTH = 3.5  # deviations of the par rate; each further panel is twice as wide as the last
_MOST_ROUNDS = 8  # of halving panels or adding them; what is then left counts in the error
_LEAST_TARGET = 1e-11  # per unit of notional, which the differences allow
_CERTAIN = 1e-9  # a deviation of the par rate whose share of the gap is below rounding

# The derivative is that of the quartic through five prices. Its step moves the par rate by this
# share of a deviation, where its own error and the engine's noise are alike.
_STEP = 0.003
_LEAST_LEVER = 0.05  # D over A is taken to be at least this, which keeps e small
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_FOURTH_ORDER = np.array([1.0, -8.0, 8.0, -1.0]) / 12.0
_SECOND_ORDER = np.array([0.0, -0.5, 0.5, 0.0])
_NEXT_ORDER = 1e-3  # the first's error over the second's: the step squared, with a wide margin
_ERROR_GAIN = 4.0  # an engine's error changes by so many times itself over a deviation


def cash_engines(physical: Sequence[AnyEngine]) -> list[AnyEngine]:
    """Return the engines for CashSwaption that rest on others, given by rank.

    Each prices the swaption itself, and the first of them that serves the model adds the gap.
    Simulations are left out, since they have an estimator of their own.
    """
    formulas = [engine for engine in physical if engine.price_on_pool is None]

    def adapted(engine: AnyEngine) -> AnyEngine:
        def serves(model: HasCurve, product: CashSwaption) -> bool:
            return engine.serves(model, product.physical)

        price = partial(_price, engine, formulas)
        return replace(
            engine,
            products=(CashSwaption,),
            serves=serves,
            price=price,
            piece=_PIECE,
            sensitivities=None,
        )

    return list(map(adapted, formulas))


def _price(
    engine: AnyEngine,
    formulas: Sequence[AnyEngine],
    model: HasCurve,
    product: CashSwaption,
    method: Method,
) -> Result:
    physical = engine.price(model, product.physical, method)
    best = next(e for e in formulas if is_of(model, e.models) and e.serves(model, product.physical))
    settings = method if best is engine else best.method
    with held():  # what the options miss counts in the error
        gap, missed, biased = _Gap(
            model, product, lambda flows: best.price(model, flows, settings)
        ).total()
    value = np.maximum(np.ravel(physical.value) + gap, 0.0)
    error = np.ravel(physical.error) + missed
    bias = np.ravel(physical.bias) + biased
    return shaped(product.shape, value, error, method, approximate=physical.approximate, bias=bias)


class _Panels(NamedTuple):
    """Stretches of rates on one ``side`` of the par rate, in deviations from it.

    One that ``leads`` is the furthest so far of a run that ends at ``limit``.
    """

    contract: Indices
    side: Array
    near: Array
    far: Array
    limit: Array
    leads: Mask

    def chosen(self, which: Mask) -> _Panels:
        return _Panels._make(column[which] for column in self)

    def halves(self) -> list[_Panels]:
        middle, leads = 0.5 * (self.near + self.far), np.zeros(len(self.near), dtype=bool)
        return [self._replace(far=middle, leads=leads), self._replace(near=middle, leads=leads)]

    def following(self) -> _Panels:
        far = np.minimum(self.far + 2.0 * (self.far - self.near), self.limit)
        return self._replace(near=self.far, far=far)


class _Gap:
    """What settlement in cash adds to each contract's price."""

    def __init__(
        self, model: HasCurve, product: CashSwaption, price: Callable[[RatesOption], Result]
    ) -> None:
        self.product, self.price = product, price
        self.empty = product.slots.empty
        self.floating, self.accruals = product.floating_amounts(model), product.accruals()
        self.rate, self.annuity = product.par_rates(model)
        self.at_start = product.legs.discounts(model)[product.legs.starts]
        self.strike, self.sign = product.flat("strike"), product.signs(positive="payer")

        everyone, none = np.arange(product.size), np.zeros(product.size)
        at_the_money = self._prices(everyone, none + 1.0, self.rate, none)[0]
        self.deviation = math.sqrt(2.0 * math.pi) * at_the_money / self.annuity

    def total(self) -> tuple[Array, Array, Array]:
        """Return the gaps, their errors and their bias; no panel is refined beyond its prices'."""
        size, in_cash = self.product.size, self.product.in_cash
        by_yield = self.at_start * self.product.yield_annuity(self.rate, slice(None))[0]
        intrinsic = np.maximum(self.sign * (self.rate - self.strike), 0.0)
        gap, error = (by_yield - self.annuity) * intrinsic * in_cash, np.zeros(size)
        bias, panels = np.zeros(size), self._first_panels()
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if not len(panels.contract):
                break
            integral, rough, inherited, biased, beyond = self._integrate(panels)
            target = np.maximum(inherited, _LEAST_TARGET)
            goes_on = panels.leads & (panels.far < panels.limit)
            halved = (rough > target) & bool(rounds_left)
            extended = goes_on & (beyond > target) & bool(rounds_left)
            left_out = np.where(goes_on & ~extended, beyond, 0.0)
            gap += np.bincount(panels.contract, integral * ~halved, size)
            error += np.bincount(panels.contract, (rough + inherited) * ~halved + left_out, size)
            bias += np.bincount(panels.contract, biased * ~halved, size)
            parts = [*panels.chosen(halved).halves(), panels.chosen(extended).following()]
            panels = _Panels._make(map(np.concatenate, zip(*parts, strict=True)))
        return gap, error, bias

    def _first_panels(self) -> _Panels:
        """One run goes out into the money, and one back towards a strike that is in it."""
        live = np.flatnonzero(self.product.in_cash & (self.deviation > _CERTAIN))
        sign, deviation = self.sign[live], self.deviation[live]
        outside = sign * (self.strike - self.rate)[live] / deviation
        contract, side = np.tile(live, 2), np.append(sign, -sign)
        near = np.append(np.maximum(outside, 0.0), np.zeros(len(live)))
        limit = np.append(np.full(len(live), np.inf), -outside)
        lowest = np.tile((self.rate[live] - LOWEST_YIELD) / deviation, 2)
        limit = np.where(side < 0.0, np.minimum(limit, lowest), limit)
        far = np.minimum(near + _FIRST_WIDTH, limit)
        leads = np.ones(len(contract), dtype=bool)
        return _Panels(contract, side, near, far, limit, leads).chosen(far > near)

    def _integrate(self, panels: _Panels) -> tuple[Array, ...]:
        """Return the integrals, the rule's errors, the derivatives', the bias, and the rest."""
        nodes, weights = gauss_legendre(_NODES)
        contract, deviation = panels.contract, self.deviation[panels.contract]
        width = (panels.far - panels.near) * deviation
        distance = panels.near * deviation + width * nodes[:, None]
        rates = self.rate[contract] + panels.side * distance  # (node, panel)

        annuity, slope = self.product.yield_annuity(rates, contract)
        cash = annuity + slope * (rates - self.strike[contract])
        lever = abs(cash * (self.at_start / self.annuity)[contract] - 1.0)
        lever = np.maximum(lever, _LEAST_LEVER)
        step = _STEP * deviation / lever
        e = _OFFSETS[:, None, None] * step  # (offset, node, panel)
        terms = np.broadcast_arrays(contract, panels.side, rates + e, e * cash)
        prices, errors, bias = self._prices(*map(np.ravel, terms)).reshape(3, *e.shape)

        fine, coarse = (np.tensordot(x, prices, 1) / step for x in (_FOURTH_ORDER, _SECOND_ORDER))
        last_terms = abs(legendre_projection(_NODES)[1][:, -2:].T @ fine).sum(axis=0)
        # Gauss's rule is exact to twice the degree, by which the terms have fallen as much again.
        decay = np.minimum(last_terms / (abs(fine).max(axis=0) + _LEAST_TARGET), 1.0)
        rough = last_terms * np.sqrt(decay)
        inherited = _ERROR_GAIN * (weights @ (errors.max(axis=0) * lever)) / deviation
        # A bias is smooth, and changes the more slowly the further out it is.
        biased = weights @ (bias.max(axis=0) * lever / (deviation + distance))
        inherited += _NEXT_ORDER * (weights @ abs(fine - coarse))
        beyond = prices[:, -1].max(axis=0) * lever[-1] * _ERROR_GAIN
        return (
            self.sign[contract] * width * (weights @ fine),
            width * rough,
            width * inherited,
            width * biased,
            beyond,
        )

    def _prices(self, contracts: Indices, sides: Array, rates: Array, cash: Array) -> Array:
        """Return the prices, errors and bias of max(side (F - rate A + cash P), 0)."""
        empty = self.empty
        counts = np.diff(empty.starts)[contracts]
        figures = np.empty((3, len(contracts)))
        for some in blocks(len(contracts), _NUMBERS_PER_FLOW * int(counts.max())):
            checkpoint()
            own, lengths = contracts[some], counts[some]
            starts = np.append(0, lengths.cumsum())
            rows = np.arange(starts[-1]) + np.repeat(empty.starts[own] - starts[:-1], lengths)
            amounts = np.repeat(rates[some], lengths) * self.accruals[rows] - self.floating[rows]
            amounts[starts[:-1] + empty.lag] -= cash[some]
            times, tenors, expiries = empty.times[rows], empty.tenors[rows], empty.expiries[own]
            flows = Flows(starts, times, tenors, amounts, expiries, -sides[some], empty.lag)
            options = GivenFlows.unchecked(given=flows, annuity=self.accruals[rows], notional=1.0)
            result = self.price(options)
            figures[:, some] = result.value, result.error, result.bias
        return figures
