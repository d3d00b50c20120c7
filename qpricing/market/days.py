"""Dates as day numbers, and the months and years that they fall in.

A day number counts from the first date that is allowed, so that it is a position in a table with an
entry for each day. NumPy's ``datetime64`` fills the tables, which are then read at a nanosecond a
date.
"""

from __future__ import annotations

import datetime
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Indices, Mask
from qpricing._core.dates import DAYS_A_YEAR, FIRST_YEAR, LAST_YEAR, are_dates, tenor_of

Days: TypeAlias = Indices
Texts: TypeAlias = NDArray[np.str_]

ORIGIN = np.datetime64(f"{FIRST_YEAR}-01-01")
MONTHS = 12 * (LAST_YEAR + 1 - FIRST_YEAR)

_ORDINAL = datetime.date(FIRST_YEAR, 1, 1).toordinal()


class Civil(NamedTuple):
    """The Gregorian calendar. Months count from the origin's.

    Attributes
    ----------
    month, day_of_month
        For each day; the first of a month is 1.
    eve, length
        For each month: the day before its first, and its number of days.
    """

    month: Indices
    day_of_month: Indices
    eve: Days
    length: Indices

    def day_in(self, months: Indices, day_of_month: Indices | int) -> Days:
        """Return that day of each month, or the month's last if it is shorter."""
        return self.eve[months] + np.minimum(day_of_month, self.length[months])

    def last_of_month(self, days: Days) -> Days:
        """Return the last calendar day of each day's month."""
        return (self.eve + self.length)[self.month[days]]


@cache
def civil() -> Civil:
    """Return the tables."""
    firsts = day_numbers(ORIGIN.astype("datetime64[M]") + np.arange(MONTHS + 1))
    length = np.diff(firsts)
    month = np.repeat(np.arange(MONTHS), length)
    eve = firsts[:-1] - 1
    return Civil(month, np.arange(len(month)) - eve[month], eve, length)


def day_numbers(dates: Any) -> Days:
    """Return the numbers of dates that are ``datetime64`` or checked text."""
    is_text = isinstance(dates, np.ndarray) and dates.dtype.kind == "U"
    given = dates.tolist() if is_text else dates  # NumPy parses Python's text four times faster
    return (np.asarray(given, dtype="datetime64[D]") - ORIGIN).astype(np.intp)


def day_number(date: str) -> int:
    """Return the number of one checked date."""
    return datetime.date.fromisoformat(date).toordinal() - _ORDINAL


def as_dates(days: Days | int, shape: tuple[int, ...] | None = None) -> Any:
    """Return day numbers as ``datetime64[D]``; in the shape (), as one such date."""
    dates = ORIGIN + np.asarray(days)
    return dates if shape is None else dates.reshape(shape)[()]


def years_after(today: int, days: Days) -> Array:
    """Return model times."""
    return (days - today) / DAYS_A_YEAR


def all_within(numbers: Indices, first: int, last: int) -> bool:
    """Tell whether some numbers lie in a range; on a few, argmin is three times as fast as min."""
    if not numbers.size:
        return True
    return first <= numbers.item(numbers.argmin()) and numbers.item(numbers.argmax()) <= last


def require_in_range(name: str, numbers: Indices, count: int) -> None:
    """Refuse days or months that lie outside a table of so many."""
    if not all_within(numbers, 0, count - 1):
        raise ValueError(f"{name} leads outside the years {FIRST_YEAR} to {LAST_YEAR}")


class Tenors(NamedTuple):
    """A ``Tenor`` for each of some contracts."""

    months: Indices
    weeks: Indices
    days: Indices

    @classmethod
    def of(cls, texts: Texts) -> Tenors:
        """Read a vector of checked tenors."""
        cells = texts.tolist()
        rows = {text: row for row, text in enumerate(dict.fromkeys(cells))}
        counts = chain.from_iterable(filter(None, map(tenor_of, rows)))
        table = np.fromiter(counts, np.intp).reshape(-1, 3)
        return cls(*table.T[:, np.fromiter(map(rows.__getitem__, cells), np.intp, len(cells))])

    @property
    def are_whole_months(self) -> Mask:
        """Which are months or years alone, to which the end-of-month rule applies."""
        return (self.months != 0) & (self.weeks == 0) & (self.days == 0)

    def without_days(self, name: str, start: Days) -> Days:
        """Add the months, with the day clipped to the month's length, and then the weeks."""
        tables = civil()
        months = tables.month[start] + self.months
        require_in_range(name, months, MONTHS)
        days = tables.day_in(months, tables.day_of_month[start]) + 7 * self.weeks
        require_in_range(name, days, len(tables.month))
        return days


def add_to_today(name: str, today: int, texts: Texts) -> Days:
    """Return dates as they are, and tenors added to today, unrolled and with no calendar."""
    dates = are_dates(texts)
    days = np.empty(len(texts), dtype=np.intp)
    days[dates] = day_numbers(texts[dates])
    tenors = Tenors.of(texts[~dates])
    days[~dates] = tenors.without_days(name, np.full(len(tenors.days), today)) + tenors.days
    return days
