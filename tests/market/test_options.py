"""Dated swaptions, caps and floors: on two curves, under every model, and by their vols."""

import numpy as np
import pytest
from desks import (
    ESTR,
    EURIBOR,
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
from helpers import assert_within_errors, heston
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from qpricing.methods import ClosedForm, MonteCarlo

EUR = market(model=hull_white)
CURVE = EUR.model.curve
MODELS = {
    "Curve": CURVE,
    "HullWhite": EUR.model,
    "Vasicek": qp.Vasicek(r0=0.02, kappa=0.1, theta=0.03, sigma=0.01),
    "G2": qp.GaussianRates(curve=CURVE, kappa=[0.5, 0.03], sigma=[0.01, 0.009], correlation=-0.6),
    "CIR": qp.CIR(r0=0.015, kappa=0.2, theta=0.02, sigma=0.07, curve=CURVE),
    "RandomField": qp.RandomField(curve=CURVE, kappa=0.05, sigma=0.01, decay=0.2),
    "UnspannedVol": qp.UnspannedVol(
        curve=CURVE, kappa=0.1, sigma=0.01, variance=heston(1, 1, 1, 0.8, 0.3)
    ),
    "LiborMarket": qp.LiborMarket(
        curve=CURVE, times=np.arange(1.0, 8.0), sigma=0.25, skew=0.5, correlation=0.8
    ),
}
TRADES = {
    "physical": swaption(strike=[0.022, 0.03], expiry="2Y", tenor="3Y", kind=["receiver", "payer"]),
    "cash": swaption(strike=0.027, expiry="2Y", tenor="2Y", settlement="cash"),
    "overnight": swaption(strike=0.022, expiry="1Y", tenor="30M", convention=ESTR),
    "cap": cap(maturity="4Y", strike=0.022),
    "compounded": cap(qp.Floor, start="2029-03-15", maturity="4Y", convention=ESTR),
}
CAP = qp.Cap(strike=0.02, start=0.3, maturity=2)
SWAPTION = qp.Swaption(strike=0.02, expiry=1, tenor=2)
PATHS = MonteCarlo(paths=20_000, rng=2)


@cases("options")
def test_tables_under_hull_white(case):
    assert_close(
        qp.price(market_of(case), product(case["product"])).value, case["expected"], case["tol"]
    )


@cases("vols")
def test_tables_of_vols(case):
    job, scale = (
        (market_of(case), product(case["product"])),
        {k: case[k] for k in ("kind", "shift")},
    )
    price = qp.price_from_vol(*job, case["vol"], **scale)
    assert_close(price, case["expected"], case["tol"])
    assert_close(qp.implied_vol(*job, price, **scale), case["vol"], 1e-10)


@pytest.mark.parametrize("trade", TRADES)
@pytest.mark.parametrize("model", MODELS)
def test_every_method_agrees_with_the_default_and_with_simulation(model, trade):
    job = EUR.with_model(MODELS[model]), TRADES[trade]
    methods = qp.methods_for(*job)
    if trade != "compounded":  # those of the same trade in years
        assert methods == qp.methods_for(MODELS[model], CAP if trade == "cap" else SWAPTION)
    simulated = qp.price(*job, PATHS)
    formulas = [qp.price(*job, method) for method in methods if type(method) is not MonteCarlo]
    for result in formulas:
        assert_within_errors(simulated, formulas[0].value)
        allowed = 0.05 * result.value if result.approximate else 3 * result.error + 1e-9
        assert_close(result.value, formulas[0].value, allowed + formulas[0].error)
    assert np.all(simulated.error < 0.03 * simulated.value + 1e-5)


@given(
    strike=st.floats(-0.01, 0.06),
    months=st.integers(1, 60),
    convention=st.sampled_from([ESTR, EURIBOR]),
    model=st.sampled_from(["HullWhite", "G2", "Curve"]),
)
def test_parity_with_the_swap(strike, months, convention, model):
    desk, terms = EUR.with_model(MODELS[model]), {"convention": convention, "notional": 100}
    expiry = convention.calendar.advance(EUR.today, f"{months}M", "modified_following")
    start = convention.calendar.advance(expiry, "2D")
    forward = qp.price(desk, swap(rate=strike, start=start, maturity="4Y", **terms))
    both = swaption(strike=strike, expiry=expiry, tenor="4Y", kind=["payer", "receiver"], **terms)
    payer, receiver = qp.price(desk, both).value
    assert min(payer, receiver) >= 0
    assert_close(payer - receiver, forward.value, 1e-8)
    par = qp.swap_rate(desk, f"{months}M", "4Y", convention=convention)
    assert_close(par, forward.details["par_rate"], 1e-15)

    strips = {"strike": strike, "start": start, "maturity": "4Y", **terms}
    caps, floors = (qp.price(desk, cap(kind, **strips)).value for kind in (qp.Cap, qp.Floor))
    alike = qp.Convention(**convention.field_values() | {
        "fixed_frequency": convention.floating_frequency, "fixed_day_count": "act/360"
    })  # fmt: skip
    same_periods = swap(rate=strike, start=start, maturity="4Y", convention=alike, notional=100)
    assert_close(caps - floors, qp.price(desk, same_periods).value, 1e-10)


def test_a_compounded_caplet_has_the_variance_of_its_whole_period():
    """Under Ho and Lee's model that is sigma^2 a^2 (start + a / 3), for a period of length a."""
    own = qp.Convention(name="X", calendar=qp.Calendar(weekend=()), spot_lag=0, overnight=True)
    desk = qp.Market(today="2029-01-01", model=qp.HullWhite(curve=0.02, kappa=0, sigma=0.01))
    caplet = qp.Cap(strike=0.02, start="2Y", maturity="1Y", convention=own)
    terms = {"forward": np.exp(0.02), "strike": 1 + 0.02 * 365 / 360, "discount": np.exp(-0.06)}
    expected = qp.black.price(expiry=2 + 1 / 3, vol=0.01, **terms)
    assert_close(qp.price(desk, caplet).value, expected, 1e-15)


def test_caplets_on_a_libor_market_s_own_periods_have_a_formula():
    dates = qp.schedule("2031-05-12", "2034-05-12", "6M", EURIBOR.calendar)
    model = qp.LiborMarket(curve=CURVE, times=EUR.time(dates), sigma=0.3, skew=0.5, correlation=0.9)
    job = EUR.with_model(model), cap(start="0D", maturity="3Y", strike=0.022)
    assert_within_errors(qp.price(*job, PATHS), qp.price(*job, ClosedForm()).value)


def test_options_that_have_expired_or_expire_today():
    expiries = ["2031-05-07", EUR.today]
    for settlement in "physical", "cash":
        options = swaption(strike=0.01, expiry=expiries, settlement=settlement, notional=5)
        expired, today = qp.price(EUR, options).value
        assert expired == 0
        assert_close(today, qp.price_from_vol(EUR, options, 0.2)[1], 1e-14)
    assert_close(today, qp.price(EUR, swap(rate=0.01, maturity="6Y", notional=5)).value, 5e-3)
    caps = cap(start=["2020-03-23", "2029-03-23"], strike=0.01)
    assert qp.price(EUR, caps).value.tolist() == [0, qp.price(EUR, cap(strike=0.01)).value]


def test_an_expired_option_asks_nothing_of_the_model():
    short = EUR.with_model(MODELS["LiborMarket"])
    for convention in EURIBOR, None:
        options = swaption(expiry=["2020-01-06", "1Y"], tenor=["30Y", "2Y"], convention=convention)
        assert (qp.price(short, options, PATHS).value > 0).tolist() == [False, True]
    book = qp.Book({"old": qp.European(strike=1, expiry="2020-01-06"), "older": options.take([0])})
    assert qp.price(short, book).total == qp.greeks(short, book, "sigma")["sigma"] == 0
    with pytest.warns(qp.InputWarning, match="1 of 2 prices have no implied vol"):
        vols = qp.implied_vol(EUR, swaption(expiry="2020-01-06"), [0, 0.01])
    np.testing.assert_equal(vols, [0, np.nan])
    with pytest.raises(ValueError, match="Cap: maturity must end the swap"):
        qp.price(EUR, cap(start="2Y", maturity="2020-05-05"))


@pytest.mark.parametrize(("kind", "shift"), [("normal", 0), ("black", 0), ("black", [0.01, 0.03])])
def test_calibration_to_vols_finds_the_model(kind, shift):
    grid = {"expiry": [["1Y"], ["5Y"]], "tenor": ["2Y", "10Y"], "convention": EURIBOR}
    options = qp.Swaption(strike=qp.swap_rate(EUR, **grid), notional=1e6, **grid)
    vols = qp.implied_vol(EUR, options, qp.price(EUR, options), kind=kind, shift=shift)
    start = EUR.with_model(qp.HullWhite(curve=CURVE, kappa=0.1, sigma=0.005))
    fit = qp.calibrate(start, options, vols=vols, kind=kind, shift=shift, free=["kappa", "sigma"])
    assert fit.model.projection == EUR.projection
    assert_close([fit.model.model.kappa, fit.model.model.sigma], [0.03, 0.009], 1e-7)


def test_calibration_that_moves_the_discount_curve_keeps_the_projection():
    options = swaption(expiry=[["1Y"], ["5Y"]], tenor=["2Y", "10Y"], notional=[1e6, -2e6])
    prices = qp.price(EUR.with_model(MODELS["Vasicek"]), options)
    start = EUR.with_model(qp.Vasicek(r0=0.02, kappa=0.1, theta=0.05, sigma=0.005))
    fit = qp.calibrate(start, options, prices=prices, free=["theta", "sigma"])
    assert_close(list(fit.parameters.values()), [0.03, 0.01], 1e-6)
    assert_close(fit.fitted, prices.value, 0.01)


def test_a_hybrid_is_calibrated_to_caps_through_its_rates():
    caps = cap(start="0D", maturity=["2Y", "5Y"], strike=0.022)
    fit = qp.calibrate(market(model=hybrid), caps, vols=[0.012, 0.012], free="rates.sigma")
    assert fit.model.model.spot == 100
    vols = qp.implied_vol(fit.model, caps, qp.price(fit.model, caps), kind="normal")
    assert_close(vols, fit.fitted, 1e-9)
    assert fit.rmse < 3e-4


def test_black_vols_of_negative_rates_need_a_shift():
    with pytest.raises(ValueError, match="use kind='normal', or a shift above 0.001"):
        qp.price_from_vol(market("eur-negative"), swaption(strike=-0.002), 0.2, shift=0.001)
