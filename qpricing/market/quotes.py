"""The quotes of a curve: their tenors, their rates and their swaps."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qpricing._core.checks import RATE
from qpricing._core.dates import TENORS, tenor_of
from qpricing._core.errors import held, warn
from qpricing._core.mappings import FrozenMap, entries
from qpricing.market.conventions import Convention
from qpricing.market.day_counts import DAY_COUNTS
from qpricing.market.days import Days, Tenors
from qpricing.market.periods import RULE, Periods, periods_of, spans_of, spot_day

_DEPOSIT_DAY_COUNT = "act/360"


def as_quotes(name: str, value: Any) -> FrozenMap[float]:
    """Check rates by tenor. They keep their order, and "12M" is not renamed "1Y"."""
    pairs = entries(name, value, "tenors to rates, as in {'10Y': 0.025}")
    labels: dict[str, str] = {}
    for key, _ in pairs:
        tenor = (type(key) is str and TENORS.spelled(key)) or TENORS.one(f"each key of {name}", key)
        if tenor[0] in "-0":
            raise ValueError(f"each key of {name} must be a tenor above 0, got {key!r}")
        if tenor in labels:
            raise ValueError(
                f"{name} has the tenor {tenor} twice, as {labels[tenor]!r} and {key!r}; keep one"
            )
        labels[tenor] = tenor if key == tenor else _label(key, tenor)
    rates = [rate for _, rate in pairs]
    if not RATE.all_ordinary(rates):
        with held() as doubts:
            rates = [RATE(f"{name}[{key!r}]", rate) for key, rate in pairs]
        if doubts:
            warn(*doubts[0])
    return FrozenMap(dict(zip(labels.values(), rates, strict=True)))


def _label(key: str, tenor: str) -> str:
    typed = "".join(key.split()).upper()
    return typed if re.fullmatch(r"[1-9]\d*M", typed) and tenor_of(typed) else tenor


class QuotedSwaps(NamedTuple):
    """The periods of the deposits and then of the swaps. A deposit is a swap of one period."""

    start: Days
    fixed: Periods
    floating: Periods


def quoted_swaps(
    convention: Convention, today: int, deposits: Mapping[str, float], swaps: Mapping[str, float]
) -> QuotedSwaps:
    """Lay the quotes out from the spot date."""
    spot = spot_day(convention, today)
    spans = spans_of(convention, "swaps", spot.repeat(len(swaps)), np.array(list(swaps), dtype=str))
    legs = periods_of(convention, "swaps", spans, today)
    if not deposits:
        return QuotedSwaps(spans.start, *legs)
    count, business = len(deposits), convention.calendar.business_days
    start = spot.repeat(count)
    end = business.advance("deposits", start, Tenors.of(np.array(list(deposits))), RULE, True)
    lent = Periods(np.arange(count), start, end, end, DAY_COUNTS[_DEPOSIT_DAY_COUNT](start, end))
    fixed, floating = (
        Periods._make(map(np.append, lent, leg._replace(swap=leg.swap + count))) for leg in legs
    )
    return QuotedSwaps(spot.repeat(count + len(swaps)), fixed, floating)
