"""A calendar at work on day numbers, by NumPy's business-day functions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qpricing._core.arrays import Indices, Mask
from qpricing._core.dates import FIRST_YEAR, LAST_YEAR
from qpricing.market.days import Days, Tenors, all_within, as_dates, civil, day_numbers
from qpricing.market.holidays import closures

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
RULES = ("following", "modified_following", "preceding", "modified_preceding", "unadjusted")

_REMEMBERED = 32  # calendars whose tables are kept, at a few megabytes each


class BusinessDays:
    """Every date that goes in or comes out must lie in the years that the calendar knows.

    ``name`` is the field that an error blames.
    """

    def __init__(
        self, names: Sequence[str], holidays: Sequence[str], weekend: Sequence[str]
    ) -> None:
        named = [closures(name) for name in names]
        closed = [*holidays, *(day for part in named for day in part.days)]
        self._numpy = np.busdaycalendar(
            [day not in weekend for day in WEEKDAYS], np.array(closed, dtype="datetime64[D]")
        )
        first = max((part.first_year for part in named), default=FIRST_YEAR)
        last = min((part.last_year for part in named), default=LAST_YEAR)
        self._first, self._last = day_numbers([f"{first}-01-01", f"{last}-12-31"]).tolist()
        self._extent = f"the calendar {' | '.join(names)}".strip() + f", {first} to {last}"
        self._tables: dict[tuple[int, str], Days] = {}
        self._month_ends: Days | None = None

    def known(self, name: str, days: Days) -> Days:
        """Return the days, unless one lies outside the known years."""
        if not all_within(days, self._first, self._last):
            outside = days[(days < self._first) | (days > self._last)][0]
            raise ValueError(
                f"{name} reaches {as_dates(outside)}, outside the known years of {self._extent}; "
                "for other years build a Calendar(holidays=...)"
            )
        return days

    def is_open(self, days: Days) -> Mask:
        """Tell which days are business days."""
        return np.is_busday(as_dates(days), busdaycal=self._numpy)

    def _offset(self, days: Days, count: Indices | int, rule: str) -> Days:
        roll = rule.replace("_", "")
        return day_numbers(np.busday_offset(as_dates(days), count, roll, busdaycal=self._numpy))  # type: ignore[call-overload]

    def _table(self, count: int, rule: str) -> Days:
        """Return where each day leads; books look the same few moves up again and again."""
        table = self._tables.get((count, rule))
        if table is None:
            every_day = np.arange(len(civil().month))
            table = self._tables[count, rule] = self._offset(every_day, count, rule)
        return table

    def roll(self, name: str, days: Days, rule: str) -> Days:
        """Move known days that are closed to a business day."""
        return days if rule == "unadjusted" else self.known(name, self._table(0, rule)[days])

    def lag(self, name: str, days: Days, count: int) -> Days:
        """Return so many business days after, or before, known days; 0 is the next open one."""
        rule = "preceding" if count > 0 else "following"
        return self.known(name, self._table(count, rule)[days])

    def month_end(self, days: Days) -> Days:
        """Return the last business day of each day's month."""
        tables = civil()
        if self._month_ends is None:
            self._month_ends = self._offset(tables.eve + tables.length, 0, "preceding")
        return self._month_ends[tables.month[days]]

    def is_month_end(self, days: Days) -> Mask:
        """Tell which days are on or after their month's last business day."""
        return days >= self.month_end(days)

    def add(self, name: str, start: Days, tenors: Tenors, month_ends: Mask) -> Days:
        """Add tenors, unrolled. Whole months from those ``month_ends`` lead to a month end."""
        days = self.known(name, tenors.without_days(name, start))
        if np.count_nonzero(month_ends):
            days = np.where(month_ends & tenors.are_whole_months, self.month_end(days), days)
        if np.count_nonzero(tenors.days):
            later = self._offset(days, tenors.days, "preceding")
            earlier = self._offset(days, tenors.days, "following")
            moved = np.where(tenors.days > 0, later, earlier)
            days = self.known(name, np.where(tenors.days == 0, days, moved))
        return days

    def advance(
        self, name: str, start: Days, tenors: Tenors, rule: str, end_of_month: bool
    ) -> Days:
        """Add tenors to known days, and roll."""
        if rule != "unadjusted":
            month_ends = self.is_month_end(start) & end_of_month
            return self.roll(name, self.add(name, start, tenors, month_ends), rule)
        last_of_month = civil().last_of_month
        days = self.add(name, start, tenors, np.zeros(start.shape, dtype=bool))
        stays_last = (start == last_of_month(start)) & tenors.are_whole_months & end_of_month
        return np.where(stays_last, last_of_month(days), days)


@lru_cache(maxsize=_REMEMBERED)
def business_days(
    names: tuple[str, ...], holidays: tuple[str, ...], weekend: tuple[str, ...]
) -> BusinessDays:
    """Return one object for equal calendars, such as those of trades that were loaded."""
    return BusinessDays(names, holidays, weekend)
