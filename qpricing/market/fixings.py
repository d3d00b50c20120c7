"""The past fixings of floating indexes, and the interest that they have earned."""

from __future__ import annotations

from typing import Any, NamedTuple, NoReturn

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.checks import RATE, as_floats
from qpricing._core.dates import DATES
from qpricing._core.mappings import FrozenMap, entries
from qpricing.market.conventions import Convention
from qpricing.market.day_counts import DAY_COUNTS
from qpricing.market.days import Days, as_dates, day_numbers
from qpricing.market.periods import Periods


def as_history(name: str, value: Any) -> FrozenMap[float]:
    """Check one index's fixings, and keep them in order of date; a missing rate is left out."""
    pairs = entries(name, value, "dates to rates")
    dates = DATES(f"each key of {name}", [date for date, _ in pairs]).tolist()
    rates = as_floats(name, [rate for _, rate in pairs], missing=True)
    if rates.ndim != 1:
        raise TypeError(f"{name} must map each date to one rate, got shape {rates.shape[1:]}")
    RATE.view(name, np.where(np.isnan(rates), 0.0, rates))
    history: dict[str, float] = {}
    for date, rate in sorted(zip(dates, rates.tolist(), strict=True)):
        if rate == rate and history.setdefault(date, rate) != rate:
            raise ValueError(
                f"{name} has {date} twice, at {history[date]:g} and {rate:g}; keep one"
            )
    return FrozenMap(history)


class History(NamedTuple):
    """An index's fixings, by increasing day."""

    days: Days
    rates: Array

    @classmethod
    def of(cls, stored: FrozenMap[float]) -> History:
        return cls(day_numbers(list(stored)), np.array(list(stored.values()), dtype=float))

    def on(self, days: Days) -> Array:
        """Return the fixings of some days; NaN where there is none."""
        if not len(self.days):
            return np.full(len(days), np.nan)
        place = np.minimum(self.days.searchsorted(days), len(self.days) - 1)
        return np.where(self.days[place] == days, self.rates[place], np.nan)


NO_HISTORY = History(np.empty(0, dtype=np.intp), np.empty(0))


class Known(NamedTuple):
    """For some floating periods: their rows, the interest so far, and the day that it runs to."""

    rows: Indices
    interest: Array
    until: Days


def fixing_days(convention: Convention, periods: Periods) -> Days:
    """Return the day on which each period's rate is known: its last, if that is overnight."""
    business = convention.calendar.business_days
    if convention.overnight:
        return business.lag("start", periods.end, -1)
    return business.lag("start", periods.start, -convention.spot_lag)


def known_interest(
    convention: Convention, history: History, periods: Periods, fixings: Days, today: int
) -> Known:
    """Apply the past fixings, which must all be there, and today's if it is."""
    if convention.overnight:
        return _compounded(convention, history, periods, today)
    rows = (fixings <= today).nonzero()[0]
    rates = history.on(fixings[rows])
    given = ~np.isnan(rates)
    lacking = rows[~given & (fixings[rows] < today)]
    if lacking.size:
        _refuse(convention, periods, lacking[0], np.unique(fixings[lacking]), fixings[lacking[0]])
    rows = rows[given]
    return Known(rows, rates[given] * periods.accrual[rows], periods.end[rows])


def _compounded(convention: Convention, history: History, periods: Periods, today: int) -> Known:
    """Each business day's rate accrues until the next."""
    business = convention.calendar.business_days
    rows = (periods.start <= today).nonzero()[0]
    start, end = periods.start[rows], periods.end[rows]
    if not rows.size:
        return Known(rows, np.empty(0), end)
    days = np.arange(start.min(), today + 1)
    days = days[business.is_open(days)]
    rates = history.on(days)
    edges = np.append(days, business.lag("start", days[-1:], 1))
    if days[-1] == today and np.isnan(rates[-1]):
        edges, rates = edges[:-1], rates[:-1]
    until = np.minimum(end, edges[-1])
    first, stop = edges.searchsorted(start), edges.searchsorted(until)

    missing = np.isnan(rates)
    missing_before = np.append(0, missing.cumsum())
    if (lacking := np.flatnonzero(missing_before[stop] > missing_before[first])).size:
        own = slice(first[lacking[0]], stop[lacking[0]])
        gaps = edges[own][missing[own]]
        _refuse(convention, periods, rows[lacking[0]], gaps, gaps[0])
    accruals = DAY_COUNTS[convention.floating_day_count](edges[:-1], edges[1:])
    growth = np.append(0.0, np.log1p(np.where(missing, 0.0, rates) * accruals).cumsum())
    return Known(rows, np.expm1(growth[stop] - growth[first]), until)


def _refuse(convention: Convention, periods: Periods, row: int, gaps: Days, day: int) -> NoReturn:
    others = f" (and {len(gaps) - 1:,} more)" * (len(gaps) > 1)
    raise ValueError(
        f"fixings lacks {convention.name} on {as_dates(day)}{others}, which the period from "
        f"{as_dates(periods.start[row])} to {as_dates(periods.end[row])} needs; give it as "
        f"Market(fixings={{{convention.name!r}: {{'{as_dates(day)}': rate}}}})"
    )
