"""Calendars, schedules and day counts, against tables and QuantLib."""

import datetime
import operator
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from desks import assert_close, cases
from helpers import run_python
from hypothesis import given, settings
from hypothesis import strategies as st

import qpricing as qp

TARGET = qp.Calendar.named("TARGET")
RULES = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
NEAR_MONTH_ENDS = st.builds(
    lambda month, back: (np.datetime64("2010-01") + month).astype("M8[D]") - back,
    st.integers(0, 400),
    st.integers(0, 4) | st.integers(0, 27),
)


def text(dates):
    return np.asarray(dates).astype(str).tolist()


def quantlib_date(date):
    return ql.DateParser.parseISO(str(date))


@cases("dates")
def test_tables(case):
    expected, call = case["expected"], case["call"]
    if call == "year_fraction":
        for day_count, years in expected.items():
            assert_close(
                qp.year_fraction(case["start"], case["end"], day_count), years, case["tol"]
            )
        return
    calendar = reduce(operator.or_, map(qp.Calendar.named, case["calendar"]))
    if call == "roll":
        found = {rule: text(calendar.roll(case["dates"], rule)) for rule in expected}
    elif call == "advance":
        terms = case["rule"], case["end_of_month"]
        found = {tenor: text(calendar.advance(case["dates"], tenor, *terms)) for tenor in expected}
    elif call == "schedule":
        terms = case["rule"], case["end_of_month"], case["stub"]
        found = text(qp.schedule(case["start"], case["end"], case["tenor"], calendar, *terms))
    else:
        first, last = case["years"]
        days = np.arange(f"{first}-01-01", f"{last + 1}-01-01", dtype="M8[D]")
        is_open = calendar.is_business_day(days)
        years = days.astype("M8[Y]").astype(int) + 1970 - first
        closed = text(days[np.is_busday(days) & ~is_open])
        found = closed if call == "holidays" else np.bincount(years, is_open).tolist()
    assert found == expected


@settings(max_examples=300)
@given(
    start=NEAR_MONTH_ENDS,
    end=NEAR_MONTH_ENDS,
    tenor=st.sampled_from(["2W", "1M", "3M", "6M", "1Y"]),
    rule=st.sampled_from(list(RULES)),
    end_of_month=st.booleans(),
    front=st.booleans(),
)
def test_schedules_and_advances_are_quantlibs(start, end, tenor, rule, end_of_month, front):
    start, end = min(start, end), max(start, end) + 28
    first, period, roll = quantlib_date(start), ql.Period(tenor), RULES[rule]
    advanced = ql.TARGET().advance(first, period, roll, end_of_month)
    assert str(TARGET.advance(start, tenor, rule, end_of_month)) == advanced.ISO()
    way = ql.DateGeneration.Backward if front else ql.DateGeneration.Forward
    theirs = ql.Schedule(
        first, quantlib_date(end), period, ql.TARGET(), roll, roll, way, end_of_month
    )
    ours = qp.schedule(start, end, tenor, TARGET, rule, end_of_month, "front" if front else "back")
    assert text(ours) == [date.ISO() for date in theirs]


def test_a_calendar_of_ones_own():
    gulf = qp.Calendar(holidays={datetime.date(2027, 1, 3)}, weekend="Fri Sat")
    assert gulf == qp.Calendar(holidays=pd.to_datetime(["2027-01-03"]), weekend=[5, "friday"])
    assert gulf.roll("2027-01-01") == np.datetime64("2027-01-04")
    assert text(gulf.advance("2026-12-31", [["1d"], ["-1 D"]])) == [["2027-01-04"], ["2026-12-30"]]
    joint = gulf | TARGET
    assert joint.is_business_day(["2027-03-29", "2027-03-30", "2027-04-02"]).tolist() == [0, 1, 0]
    assert text(qp.schedule("2027-01-04", "1W", "2D", gulf)) == [
        "2027-01-04", "2027-01-05", "2027-01-07", "2027-01-11",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TARGET.is_business_day("2101-01-03"), "dates reaches 2101-01-03.*1999 to 2100"),
        (lambda: TARGET.roll(["2020-01-01", "1998-12-31"]), "dates reaches 1998-12-31"),
        (lambda: TARGET.advance("2100-12-30", "5D"), "tenor reaches 2101"),
        (lambda: TARGET.advance("2030-01-01", "900Y"), "tenor leads outside"),
        (lambda: (TARGET | qp.Calendar.named("JP")).roll("2100-06-01"), "1999 to 2099"),
        (lambda: qp.schedule("2030-01-01", "2120-01-01", "1Y", TARGET), "end reaches"),
        (lambda: qp.schedule("2030-01-01", "2029-01-01", "1Y", TARGET), "end must be after"),
        (lambda: qp.schedule("2030-01-01", "2031-01-01", "0M", TARGET), "tenor must be a posit"),
        (lambda: TARGET.roll("2030-01-01", "nearest"), "rule must be one of"),
        (lambda: qp.Calendar.named("Mars"), "name must be one of"),
        (lambda: qp.Calendar(weekend=range(7)), "weekend must leave"),
        (lambda: qp.year_fraction("2030-01-01", "2031-01-01", "act/364"), "day_count"),
        (lambda: qp.Convention(name="X", calendar=TARGET, fixed_frequency=5), "fixed_frequency"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_only_named_calendars_need_the_extra():
    run = run_python(
        "import sys; sys.modules['holidays'] = None; import qpricing as qp\n"
        "own = qp.Convention(name='X', calendar=qp.Calendar(), overnight=True)\n"
        "curve = qp.bootstrap('2030-01-02', own, swaps={'1Y': 0})\n"
        "print(qp.conventions.ESTR.name, curve.discounts)\n"
        "qp.Calendar.named('TARGET')"
    )
    assert run.stdout == "ESTR (1.0,)\n"
    assert "pip install holidays" in run.stderr
    assert "qpricing[dates]" in run.stderr
