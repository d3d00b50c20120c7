"""Barrier options by the reflection principle."""

from itertools import product

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp

KNOCKS = ["up-and-out", "up-and-in", "down-and-out", "down-and-in"]


def test_every_knock_matches_quantlib():
    today = ql.Settings.instance().evaluationDate
    days = ql.Actual365Fixed()
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.04, 0.07)
    )
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    engine = ql.AnalyticBarrierEngine(ql.BlackScholesMertonProcess(spot, dividend, rate, vol))
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=0.04, dividend=0.07)
    types = ql.Barrier.UpOut, ql.Barrier.UpIn, ql.Barrier.DownOut, ql.Barrier.DownIn
    for (knock, theirs), kind, strike in product(
        zip(KNOCKS, types, strict=True), ("call", "put"), (70, 100, 140)
    ):
        level, rebate = 125 if "up" in knock else 85, 3.0
        payoff = ql.PlainVanillaPayoff(1 if kind == "call" else -1, strike)
        option = ql.BarrierOption(theirs, level, rebate, payoff, ql.EuropeanExercise(today + 730))
        option.setPricingEngine(engine)
        ours = qp.Barrier(
            strike=strike, expiry=2, barrier=level, knock=knock, kind=kind, rebate=rebate,
            rebate_at="hit",
        )  # fmt: skip
        assert qp.price(model, ours).value == pytest.approx(option.NPV(), abs=1e-11)


@given(strike=st.floats(0, 200), sigma=st.floats(0, 2), rate=st.floats(-0.1, 0.2))
def test_a_farther_barrier_is_worth_more(strike, sigma, rate):
    levels = np.geomspace(100, 1000, 12)
    puts = qp.Barrier(strike=strike, expiry=3, barrier=levels, knock="up-and-out", kind="put")
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=sigma), rates=rate)
    assert np.diff(qp.price(model, puts).value).min() > -1e-11
