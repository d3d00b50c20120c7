"""The fields that may hold dates, tenors or a convention, until a Market reads them."""

from __future__ import annotations

import reprlib
from contextlib import suppress
from typing import Any

import numpy as np

from qpricing._core.cells import as_floats, first_position, text_of
from qpricing._core.checks import TENOR, Broadcast, Checker, Time, Vector, number_checker
from qpricing._core.dates import (
    DATES_OR_TENORS,
    DAYS_A_YEAR,
    TENORS,
    When,
    at_row,
    has_dates,
    is_date,
    serial_advice,
    tenor_of,
)
from qpricing._core.limits import MAX_TIME
from qpricing._core.spec import Spec

STANDARD_CONVENTIONS = ("ESTR", "SOFR", "SONIA", "TONA", "EURIBOR6M")


class SwapConvention(Spec):
    """The base of ``Convention``; a product only carries it."""


def as_index_name(name: str, value: Any) -> str:
    """Check the name of a floating index, which is kept in capitals."""
    text = (text_of(value) or "").strip()
    if not text:
        raise TypeError(f"{name} must be text, such as 'EURIBOR6M', got {reprlib.repr(value)}")
    return text.upper()


def as_convention(name: str, value: Any) -> SwapConvention | str | None:
    """Check a Convention, the name of a standard one, or None."""
    if value is None or isinstance(value, SwapConvention):
        return value
    if (text_of(value) or "").strip().upper() in STANDARD_CONVENTIONS:
        return as_index_name(name, value)
    raise (ValueError if isinstance(value, str) else TypeError)(
        f"{name} must be one Convention, such as qpricing.conventions.ESTR, or one of the names "
        f"{STANDARD_CONVENTIONS}; got {reprlib.repr(value)}"
    )


def dated_reader(owner: type, check: Checker) -> Checker | None:
    """Return a checker that also takes dates or tenors, if the field holds times or lengths."""
    number = number_checker(check)
    if isinstance(number, Time):
        return OrDated(owner.__name__, check, DATES_OR_TENORS)
    return OrDated(owner.__name__, check, TENORS) if number is TENOR else None


class OrDated:
    """Years, as another checker takes them, or else dates or tenors. Errors name the trade."""

    def __init__(self, trade: str, years: Checker, when: When) -> None:
        self.trade, self.element, self.when = trade, years, when
        inner = years if isinstance(years, Broadcast | Vector) else getattr(years, "element", None)
        self.broadcasts = isinstance(inner, Broadcast)
        self.sequence = inner if isinstance(inner, Vector) else None

    def __call__(self, name: str, value: Any) -> Any:
        if type(value) is str and self.broadcasts and (text := self.when.spelled(value)):
            return text
        try:
            return self.element(name, value)
        except ValueError:
            self._refuse_serial(f"{self.trade}.{name}", value)
            raise
        except TypeError as error:
            if not has_dates(value):
                raise TypeError(f"{error}; with a Market it may be {self.when.wanted}") from None
        return self._dated(f"{self.trade}.{name}", value)

    def _dated(self, name: str, value: Any) -> Any:
        if self.sequence is None:
            return self.when(name, value) if self.broadcasts else self.when.one(name, value)
        texts = np.atleast_1d(self.when(name, value))
        if texts.ndim != 1:
            raise ValueError(f"{name} must be a sequence, got shape {texts.shape}")
        years = nominal_years([texts])
        if self.sequence.increasing and years and (np.diff(years[0]) <= 0.0).any():
            at = int(np.argmax(np.diff(years[0]) <= 0.0))
            raise ValueError(
                f"{name} must be strictly increasing, got {texts[at]} then {texts[at + 1]}"
            )
        return tuple(texts.tolist())

    def _refuse_serial(self, name: str, value: Any) -> None:
        numbers = np.zeros(())
        with suppress(TypeError, ValueError):
            numbers = as_floats(name, value)
        if self.when.dates and (numbers > MAX_TIME).any():
            position = first_position(numbers > MAX_TIME)
            if advice := serial_advice(numbers[position]):
                raise ValueError(
                    f"{name} must be a date, a tenor or at most {MAX_TIME:g} years, got "
                    f"{numbers[position]:.10g}{at_row(value, position)}: {advice}"
                ) from None


def nominal_years(fields: list[Any]) -> list[Any] | None:
    """Return times in the order of some texts, if that does not depend on today's date.

    So they must be all dates, which then count from the eve of the first, or all tenors.
    """
    arrays = [np.asarray(texts) for texts in fields]
    distinct = {text for array in arrays for text in array.ravel().tolist()}
    kinds = set(map(is_date, distinct))
    if kinds == {True}:
        eve = np.datetime64(min(distinct)) - np.timedelta64(1, "D")
        return [
            (array.astype("datetime64[D]") - eve).astype(float) / DAYS_A_YEAR for array in arrays
        ]
    return list(map(tenor_years, arrays)) if kinds == {False} else None


def tenor_years(texts: Any) -> Any:
    """Return the lengths of checked tenors, at 12 months and 365 days a year."""
    tenors = map(tenor_of, np.ravel(texts).tolist())
    return np.reshape([tenor.years for tenor in tenors if tenor is not None], np.shape(texts))
