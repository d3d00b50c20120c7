"""Curves from quotes, and from QuantLib."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from desks import ESTR, EURIBOR, TABLE, assert_close, cases, curves
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp

TODAY = "2026-12-22"
TENORS = ["1W", "3M", "1Y", "18M", "2Y", "5Y", "10Y", "30Y"]


def par_rates(curve):
    discount = curve if curve.discounted_on is None else curve.discounted_on
    index = curve.convention
    market = qp.Market(today=curve.today, model=discount, projection={index: curve})
    swaps = qp.Swap(rate=0, start="0D", maturity=list(curve.swaps), convention=index)
    return qp.price(market, swaps).details["par_rate"]


@cases("curves")
def test_tables(case):
    curve = curves(case["market"])[case["curve"]]
    assert_close(curve.discount(case["times"]), case["expected"], case["tol"])
    today = TABLE["markets"][case["market"]]["today"]
    assert_close(curve.times, qp.year_fraction(today, case["pillars"], "act/365f"), 1e-15)


@given(
    short=st.floats(-0.01, 0.08),
    long=st.floats(-0.01, 0.05),
    order=st.permutations(TENORS),
    day=st.integers(0, 2000),
    name=st.sampled_from(qp.conventions.__all__),
    interpolation=st.sampled_from(["log_linear", "monotone_cubic"]),
    discount=st.sampled_from([None, 0.02]),
)
def test_quotes_in_any_order_are_repriced(short, long, order, day, name, interpolation, discount):
    rates = dict(zip(TENORS, np.linspace(short, long, len(TENORS)), strict=True))
    terms = {"interpolation": interpolation, "discount": discount}
    today = np.datetime64(TODAY) + day
    curve = qp.bootstrap(today, name, swaps={tenor: rates[tenor] for tenor in order}, **terms)
    assert curve.tenors == tuple(order)
    assert_close(par_rates(curve), [rates[tenor] for tenor in order], 1e-12)
    assert_close(curve.discounts, qp.bootstrap(today, name, swaps=rates, **terms).discounts, 1e-13)


def test_a_deposit_is_one_simple_period():
    curve = qp.bootstrap(TODAY, EURIBOR, deposits={"6M": 0.0215}, swaps={"2Y": 0.023})
    start, end = qp.Market(today=TODAY, model=curve).discount(["2026-12-24", "2027-06-24"])
    assert_close((start / end - 1) * 360 / 182, 0.0215, 1e-14)


def test_a_swap_that_ends_on_good_friday():
    quotes = {"1Y": 0.037755, "2Y": 0.034115, "3Y": 0.033417}
    curve = qp.bootstrap("2025-04-10", qp.conventions.SOFR, swaps=quotes)
    assert_close(par_rates(curve), list(quotes.values()), 1e-12)
    assert_close(curve.discount([1, 2, 3]), [0.963132, 0.934293, 0.904982], 1e-6)
    assert qp.Calendar.named("US-FED").is_business_day("2028-04-14")
    dates = qp.schedule("2025-04-14", "2028-04-14", "1Y", qp.conventions.SOFR.calendar)
    assert str(dates[-1]) == "2028-04-17"


@pytest.mark.parametrize("interpolation", ["log_linear", "monotone_cubic"])
@pytest.mark.parametrize(
    ("today", "index", "tenors"),
    [("2026-04-13", "TONA", "1W 2W 3W 1M 1Y"), (TODAY, "SOFR", "1D 2D 3D 1Y 104W 2Y 5Y")],
)
def test_a_quote_may_end_before_the_last_is_paid(today, index, tenors, interpolation):
    quotes = {tenor: 0.005 + 1e-5 * i for i, tenor in enumerate(tenors.split())}
    curve = qp.bootstrap(today, index, swaps=quotes, interpolation=interpolation)
    assert_close(par_rates(curve), list(quotes.values()), 1e-12)
    risk = qp.greeks(curve, qp.Swap(rate=0.005, start=0, maturity=1), "quotes")
    assert risk[f"quotes.{index}"].sum() == pytest.approx(1, abs=0.02)


def test_quotes_and_discounts_stay_together():
    curve = qp.bootstrap(TODAY, ESTR, swaps={"1Y": 0.02, "5Y": 0.025})
    with pytest.warns(qp.InputWarning, match="do not reprice the quote at 5Y"):
        replace(curve, swaps={"1Y": 0.02, "5Y": 0.026})
    bond = qp.ZeroBondOption(strike=0, expiry=1, maturity=5)
    assert type(qp.calibrate(curve, bond, prices=0.85, free="curve[1]").model) is qp.Curve


def test_quotes_as_desks_type_them():
    plain = qp.bootstrap(TODAY, ESTR, swaps={"18M": 0.02, "10Y": 0.03, "24M": 0.021})
    typed = pd.Series([0.02, 0.03, 0.021], ["1y6m", " 10 y", "24 m"])
    assert qp.bootstrap(pd.Timestamp(TODAY), "estr", swaps=typed) == plain
    assert plain.tenors == ("18M", "10Y", "24M")
    with pytest.warns(qp.InputWarning, match=r"swaps\['1M'\]=2.1 looks like a perc") as caught:
        qp.bootstrap(TODAY, ESTR, swaps={"1M": 2.1, "2M": 2.2})
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"swaps": {"1Y": 0.02, "12m": 0.02}}, "swaps has the tenor 1Y twice.*keep one"),
        ({"swaps": pd.Series([0.02, 0.02], ["5Y", "5Y"])}, "swaps has the tenor 5Y twice"),
        ({"swaps": {"6M": 0.02}, "deposits": {"6M": 0.02}}, "both end on 2027-06-24"),
        ({"swaps": {"1Y": np.nan}}, r"swaps\['1Y'\]"),
        ({"swaps": {5: 0.02}}, "each key of swaps must be a tenor"),
        ({"swaps": {"0D": 0.02}}, "tenor above 0"),
        ({"swaps": [0.02]}, "swaps must map tenors to rates"),
        ({"swaps": {}}, "at least one quote"),
        ({"swaps": {"30Y": 0.02, "31Y": 0.09}}, "0.09 at 31Y, which no positive discount"),
        (
            {"swaps": {"1Y": 0.02}, "discount": curves("eur")["ESTR"]},
            "discount was bootstrapped on",
        ),
    ],
)
def test_refusals(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qp.bootstrap(TODAY, EURIBOR, **terms)


START = ql.Date(22, 12, 2026)
DATES = [START + days for days in (0, 30, 200, 365, 1000, 3650)]
ZEROS = [0.01, 0.01, 0.015, 0.02, 0.018, 0.03]
DISCOUNTS = [1.0, 0.999, 0.99, 0.98, 0.95, 0.75]


@pytest.mark.parametrize(
    ("theirs", "nodes"),
    [
        (ql.DiscountCurve(DATES, DISCOUNTS, ql.Actual365Fixed()), 5),
        (ql.YieldTermStructureHandle(ql.DiscountCurve(DATES, DISCOUNTS, ql.Actual360())), 5),
        (ql.ForwardCurve(DATES, ZEROS, ql.Actual365Fixed()), 5),
        (ql.FlatForward(START, -0.004, ql.Actual365Fixed()), 1),
        (ql.ZeroCurve(DATES, ZEROS, ql.Actual365Fixed()), None),
        (ql.CubicZeroCurve(DATES, ZEROS, ql.Actual360()), None),
    ],
)
def test_from_quantlib_at_and_between_the_nodes(theirs, nodes):
    ours = qp.Curve.from_quantlib(theirs)
    assert nodes in (None, len(ours.times))
    days = np.append(np.random.default_rng(0).uniform(0, 3650, 500), [29.99, 30, 200.001, 3650])
    per_day = theirs.timeFromReference(START + 1)
    expected = [theirs.discount(day * per_day) for day in days]
    assert_close(ours.discount(days / 365), expected, 1e-10 if nodes is None else 1e-14)


@pytest.mark.parametrize("kind", [ql.DiscountCurve, ql.ZeroCurve])
def test_from_quantlib_keeps_the_dates_of_any_day_counter(kind):
    values = DISCOUNTS if kind is ql.DiscountCurve else ZEROS
    theirs = kind(DATES, values, ql.Thirty360(ql.Thirty360.BondBasis))
    expected = [theirs.discount(START + day) for day in range(3651)]
    assert_close(qp.Curve.from_quantlib(theirs).discount(np.arange(3651) / 365), expected, 1e-10)


def test_a_swap_has_greeks_on_a_curve_of_many_nodes():
    times = np.arange(1, 30_001) / 1000
    many = qp.Curve.from_zero_rates(times, np.full(len(times), 0.02), "monotone_cubic")
    swap = qp.Swap(rate=0.02, start=0, maturity=5)
    found = qp.greeks(many, swap, ["delta", "curve[4999]"])
    assert_close(found["delta"], qp.greeks(0.02, swap, "delta")["delta"], 1e-7)
    assert_close(found["curve[4999]"], 5 * 1.02 * np.exp(-0.1), 1e-7)


def test_from_quantlib_refuses_what_is_no_curve():
    with pytest.raises(TypeError, match="curve must be a QuantLib"):
        qp.Curve.from_quantlib(0.02)
    with pytest.raises(ValueError, match="curve gives no discounts"):
        qp.Curve.from_quantlib(ql.YieldTermStructureHandle())
