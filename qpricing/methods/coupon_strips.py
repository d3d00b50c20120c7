"""A PRDC that cannot end early is a bond and a strip of options, which engines for them price."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, restore
from qpricing._core.errors import warn
from qpricing._core.result import Result
from qpricing._numerics.floors import ROUNDING, SMALL
from qpricing.methods._shared.induction import Exercise, exercise_result
from qpricing.methods.base import LARGEST_BIAS, AnyEngine, Method, always
from qpricing.methods.pieces import priced_in_pieces
from qpricing.models.protocols import HasAsset
from qpricing.products.asset_options import as_options
from qpricing.products.stopping.prdc import PRDC
from qpricing.products.vanilla import European

_PIECE = 256  # notes, each of which holds an option or two for every date
_NO_DATES = Exercise(*np.empty((3, 0)))
_LEAST_BIAS = 1e-6  # of the notional, that is worth a warning


class _Strip(NamedTuple):
    """Each note is worth ``cash`` and its row of ``amounts`` times the flat options."""

    options: European
    amounts: Array
    cash: Array

    def total(self, figures: Array) -> Array:
        """Return each note's sum of a figure for each option, however it is signed."""
        return (abs(self.amounts) * figures.reshape(self.amounts.shape)).sum(axis=1)


def _strip(model: HasAsset, note: PRDC) -> _Strip:
    """clip(x, floor, cap) = floor + max(x - floor, 0) - max(x - cap, 0), for x = a spot - cash."""
    plan = note.plan(model)
    discounts = np.exp(model.log_discount(plan.times))
    annuity = plan.accruals @ discounts
    bounds = plan.floor if plan.cap is None else np.hstack([plan.floor, plan.cap])
    sides = np.array([1.0, -1.0])[: bounds.shape[1]]

    # Where a is negative the options are puts. A call struck below 0 is one at 0, and some cash.
    certain = (plan.shares > -SMALL) * np.maximum(-bounds - plan.cash, 0.0)
    strikes = np.where(abs(plan.shares) < SMALL, model.spot, plan.edges.clip(0.0, 1.0 / SMALL))
    amounts = (abs(plan.shares) * sides)[..., None] * plan.accruals

    def flat(terms: Array) -> Array:
        return np.broadcast_to(terms, amounts.shape).ravel()

    options = European.unchecked(
        strike=flat(strikes[..., None]),
        expiry=flat(plan.times),
        kind=np.where(flat(plan.shares[..., None]) >= 0.0, "call", "put"),
        notional=1.0,
    )
    cash = discounts[-1] + annuity * (plan.floor[:, 0] + certain @ sides)
    return _Strip(options, amounts.reshape(note.size, len(sides) * len(plan.times)), cash)


def _warn_of_bias(model: HasAsset, strip: _Strip, options: Result, bias: Array) -> None:
    """Warn if a note's bias is more than its options would lose to the largest move in vol."""
    vegas = as_options(model, strip.options).vegas(model, np.ravel(options.value))
    if (bias > np.maximum(LARGEST_BIAS * strip.total(vegas), _LEAST_BIAS)).any():
        warn(
            f"prices by {options.method!r} may be off by up to {bias.max():.1e} of the notional "
            "(see their bias); use a later one of methods_for, such as MonteCarlo()"
        )


def _adapted(engine: AnyEngine) -> AnyEngine:
    def price(model: HasAsset, note: PRDC, method: Method) -> Result:
        strip = _strip(model, note)
        options = priced_in_pieces(engine, model, strip.options, method)
        coupons = (strip.amounts * options.value.reshape(strip.amounts.shape)).sum(axis=1)
        error = strip.total(options.error) + ROUNDING * abs(strip.cash)
        bias = strip.total(options.bias)
        if engine.provisional:
            _warn_of_bias(model, strip, options, bias)
        result = exercise_result(note, options.method, strip.cash + coupons, error, _NO_DATES)
        return replace(result, approximate=options.approximate, bias=restore(bias, note.shape))

    def serves(model: HasAsset, note: PRDC) -> bool:
        if not note.is_strip:
            return False
        return engine.serves is always or engine.serves(model, _strip(model, note).options)

    return replace(
        engine,
        products=(PRDC,),
        serves=serves,
        price=price,
        piece=_PIECE,
        sensitivities=None,
    )


def strip_engines(engines: Sequence[AnyEngine]) -> Iterator[AnyEngine]:
    """Return the engines for PRDC that rest on those for European; a simulation has its own."""
    return (_adapted(engine) for engine in engines if engine.price_on_pool is None)
