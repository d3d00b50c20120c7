"""Swaps, dated and in years."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from catalogue import MODELS
from desks import ESTR, assert_close, cases, hull_white, market, market_of, product, swap
from helpers import assert_within_errors
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from asv_benches import quantlib_trades
from asv_benches.trades import euro_market
from qpricing.methods import MonteCarlo

EUR = market()


@cases("swaps")
def test_tables(case):
    result = qp.price(market_of(case), product(case["product"]))
    for name, expected in case["expected"].items():
        assert_close({"value": result.value, **result.details}[name], expected, case["tol"][name])


def test_swaps_about_month_ends_and_with_stubs_are_quantlibs():
    rng = np.random.default_rng(3)
    months = (np.datetime64("2023-01") + rng.integers(0, 60, 300)).astype("M8[D]")
    columns = quantlib_trades.dated_swaps(300) | {
        "start": (months - rng.integers(0, 5, 300)).astype(str).tolist(),
        "maturity": [f"{count}M" for count in rng.integers(50, 130, 300)],
    }
    ours = qp.price(euro_market(), swap(**columns)).value
    assert_close(ours, quantlib_trades.job_dated_swaps(columns)(), 1e-5)


@given(
    rate=st.floats(-0.02, 0.08),
    spread=st.floats(-0.01, 0.01),
    start=st.floats(0, 5),
    length=st.floats(0.01, 20),
    frequency=st.sampled_from([1, 2, 4]),
)
def test_in_years_it_is_a_sum_of_bonds(rate, spread, start, length, frequency):
    curve = MODELS["Curve"]
    pays = start + length - np.arange(np.ceil(length * frequency - 1e-6))[::-1] / frequency
    annuity = np.diff(pays, prepend=start) @ curve.discount(pays)
    floating = curve.discount(start) - curve.discount(start + length) + spread * annuity
    terms = {"start": start, "maturity": start + length, "spread": spread, "frequency": frequency}
    result = qp.price(curve, qp.Swap(rate=rate, kind=["payer", "receiver"], notional=3, **terms))
    assert_close(result.value, np.array([3, -3]) * (floating - rate * annuity), 1e-6)
    assert_close(result.details["annuity"], 3 * annuity, 1e-5)
    assert_close(result.details["par_rate"], floating / annuity, 1e-6)


@pytest.mark.parametrize("name", ["Vasicek", "CIR", "LiborMarket", "Heston-HullWhite", "FX"])
def test_simulation_agrees(name):
    terms = qp.Swap(rate=0.02, start=[0, 0.4], maturity=3.1, frequency=2, spread=0.001)
    simulated = qp.price(MODELS[name], terms, MonteCarlo(paths=4000, rng=1, control=False))
    assert_within_errors(simulated, qp.price(MODELS[name], terms).value)


def test_a_seasoned_swap_on_two_curves_simulates():
    seasoned, stochastic = swap(start="2029-03-23"), market(model=hull_white)
    simulated = qp.price(stochastic, seasoned, MonteCarlo(paths=4000, rng=1))
    assert_within_errors(simulated, qp.price(EUR, seasoned).value)


def test_overnight_fixings_compound_over_closed_days():
    """Friday's rate runs for three days; 1 May is a holiday."""
    rates = {"04-30": 0.01, "05-02": 0.02, "05-05": 0.03, "05-06": 0.04, "05-07": 0.05}
    fixings = {f"2031-{day}": rate for day, rate in rates.items()}
    growth = np.prod(1 + np.array(list(rates.values())) * [2, 3, 1, 1, 1] / 360)
    trade = qp.Swap(rate=0, start="2031-04-30", maturity="2031-06-03", convention=ESTR)
    end, pay = EUR.discount(["2031-06-03", "2031-06-04"])
    for others in {}, {"2031-05-01": 0.5, "2031-05-03": 0.5, "2031-05-09": 0.5}:
        value = qp.price(replace(EUR, fixings={ESTR: fixings | others}), trade).value
        assert_close(value, pay * (growth / end - 1), 1e-15)
    series = pd.Series(fixings | {"2031-05-05": np.nan})
    with pytest.raises(ValueError, match=r"Swap: fixings lacks ESTR on 2031-05-05,.*Market\("):
        qp.price(
            replace(EUR, fixings={"estr": series.set_axis(pd.to_datetime(series.index))}), trade
        )


