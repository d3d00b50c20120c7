"""Contracts that may end early, with dates and on two curves."""

from dataclasses import replace

import numpy as np
import pytest

import qpricing as qp

TODAY, EUR = "2026-12-22", qp.conventions.EURIBOR6M
ESTR = qp.bootstrap(TODAY, qp.conventions.ESTR, swaps={"1Y": 0.0201, "10Y": 0.0255, "30Y": 0.027})
EURIBOR = qp.bootstrap(TODAY, EUR, swaps={"2Y": 0.023, "10Y": 0.027, "30Y": 0.028}, discount=ESTR)
MARKET = qp.Market(
    today=TODAY,
    model=qp.HullWhite(curve=ESTR, kappa=0.03, sigma=0.008),
    projection={"EURIBOR6M": EURIBOR},
)
STOCK = MARKET.with_model(qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=ESTR))
YEARLY = [f"{year}Y" for year in range(1, 10)]
SWAPTION = qp.BermudanSwaption(strike=0.027, exercise=YEARLY, maturity="10Y", convention=EUR)
CALLS = [f"{year}-06-15" for year in range(2025, 2036)]
BOND = qp.CallableBond(coupon=0.03, maturity="2036-06-15", exercise=CALLS, convention=EUR)


def value(product, market=MARKET):
    return qp.price(market, product).value


@pytest.mark.parametrize("convention", [EUR, qp.conventions.ESTR])
@pytest.mark.parametrize(("expiry", "maturity"), [("5Y", "15Y"), ("18M", "138M"), ("0D", "10Y")])
def test_one_date_gives_the_dated_european(convention, expiry, maturity):
    terms = {"strike": 0.026, "kind": ["payer", "receiver"], "convention": convention}
    bermudan = qp.BermudanSwaption(exercise=[expiry], maturity=maturity, **terms)
    european = qp.Swaption(expiry=expiry, tenor="10Y", **terms)
    np.testing.assert_allclose(value(bermudan), value(european), atol=2e-7)


OTHER_RATES = {
    "CIR": qp.CIR(r0=0.02, kappa=0.3, theta=0.03, sigma=0.06, curve=ESTR),
    "G2": qp.GaussianRates(curve=ESTR, kappa=[0.5, 0.04], sigma=[0.01, 0.008], correlation=-0.6),
}


@pytest.mark.parametrize("name", OTHER_RATES)
@pytest.mark.parametrize("trade", [SWAPTION, BOND], ids=["swaption", "bond"])
def test_dated_trades_with_notice_lie_within_the_simulated_bounds(name, trade):
    job = MARKET.with_model(OTHER_RATES[name]), replace(trade, notice=10)
    converged = qp.price(*job)
    bounds = qp.price(*job, qp.methods.MonteCarlo(paths=20_000, rng=1)).details
    assert converged.error < 1e-5
    assert bounds["lower"] <= converged.value <= bounds["upper"]


def test_a_swaption_on_two_curves_agrees_with_quantlib():
    ql = pytest.importorskip("QuantLib")
    ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(TODAY)

    def flat(rate):
        return ql.YieldTermStructureHandle(
            ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed())
        )

    start, index = ql.Date(15, 6, 2028), ql.Euribor6M(flat(0.028))
    swap = ql.MakeVanillaSwap(
        ql.Period("8Y"), index, 0.027, ql.Period("0D"), effectiveDate=start, nominal=1.0,
        fixedLegDayCount=ql.Thirty360(ql.Thirty360.BondBasis), fixedLegTenor=ql.Period("1Y"),
    )  # fmt: skip
    notices = [index.fixingDate(day) for day in list(swap.fixedSchedule())[:-1]]
    theirs = ql.Swaption(swap, ql.BermudanExercise(notices))
    quote = [ql.QuoteHandle(ql.SimpleQuote(x)) for x in (0.008, 0.03)]
    model = ql.Gsr(flat(0.024), [], quote[:1], quote[1:], 12.0)
    theirs.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 256, 8.0, True, False, flat(0.024)))

    market = qp.Market(
        today=TODAY,
        model=qp.HullWhite(curve=0.024, kappa=0.03, sigma=0.008),
        projection={"EURIBOR6M": qp.Curve.flat(0.028)},
    )
    ours = replace(SWAPTION, exercise=[day.ISO() for day in notices], maturity="2036-06-15")
    assert value(ours, market) == pytest.approx(theirs.NPV(), abs=5e-6)


