"""Trades without a convention: their dates and tenors become times in years."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Values
from qpricing._core.checks import EXPIRY, TENOR, Time, number_checker
from qpricing._core.dates import are_dates, is_text
from qpricing._core.errors import held
from qpricing.market.market import Market
from qpricing.products.base import Product
from qpricing.products.dated import tenor_years


def in_years(market: Market, trade: Product) -> tuple[Product, Values]:
    """Return the trade in years, and which of its contracts have not expired.

    Those that have are given times that lie ahead, so that they are valid; they count for 0.
    """
    state = vars(trade)
    years = {name: _years(market, trade, name) for name in trade.datable_fields()}
    times = {name: x for name, x in years.items() if _is_time(trade, name)}
    live = _live(trade, times)
    if not np.any(live):
        ahead = 1.0 - min(x.min() for x in times.values())
        years |= {name: x + ahead for name, x in times.items()}
    elif not np.all(live):
        years |= _like_a_live_one(trade, years, live)
    converted = trade.with_years(years).without_past()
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


def _years(market: Market, trade: Product, name: str) -> Array:
    value = vars(trade)[name]
    if not is_text(value):
        return np.asarray(value)
    if number_checker(trade.checkers[name]) is TENOR:
        return tenor_years(value)
    if name != "maturity" or not trade.matures_after_start:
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


def _like_a_live_one(trade: Product, years: dict[str, Array], live: Values) -> dict[str, Array]:
    """Give the contracts that have expired the times of one that has not; schedules are shared."""
    is_live = np.full(trade.shape, live, dtype=bool)
    own = {name: x for name, x in years.items() if name in trade.contract_names}
    return {
        name: np.where(is_live, x, np.broadcast_to(x, trade.shape)[is_live][0])
        for name, x in own.items()
    }
