"""How the nodes of bootstrapped curves move with a quote, by the bootstrap's own Jacobian.

Each quoted swap stays at par. With x the log discounts of a curve, y those of the one that
discounts it and V the swaps' values per unit of annuity, V_x dx + V_y dy = dq. No curve is built
again.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qpricing._core.arrays import Array
from qpricing.market.bootstrap import BootstrappedCurve
from qpricing.market.days import day_number
from qpricing.market.fixings import NO_HISTORY
from qpricing.market.legs import dated_legs
from qpricing.market.market import Market, as_market
from qpricing.market.quotes import quoted_swaps
from qpricing.models.base import Model
from qpricing.models.parameters import Parameter, nodes
from qpricing.models.rates.curve import Curve
from qpricing.products.on_legs import LaidSwap


def _bootstrapped(market: Market) -> Iterator[BootstrappedCurve]:
    """Yield the bootstrapped curves, and those that they were discounted on."""
    for _, found in market.curves():
        curve: Curve | None = found
        while isinstance(curve, BootstrappedCurve):
            yield curve
            curve = curve.discounted_on


def quoted_indexes(setting: Model | Market) -> list[str]:
    """Return the names of the conventions whose quotes the curves were built from."""
    names = [curve.convention.name for curve in _bootstrapped(as_market(setting))]
    if not names:
        raise ValueError("wrt has quotes, but no curve here remembers any; build it by bootstrap")
    return list(dict.fromkeys(names))


def quote_moves(
    setting: Model | Market, name: str
) -> tuple[tuple[str, ...], list[Parameter], Array]:
    """Return an index's tenors, the zero rates that its quotes move, and how: (rate, quote)."""
    market, index = as_market(setting), name.strip().upper()
    quoted = [curve for curve in _bootstrapped(market) if curve.convention.name == index]
    if not quoted:
        known = ", ".join(f"quotes.{each}" for each in quoted_indexes(setting))
        raise ValueError(
            f"wrt has 'quotes.{name}', which no curve was built from; there is {known}"
        )
    tenors = quoted[0].tenors
    if any(set(curve.tenors) != set(tenors) for curve in quoted):
        raise ValueError(
            f"wrt has 'quotes.{name}', but two {index} curves here have other tenors; bootstrap "
            "every curve on the same one"
        )
    shifts = _Shifts(index, tenors)
    moved: list[Parameter] = []
    rows = []
    for keys, curve in market.curves():
        if (logs := shifts.of(curve)) is not None:
            moved += nodes(curve, keys)
            rows.append(-logs / np.array(curve.times)[:, None])
    return tenors, moved, np.concatenate(rows)


class _Shifts:
    """The derivatives of curves' log discounts in one index's quotes."""

    def __init__(self, index: str, tenors: tuple[str, ...]) -> None:
        self.index, self.tenors = index, tenors
        self.known: dict[int, Array | None] = {}  # a discount curve is met on several paths

    def of(self, curve: Curve | None) -> Array | None:
        """Return them as (node, quote), or None if the curve does not move."""
        if not isinstance(curve, BootstrappedCurve):
            return None
        if id(curve) not in self.known:
            self.known[id(curve)] = self._solved(curve)
        return self.known[id(curve)]

    def _solved(self, curve: BootstrappedCurve) -> Array | None:
        upstream = self.of(curve.discounted_on)
        is_quoted = curve.convention.name == self.index
        if upstream is None and not is_quoted:
            return None
        discount = curve if curve.discounted_on is None else curve.discounted_on
        swaps = _payers(curve)
        values = swaps.leg_values(discount)
        at_par = swaps.unchecked_copy(rate=values.par_rate)
        discounting, projecting = at_par.curve_exposures(values)
        times, count = swaps.legs.times, swaps.size
        own = projecting + discounting if discount is curve else projecting
        moves = np.equal.outer(curve.tenors, self.tenors) * values.annuity[:, None] * is_quoted
        if upstream is not None:
            moves -= discount.pieces.node_derivatives(times, discounting, count)[0].T @ upstream
        return np.linalg.solve(curve.pieces.node_derivatives(times, own, count)[0].T, moves)


def _payers(curve: BootstrappedCurve) -> LaidSwap:
    """Return the quoted swaps with a fixed rate of 0; none of them needs a fixing."""
    today = day_number(curve.today)
    quoted = quoted_swaps(curve.convention, today, curve.deposits, curve.swaps)
    return LaidSwap.unchecked(
        table=dated_legs(curve.convention, NO_HISTORY, today, *quoted),
        swap=np.arange(len(curve.tenors)),
        projection=curve,
        rate=0.0,
        spread=0.0,
        sign=1.0,
        notional=1.0,
    )