def test_notice_costs_the_side_that_gives_it():
    assert 0.98 * value(SWAPTION) < value(replace(SWAPTION, notice=20)) < value(SWAPTION)
    assert value(BOND) < value(replace(BOND, notice=20)) < value(replace(BOND, exercise=()))
    decisions = qp.price(MARKET, replace(BOND, notice=5)).details["exercise_times"]
    assert decisions[0] == MARKET.time("2027-06-08")


def test_a_dated_bond_has_the_conventions_coupons():
    days = qp.schedule("2026-06-15", "2036-06-15", "1Y", EUR.calendar)
    amounts = 0.03 * qp.year_fraction(days[:-1], days[1:], "30/360") + (days[1:] == days[-1])
    straight = amounts @ MARKET.discount(days[1:])
    assert value(replace(BOND, exercise=())) == pytest.approx(straight, abs=1e-14)

    accrued = 0.03 * qp.year_fraction(days[3], "2029-12-14", "30/360")
    option = qp.CouponBondOption(
        strike=1 + accrued, expiry="2029-12-14", times=days[1:], amounts=amounts
    )
    once = replace(BOND, exercise=["2029-12-14"])
    assert value(once) == pytest.approx(straight - value(option), abs=2e-7)


def test_the_past_is_dropped_and_what_has_ended_is_worth_nothing():
    assert value(BOND) == value(replace(BOND, exercise=CALLS[2:]))
    both = replace(SWAPTION, exercise=CALLS, maturity=["2026-12-01", "2036-06-17"])
    ahead = replace(both, exercise=CALLS[2:], maturity="2036-06-17")
    np.testing.assert_allclose(value(both), [0, value(ahead)], atol=1e-7)
    assert value(replace(SWAPTION, exercise=CALLS[:2], maturity="2036-06-17")) == 0
    assert value(replace(BOND, maturity="2026-06-15")) == 0

    put = qp.Bermudan(strike=110, exercise=CALLS[:4])
    in_years = replace(put, exercise=MARKET.time(CALLS[2:4]))
    assert value(put, STOCK) == value(in_years, STOCK.model)
    assert value(replace(put, exercise=[CALLS[0], TODAY]), STOCK) == pytest.approx(10)


def test_a_note_that_has_started_needs_its_initial_level():
    note = qp.Autocallable(
        times=CALLS[:5], trigger=1, coupon=0.05, coupon_barrier=0.7, protection=0.6
    )
    with pytest.raises(ValueError, match="times is 2025-06-15, before today"):
        value(note, STOCK)
    struck = replace(note, initial=120)
    assert value(struck, STOCK) == value(replace(struck, times=CALLS[2:5]), STOCK)


@pytest.mark.parametrize("trade", [SWAPTION, BOND])
def test_exercise_after_the_maturity_is_named(trade):
    with pytest.raises(
        ValueError, match=r"exercise must start before maturity, 20.*; got 2036-06-16"
    ):
        value(replace(trade, exercise=["2036-06-16"], maturity="5Y"))
    with pytest.raises(ValueError, match="exercise must start (before|by) maturity"):
        replace(trade, exercise=["2031-06-16"], maturity="2030-06-17")


def test_risk_to_quotes_agrees_with_a_new_bootstrap():
    book = qp.Book({"swaption": replace(SWAPTION, notional=100), "bond": replace(BOND, notice=10)})

    def total(shift):
        swaps = {"2Y": 0.023, "10Y": 0.027 + shift, "30Y": 0.028}
        curve = qp.bootstrap(TODAY, EUR, swaps=swaps, discount=ESTR)
        return qp.price(replace(MARKET, projection={"EURIBOR6M": curve}), book).total

    risk = qp.greeks(MARKET, book, ["quotes.EURIBOR6M", "theta"])
    expected = (total(1e-4) - total(-1e-4)) / 2e-4
    assert risk["quotes.EURIBOR6M"][1] == pytest.approx(expected, rel=1e-3)
    assert risk["theta"] < 0
    assert qp.loads(qp.dumps(book)) == book
