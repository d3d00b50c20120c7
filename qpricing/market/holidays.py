"""The closed days of the named calendars, all from the ``holidays`` package."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from qpricing._core.dates import FIRST_YEAR, LAST_YEAR
from qpricing._core.tables import optional

_MARKETS = {"TARGET": "XECB", "US-FED": "XFED", "US-SOFR": "XSIF", "NYSE": "XNYS"}
_COUNTRIES: Mapping[str, Mapping[str, Any]] = {
    "UK": {"country": "GB", "subdiv": "ENG"},
    "JP": {"country": "JP", "categories": ("public", "bank")},
}
NAMES = (*_MARKETS, *_COUNTRIES)


class Closures(NamedTuple):
    """A named calendar's holidays, and the first and last years for which they are known."""

    days: tuple[datetime.date, ...]
    first_year: int
    last_year: int


def _source(name: str) -> Callable[..., Any]:
    package = optional("holidays", "dates")
    if name in _MARKETS:
        return partial(package.financial_holidays, _MARKETS[name])
    return partial(package.country_holidays, **_COUNTRIES[name])


def _good_friday(year: int) -> datetime.date:
    return optional("dateutil.easter", "dates").easter(year) - datetime.timedelta(2)


@cache
def closures(name: str) -> Closures:
    """Return the holidays of one of ``NAMES``."""
    source = _source(name)
    try:
        rules = source()
    except NotImplementedError:
        raise ImportError(
            f"the calendar {name} needs a newer holidays package: run `pip install --upgrade "
            "holidays`"
        ) from None
    years = range(max(rules.start_year, FIRST_YEAR), min(rules.end_year, LAST_YEAR) + 1)
    days = tuple(source(years=years))
    if name == "US-SOFR":  # the bond market opens on some Good Fridays, but no rate is published
        days += tuple(map(_good_friday, years))
    return Closures(days, years[0], years[-1])
