"""Reading dates and tenors out of whatever holds them. Each is kept as text in one spelling.

A date is ``"2027-04-03"``, and a tenor is such as ``"18M"``. ``market/`` counts days with them.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from qpricing._core.cells import Position, Reader, at_position, shown_cell, text_of
from qpricing._core.checks import frozen

FIRST_YEAR, LAST_YEAR = 1900, 2199
"""Of any date. Tables with an entry for each day of these years stay below a megabyte."""

DAYS_A_YEAR = 365.0
"""Model time is Act/365F."""

ISO_LENGTH = len("2027-04-03")

_FIRST_DATE, _LAST_DATE = f"{FIRST_YEAR}-01-01", f"{LAST_YEAR}-12-31"
_REMEMBERED = 4096  # spellings of tenors whose reading is kept: more than any desk uses
_SERIALS = 10_000, 110_000  # a spreadsheet's numbers for the years from 1927 to 2200
_PACKED = FIRST_YEAR * 10_000, (LAST_YEAR + 1) * 10_000  # dates written as 20270403

# These are compiled on first use, so that a script without dates does not pay for them.
_ISO = r"(?a)(\d{4})-?(\d\d)-?(\d\d)(?:[T ]\d\d.*)?$"
_TENOR = (
    r"(?a)(?P<sign>[+-]?)"
    r"(?:(?P<years>\d{1,4})(?:Y|YRS?|YEARS?))?"
    r"(?:(?P<months>\d{1,5})(?:M|MOS?|MONTHS?))?"
    r"(?:(?P<weeks>\d{1,5})(?:W|WKS?|WEEKS?))?"
    r"(?:(?P<days>\d{1,6})(?:D|DAYS?))?$"
)
_DAY_AND_MONTH = r"\d{1,4}[/.\- ]\w{1,9}[/.\- ]+\d{1,4}.*"
_LIKE_A_TENOR = r"(?i)[+-]?\d*\.?\d+\s*[YMWD]"
_LIKE_A_SERIAL = r"(?a)\d{5,8}(\.\d*)?$"


class Tenor(NamedTuple):
    """A length of time; its ``days`` are business days wherever there is a calendar."""

    months: int
    weeks: int
    days: int

    def __str__(self) -> str:
        months, weeks, days = map(abs, self)
        first = (months, "M") if months % 12 else (months // 12, "Y")
        parts = [f"{count}{unit}" for count, unit in (first, (weeks, "W"), (days, "D")) if count]
        return "-" * (min(self) < 0) + ("".join(parts) or "0D")

    @property
    def years(self) -> float:
        """Its length where there are no dates to count between."""
        return self.months / 12.0 + (7 * self.weeks + self.days) / DAYS_A_YEAR


@lru_cache(maxsize=_REMEMBERED)
def tenor_of(text: str) -> Tenor | None:
    """Return the tenor that some text spells, in any case and with any spaces."""
    match = re.match(_TENOR, "".join(text.split()).upper())
    if match is None or not any(match.groups()[1:]):
        return None
    sign = -1 if match["sign"] == "-" else 1
    years, months, weeks, days = (sign * int(count or 0) for count in match.groups()[1:])
    return Tenor(12 * years + months, weeks, days)


@lru_cache(maxsize=_REMEMBERED)
def _spelling(text: str) -> str | None:
    tenor = tenor_of(text)
    return None if tenor is None else str(tenor)


def is_date(text: str) -> bool:
    """Tell a stored date from a stored tenor."""
    return text[4:5] == "-"


def are_dates(texts: Any) -> NDArray[np.bool_]:
    """Tell the same of each stored text in an array."""
    array = np.asarray(texts)
    if array.itemsize < np.dtype(f"U{ISO_LENGTH}").itemsize or not array.size:
        return np.zeros(array.shape, dtype=bool)
    characters = array.ravel().view(np.uint32).reshape(*array.shape, -1)
    return characters[..., 4] == ord("-")


def is_text(value: object) -> bool:
    """Tell whether a stored field holds dates or tenors, and not years."""
    if type(value) is np.ndarray:
        return value.dtype.kind == "U"
    return type(value[0] if type(value) is tuple and value else value) is str


def has_dates(value: Any) -> bool:
    """Tell whether any cell of a user's value is meant as a date or a tenor."""
    if isinstance(value, str):
        text = value.strip()
        patterns = _ISO, _LIKE_A_TENOR, _DAY_AND_MONTH, _LIKE_A_SERIAL
        return any(re.match(pattern, text) for pattern in patterns)
    if isinstance(value, datetime.date | np.datetime64):
        return True
    if hasattr(value, "__array__") and not np.isscalar(value):
        array = np.asarray(value)
        kind = array.dtype.kind
        return kind == "M" or (kind in "OUT" and any(map(_cell_has_date, array.flat)))
    if not isinstance(value, list | tuple):
        return False
    try:
        return has_dates(np.array(value, dtype=object))
    except ValueError:  # uneven rows, which the reader of numbers names
        return False


def _cell_has_date(cell: object) -> bool:
    return isinstance(cell, str | datetime.date | np.datetime64) and has_dates(cell)


def serial_advice(number: float) -> str | None:
    """Return what to do about a number that stands for a date, if it does."""
    if _SERIALS[0] <= number <= _SERIALS[1]:
        date = datetime.date(1899, 12, 30) + datetime.timedelta(int(number))
        return (
            "it looks like a spreadsheet's serial number; give the date as ISO text, "
            f"{date.isoformat()!r}, or convert a column with pandas.to_datetime(column, "
            "unit='D', origin='1899-12-30')"
        )
    if _PACKED[0] <= number <= _PACKED[1]:
        return "it looks like a date without its dashes; give it as ISO text, such as '2027-04-03'"
    return None


