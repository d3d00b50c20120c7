"""Risk to quotes against curves that are built again, and the other Greeks of dated trades."""

from dataclasses import replace

import numpy as np
import pytest
from desks import (
    ESTR,
    assert_close,
    cap,
    cases,
    hull_white,
    hybrid,
    market,
    market_of,
    product,
    swap,
    swaption,
)

import qpricing as qp
from qpricing.methods import MonteCarlo

EUR = market(model=hull_white)
QUOTES = {"ESTR": [0, 7, 11, 12], "EURIBOR6M": [0, 3, 6, 7]}
TRADES = {
    "swap": swap(start="2029-03-23", spread=0.002, kind="receiver"),
    "overnight": swap(start="2029-03-15", convention=ESTR),
    "in years": qp.Swap(rate=0.02, start=0.3, maturity=4.6),
    "swaption": swaption(),
    "cash": swaption(settlement="cash", tenor="3Y"),
    "cap": cap(),
    "compounded": cap(start="1Y", maturity="3Y", convention=ESTR),
    "call": qp.European(strike=100, expiry="42M", notional=0.01),
}


def rebuilt(trade, index, quote, method=None, step=1e-6, **options):
    up, down = (
        qp.price(market(bump=(index, quote, size), **options), trade, method).value
        for size in (step, -step)
    )
    return (up - down) / (2 * step)


@cases("risk")
def test_tables(case):
    job = market_of(case), qp.Book({name: product(terms) for name, terms in case["book"].items()})
    for name, expected in case["expected"].items():
        found = qp.price(*job).value if name == "value" else qp.greeks(*job, name)[name]
        assert_close(found, expected, case["tol"][name])


@pytest.mark.parametrize(
    ("trade", "interpolation"),
    [
        *((name, "log_linear") for name in TRADES),
        ("swap", "monotone_cubic"),
        ("cap", "monotone_cubic"),
    ],
)
def test_against_curves_that_are_built_again(trade, interpolation):
    options = {"model": hybrid, "interpolation": interpolation}
    risk = qp.greeks(market(**options), TRADES[trade], "quotes")
    for index, quotes in QUOTES.items():
        expected = [rebuilt(TRADES[trade], index, quote, **options) for quote in quotes]
        assert_close(risk[f"quotes.{index}"][quotes], expected, 2e-6)


def test_a_quoted_swap_has_risk_to_its_own_quote_alone():
    quoted = swap(rate=EUR.projection["EURIBOR6M"].swaps["5Y"], maturity="5Y")
    risk = qp.greeks(EUR, quoted, "quotes").to_frame().set_index("name")
    expected = (risk.index == "quotes.EURIBOR6M[5Y]") * qp.price(EUR, quoted).details["annuity"]
    assert_close(risk["value"], expected, 1e-12)


def test_risk_follows_the_order_of_the_quotes_and_needs_no_market():
    quotes = {"10Y": 0.03, "1Y": 0.02, "5Y": 0.025}
    trade = qp.Swaption(strike=0.03, expiry=2, tenor=[2, 7])

    def risk(tenors):
        curve = qp.bootstrap(EUR.today, ESTR, swaps={tenor: quotes[tenor] for tenor in tenors})
        return qp.greeks(hull_white(curve), trade, "quotes.ESTR")

    shuffled, ordered = risk(quotes), risk(["1Y", "5Y", "10Y"])
    assert shuffled.tenors == {"quotes.ESTR": ("10Y", "1Y", "5Y")}
    assert_close(shuffled["quotes.ESTR"][:, [1, 2, 0]], ordered["quotes.ESTR"], 1e-8)


def test_by_simulation():
    short = qp.bootstrap(EUR.today, ESTR, swaps={"1Y": 0.02, "5Y": 0.025})
    job = qp.Market(today=EUR.today, model=hull_white(short)), swaption(expiry="1Y", tenor="3Y")
    exact = qp.greeks(*job, "quotes.ESTR")["quotes.ESTR"]
    simulated = qp.greeks(*job, "quotes.ESTR", MonteCarlo(paths=8000, rng=1))
    assert_close(simulated["quotes.ESTR"], exact, 4 * simulated.errors["quotes.ESTR"])


def shifted(curve, size):
    return qp.Curve(
        times=curve.times, discounts=curve.discounts * np.exp(-size * np.array(curve.times))
    )


@pytest.mark.parametrize("trade", ["swap", "overnight", "swaption", "cap"])
def test_delta_and_gamma_shift_every_curve(trade):
    def value(size):
        projection = {"EURIBOR6M": shifted(EUR.projection["EURIBOR6M"], size)}
        moved = replace(
            EUR, model=hull_white(shifted(EUR.model.curve, size)), projection=projection
        )
        return qp.price(moved, TRADES[trade]).value

    found = qp.greeks(EUR, TRADES[trade], ["delta", "gamma", "curve", "projection.EURIBOR6M"])
    up, centre, down = map(value, (1e-5, 0, -1e-5))
    assert_close(found["delta"], (up - down) / 2e-5, 1e-5)
    assert_close(found["gamma"], (up - 2 * centre + down) / 1e-10, 1e-3)
    assert_close(found["curve"].sum() + found["projection.EURIBOR6M"].sum(), found["delta"], 1e-7)


@pytest.mark.parametrize(
    "trade",
    [
        swap(start="2029-03-23"),
        swap(start="2029-03-15", convention=ESTR),
        swaption(expiry="2034-05-08"),
        cap(),
        cap(start="2029-03-15", convention=ESTR),
    ],
)
def test_theta_is_what_tomorrow_brings_on_flat_curves(trade):
    model = qp.HullWhite(curve=0.02, kappa=0.03, sigma=0.009)
    today = replace(EUR, model=model, projection={"EURIBOR6M": 0.03})
    overnight = dict(today.fixings["ESTR"]) | {today.today: 360 * np.expm1(0.02 / 365)}
    tomorrow = replace(today, today="2031-05-09", fixings={**today.fixings, "ESTR": overnight})
    change = 365 * (qp.price(tomorrow, trade).value - qp.price(today, trade).value)
    assert qp.greeks(today, trade, "theta")["theta"] == pytest.approx(change, rel=3e-3)


def test_theta_of_a_swap_that_fixes_today_is_its_carry():
    curve = qp.Curve.from_zero_rates([1, 5], [0.01, 0.04], "monotone_cubic")
    one_period = qp.Swap(rate=0.005, start=0, maturity=1)
    carry = qp.price(curve, one_period).value * curve.forward_rate(1)
    assert qp.greeks(curve, one_period, "theta")["theta"] == pytest.approx(carry, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (EUR, "no curve was built from; there is quotes.ESTR, quotes.EURIBOR6M"),
        (0.02, "by bootstrap"),
    ],
)
def test_unknown_quotes(model, message):
    with pytest.raises(ValueError, match=message):
        qp.greeks(model, TRADES["in years"], "quotes.SOFR")


def test_the_picture_has_a_bar_for_each_quote(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    risk = qp.greeks(EUR, TRADES["swap"], "quotes")
    heights = [bar.get_height() for bar in qp.plot.risk(risk).patches]
    assert_close(heights, 1e-4 * np.concatenate(list(risk.values())), 1e-15)
