"""The dates of swaps under a convention: where each starts and ends, and its periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices, Mask
from qpricing._core.dates import are_dates
from qpricing.market.conventions import Convention
from qpricing.market.day_counts import DAY_COUNTS
from qpricing.market.days import Days, Tenors, Texts, as_dates, day_numbers
from qpricing.market.schedules import monthly

RULE = "modified_following"


class Spans(NamedTuple):
    """Swaps' unrolled first and last days, and which of them start at a month's end."""

    start: Days
    end: Days
    month_ends: Mask


class Periods(NamedTuple):
    """The periods of one leg that are paid after today, swap by swap; the days are rolled."""

    swap: Indices
    start: Days
    end: Days
    pay: Days
    accrual: Array


def spot_day(convention: Convention, today: int) -> Days:
    """Return, as a vector of one, the start of a swap that is struck today or when next open."""
    business = convention.calendar.business_days
    struck = business.roll("today", business.known("today", np.array([today])), "following")
    return business.lag("today", struck, convention.spot_lag)


def days_from(
    convention: Convention, name: str, texts: Texts, origin: Days, end_of_month: bool
) -> Days:
    """Return dates as they are given, and tenors advanced from one day."""
    business, dates = convention.calendar.business_days, are_dates(texts)
    days = np.empty(len(texts), dtype=np.intp)
    days[dates] = business.known(name, day_numbers(texts[dates]))
    if not dates.all():
        tenors = Tenors.of(texts[~dates])
        origins = origin.repeat(len(tenors.days))
        days[~dates] = business.advance(name, origins, tenors, RULE, end_of_month)
    return days


def spans_of(convention: Convention, name: str, start: Days, ends: Texts) -> Spans:
    """Return swaps that end on some dates, or after some tenors."""
    business, dates = convention.calendar.business_days, are_dates(ends)
    month_ends = business.is_month_end(start)
    if not np.count_nonzero(dates):
        return Spans(start, business.add(name, start, Tenors.of(ends), month_ends), month_ends)
    end = business.add(name, start, Tenors.of(np.where(dates, "0D", ends)), month_ends)
    end[dates] = business.known(name, day_numbers(ends[dates]))
    return Spans(start, end, month_ends)


def payment_days(convention: Convention, name: str, ends: Days) -> Days:
    """Return when the periods that end on some business days are paid."""
    lag = convention.payment_lag
    return convention.calendar.business_days.lag(name, ends, lag) if lag else ends


def require_days(name: str, spans: Spans, is_empty: Mask) -> None:
    """Refuse the swaps that have no length once their dates are rolled."""
    if np.count_nonzero(is_empty):
        start, end = (as_dates(days[is_empty.argmax()]) for days in (spans.start, spans.end))
        raise ValueError(
            f"{name} must end the swap at least a business day after its start, {start}; got {end}"
        )


def periods_of(
    convention: Convention, name: str, spans: Spans, today: int
) -> tuple[Periods, Periods]:
    """Return the fixed leg's periods and the floating leg's; ``name`` is the field of the end."""
    fixed_terms = convention.fixed_frequency, convention.fixed_day_count
    floating_terms = convention.floating_frequency, convention.floating_day_count
    fixed = _leg(convention, name, spans, today, *fixed_terms)
    if floating_terms == fixed_terms:
        return fixed, fixed
    return fixed, _leg(convention, name, spans, today, *floating_terms)


def _leg(
    convention: Convention, name: str, spans: Spans, today: int, frequency: int, day_count: str
) -> Periods:
    business = convention.calendar.business_days
    steps_by_month_ends = spans.month_ends & business.is_month_end(spans.end)
    edges, unrolled = monthly(spans.start, spans.end, 12 // frequency, steps_by_month_ends)
    days = business.roll(name, unrolled, RULE)
    require_days(name, spans, days[edges[1:] - 1] <= days[edges[:-1]])
    paid = payment_days(convention, name, days)
    closes = paid > today  # whether a period ends at each date, and is still to be paid
    closes[1:] &= days[1:] > days[:-1]
    closes[edges[:-1]] = False
    rows = closes.nonzero()[0]
    firsts = rows.searchsorted(edges)
    swap = np.arange(len(spans.start)).repeat(firsts[1:] - firsts[:-1])
    start, end = days[rows - 1], days[rows]
    return Periods(swap, start, end, paid[rows], DAY_COUNTS[day_count](start, end))
