"""Trades without a convention: their dates and tenors become times in years."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Values
from qpricing._core.checks import EXPIRY, TENOR, Time, number_checker
from qpricing._core.dates import are_dates, is_text
from qpricing._core.errors import held
from qpricing.market.market import Market
from qpricing.products.base import Product
from qpricing.products.caps import Strip
from qpricing.products.dated import tenor_years
from qpricing.products.swap import Swap


def in_years(market: Market, trade: Product) -> tuple[Product, Values]:
    """Return the trade in years, and which of its contracts have not expired.

    Those that have are moved a year ahead, so that any engine can price them; they count for 0.
    """
    state = vars(trade)
    years = {name: _years(market, trade, name) for name in trade.datable_names}
    times = {name: x for name, x in years.items() if _is_time(trade, name) and x is not None}
    live = _live(trade, times)
    if not np.all(live):
        times = _moved_ahead(trade, times, live)
    lengths = {name: x for name, x in years.items() if name not in times and x is not None}
    converted = trade.with_years(lengths | times).without_past()
    for name, given in converted.time_fields().items():
        if np.min(given, initial=0.0) < 0.0:
            past = np.ravel(np.broadcast_arrays(state[name], given)[0])[np.argmin(given)]
            cure = "a convention" if "convention" in state else "terms for the part that is left"
            raise ValueError(
                f"{name} is {past}, before today, {market.today}; a trade that has started "
                f"needs {cure}"
            )
    with held():  # any doubt about its fields was raised when it was built
        return type(trade)(**converted.field_values()), live


def _is_time(trade: Product, name: str) -> bool:
    return isinstance(number_checker(trade.checkers[name]), Time)


def _years(market: Market, trade: Product, name: str) -> Array | None:
    value = vars(trade)[name]
    if not is_text(value):
        return None if value is None else np.asarray(value)
    if number_checker(trade.checkers[name]) is TENOR:
        return tenor_years(value)
    if name != "maturity" or not isinstance(trade, Swap | Strip):
        return market.years_to(name, value)
    # A tenor counts from the start, in whole periods.
    dates = are_dates(value)
    after_start = _years(market, trade, "start") + tenor_years(np.where(dates, "0D", value))
    return np.where(dates, market.years_to(name, np.where(dates, value, "0D")), after_start)


def _ends(trade: Product, times: dict[str, Array]) -> dict[str, Array]:
    """Return each field's times, but of a schedule its last."""
    return {name: x.max() if type(vars(trade)[name]) is tuple else x for name, x in times.items()}


def _live(trade: Product, times: dict[str, Array]) -> Values:
    """An option lives through its day of expiry; anything else, until its last payment."""
    ends = _ends(trade, times)
    for name, end in ends.items():
        if number_checker(trade.checkers[name]) is EXPIRY:
            return end >= 0.0
    return np.max(np.broadcast_arrays(*ends.values()), axis=0) > 0.0 if ends else True


def _moved_ahead(trade: Product, times: dict[str, Array], live: Values) -> dict[str, Array]:
    schedules = {name for name in times if type(vars(trade)[name]) is tuple}
    if not np.any(live):
        shift = 1.0 - min(x.min() for x in times.values())
        return {name: x + shift for name, x in times.items()}
    # The contracts share the schedules, so one that has expired takes a live one's times.
    moved = dict(times)
    for name in times.keys() - schedules:
        own, is_live = np.broadcast_arrays(times[name], np.broadcast_to(live, trade.shape))
        moved[name] = np.where(is_live, own, own[is_live][0])
    return moved