class When:
    """Checks dates, tenors or both. It returns text for one, and an array of text for many."""

    def __init__(self, *, dates: bool = True, tenors: bool = True) -> None:
        self.dates, self.tenors = dates, tenors

    def __call__(self, name: str, value: Any) -> Any:
        if type(value) is str and (text := self.spelled(value)):
            return text
        return frozen(np.asarray(_Cells(name, self, value).read(value, ()), dtype=str))

    def one(self, name: str, value: Any) -> str:
        """Check a single date or tenor."""
        text = self(name, value)
        if not isinstance(text, str):
            raise TypeError(f"{name} must be {self.wanted}, got an array of shape {text.shape}")
        return text

    @property
    def wanted(self) -> str:
        kinds = ["a date, such as '2027-04-03'"] * self.dates
        return ", or ".join(kinds + ["a tenor, such as '18M'"] * self.tenors)

    def spelled(self, text: str) -> str | None:
        """Return the one spelling of some text, or None if this checker does not take it."""
        if len(text) == ISO_LENGTH and text[4] == "-" == text[7]:
            try:
                datetime.date.fromisoformat(text)
            except ValueError:
                return None
            return text if self.dates and _FIRST_DATE <= text <= _LAST_DATE else None
        if tenor := _spelling(text):
            return tenor if self.tenors else None
        match = re.match(_ISO, text.strip())
        return self.spelled("-".join(match.groups())) if match else None


def _are_iso_dates(texts: Sequence[str]) -> bool:
    """Tell whether some texts are all dates in their one spelling, without a loop in Python."""
    if set(map(len, texts)) != {ISO_LENGTH}:
        return False
    joined = "".join(texts)
    if joined[4::ISO_LENGTH] + joined[7::ISO_LENGTH] != "--" * len(texts):
        return False
    try:
        dates = list(map(datetime.date.fromisoformat, texts))
    except ValueError:
        return False
    return min(dates).year >= FIRST_YEAR and max(dates).year <= LAST_YEAR


class _Cells(Reader):
    def __init__(self, name: str, when: When, given: Any) -> None:
        self.name, self.when, self.given = name, when, given

    def plain_list(self, cells: Sequence[Any]) -> NDArray[np.str_] | None:
        if not set(map(type, cells)) <= {str}:
            return None
        if self.when.dates and _are_iso_dates(cells):
            return np.array(cells, dtype=f"U{ISO_LENGTH}")
        rows = {text: row for row, text in enumerate(dict.fromkeys(cells))}
        texts = list(map(self.when.spelled, rows))
        if None in texts:
            return None
        return np.array(texts, dtype=str)[np.fromiter(map(rows.__getitem__, cells), np.intp)]

    def plain_array(self, array: NDArray[Any]) -> NDArray[np.str_] | None:
        if array.dtype.kind == "U" or not array.size:
            return self.plain_list(array.ravel().tolist())
        if array.dtype.kind != "M" or not self.when.dates or _is_coarse(array.dtype):
            return None
        days = array.astype("datetime64[D]")
        known = (days >= np.datetime64(_FIRST_DATE)) & (days <= np.datetime64(_LAST_DATE))
        return days.astype(f"U{ISO_LENGTH}") if known.all() else None

    def cell(self, value: Any, position: Position) -> str:
        text = _as_text(value)
        spelled = None if text is None else self.when.spelled(text)
        if spelled is None:
            advice = _advice(value, text)
            kind = TypeError if text is None and advice is None else ValueError
            raise kind(self._message(shown_cell(value), position, advice))
        return spelled

    def refuse(self, shown: str, position: Position) -> NoReturn:
        raise TypeError(self._message(shown, position, None)) from None

    def _message(self, shown: str, position: Position, advice: str | None) -> str:
        where = at_row(self.given, position)
        problem = f"{self.name} must be {self.when.wanted}, got {shown}{where}"
        return problem if advice is None else f"{problem}: {advice}"


def at_row(given: Any, position: Position) -> str:
    """Return the end of a message about one cell, with its label if it is of a pandas column."""
    if len(position) != 1 or not hasattr(given, "iat"):
        return at_position(position)
    return f"{at_position(position)} (row {given.index.tolist()[position[0]]!r})"


def _is_coarse(dtype: np.dtype[Any]) -> bool:
    """Whether it counts years, months or weeks, and so names no day."""
    return np.datetime_data(dtype)[0] in ("Y", "M", "W")


def _as_text(value: Any) -> str | None:
    if isinstance(value, datetime.date):  # a Timestamp too; one with a zone keeps its local day
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return str(value if _is_coarse(value.dtype) else value.astype("datetime64[D]"))
    return text_of(value)


def _advice(value: Any, text: str | None) -> str | None:
    """Return why a cell was refused and the cure, where that is not plain."""
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if text is None and (not is_number or isinstance(value, np.timedelta64)):
        return None
    if text in ("NaT", "") or value != value:
        return "it is missing"
    if text is None:
        return serial_advice(value)
    text = text.strip()
    if re.match(_LIKE_A_SERIAL, text):
        return serial_advice(float(text))
    if re.match(_ISO, text):
        return f"a date must exist, and lie in the years {FIRST_YEAR} to {LAST_YEAR}"
    if re.match(_DAY_AND_MONTH, text):
        return (
            "the order of day and month is ambiguous in any other form; write it as YYYY-MM-DD, "
            "or convert a column with pandas.to_datetime(column, format=...)"
        )
    if re.match(_LIKE_A_TENOR, text) and tenor_of(text) is None:
        return "a tenor is whole numbers of Y, M, W and D, in that order"
    return None


DATES = When(tenors=False)
TENORS = When(dates=False)
DATES_OR_TENORS = When()