@pytest.mark.parametrize(
    ("index", "basis"), [("SOFR", 360), ("ESTR", 360), ("SONIA", 365), ("TONA", 365)]
)
def test_every_job_in_mid_period_reads_only_the_fixings_of_open_days(index, basis):
    """The month holds Easter and Japan's holidays in May."""
    days = np.arange("2025-04-07", "2025-05-08", dtype="M8[D]")
    open_days = days[getattr(qp.conventions, index).calendar.is_business_day(days)]
    rates = np.linspace(0.03, 0.05, len(open_days) - 1)
    fixings = dict(zip(map(str, open_days[:-1]), rates, strict=True))
    with_closed = dict.fromkeys(map(str, days[:-1]), 0.5) | fixings
    lacking = {day: rate for day, rate in fixings.items() if day != "2025-04-25"}
    terms = {"start": "2025-04-07", "maturity": "2026-04-07", "convention": index}
    trade, paths = qp.Swap(rate=0, **terms), MonteCarlo(paths=256, rng=1)

    def setting(known, model=MODELS["HullWhite"]):
        return qp.Market(today="2025-05-07", model=model, fixings={index: known})

    growth = np.prod(1 + rates * np.diff(open_days).astype(float) / basis)
    assert_close(qp.price(setting(fixings, 0.0), trade).value, growth - 1, 1e-14)
    for job in (
        lambda given: qp.price(given, trade, paths).value,
        lambda given: qp.price(given, qp.Cap(strike=0.03, **terms)).value,
        lambda given: qp.greeks(given, trade, "theta")["theta"],
        lambda given: qp.exposure(given, trade, ["3M"], paths=256, rng=1).ee[0],
    ):
        assert job(setting(with_closed)) == job(setting(fixings))
        with pytest.raises(ValueError, match="2025-04-25"):
            job(setting(lacking))


def test_dates_and_tenors_read_alike_from_any_holder():
    plain = swap(start=["2032-01-05", "2033-02-07"], maturity=["18M", "10Y"])
    stamps = pd.to_datetime(plain.start)
    holders = [
        [datetime.date(2032, 1, 5), datetime.datetime(2033, 2, 7, 15, 30)],
        [" 2032-01-05", "2033-02-07T09:00"],
        np.array(plain.start, "M8[D]"),
        stamps,
        list(stamps),
        pd.Series(stamps.tz_localize("Asia/Tokyo")),
        pd.Series(plain.start, dtype="category"),
    ]
    for start in holders:
        assert swap(start=start, maturity=pd.Series(["1y 6m", "120 months"])) == plain
    mixed = qp.price(EUR, swap(start=["0D", "2031-05-12"], maturity=["2041-05-12", "10Y"])).value
    assert mixed[0] == mixed[1] == qp.price(EUR, swap(start=0, maturity=10)).value


def test_an_expired_swap_is_worth_nothing():
    result = qp.price(EUR, swap(start="2020-05-08", maturity=["2Y", "2031-05-08"], notional=1e6))
    assert result.value.tolist() == result.details["annuity"].tolist() == [0, 0]
    assert result.details["par_rate"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"start": "03/04/2027"}, "Swap.start .* ambiguous .* YYYY-MM-DD"),
        ({"start": pd.Series(["0D", "3 Apr 2027"], ["a", "b"])}, r"position 1 \(row 'b'\)"),
        ({"start": 46000}, "Swap.start .* serial number; .*'2025-12-09'"),
        ({"maturity": ["46000"]}, "Swap.maturity .* serial number"),
        ({"start": ["2032-01-05", pd.NaT]}, "Swap.start .* position 1: it is missing"),
        ({"start": "2027-02-30"}, "a date must exist"),
        ({"maturity": "0D"}, "Swap.maturity must end the swap after its start"),
        ({"start": "2032-01-05", "maturity": "2032-01-04"}, "Swap.maturity must end"),
        ({"start": "9Y", "maturity": "2032-01-04"}, "Swap: maturity must end the swap"),
        ({"start": "2032-01-05", "maturity": 10}, "maturity must be a date or a tenor"),
        ({"start": 0.3}, "start must be a date, a tenor or whole months"),
        ({"maturity": "80Y"}, "maturity reaches 2111-05-12, outside the known years"),
        (
            {"start": ["0D", "2030-05-03"]},
            "position 1: Swap: fixings lacks EURIBOR6M on 2031-04-30",
        ),
        ({"start": "2030-05-03", "convention": None}, "start is 2030-05-03.* needs a convention"),
        ({"convention": "LIBOR"}, "convention must be one Convention"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(ValueError, match=message):
        qp.price(EUR, swap(**terms))


def test_a_dated_trade_needs_a_market():
    with pytest.raises(ValueError, match=r"Swap: start, maturity, convention need.*Market\(today"):
        qp.price(EUR.model, swap())


def test_a_market_checks_its_curves():
    with pytest.raises(ValueError, match="model.curve was bootstrapped on 2031-05-08"):
        qp.Market(today="2031-05-09", model=hull_white(EUR.model))
    with pytest.warns(qp.InputWarning, match="use the key 'EURIBOR6M'"):
        replace(EUR, projection={"EURIBOR": EUR.projection["EURIBOR6M"]})
    with pytest.warns(qp.InputWarning, match="use the key"):
        replace(EUR, projection={"ESTR": EUR.projection["EURIBOR6M"], "EURIBOR6M": EUR.model})
    assert replace(EUR, projection={"EURIBOR6M": EUR.model}).projection
    with pytest.raises(ValueError, match="has 2031-01-02 twice"):
        replace(EUR, fixings={"ESTR": {"2031-01-02": 0.01, datetime.date(2031, 1, 2): 0.02}})
