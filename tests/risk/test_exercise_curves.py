"""The adjoint of a backward quadrature, against differences of its prices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qpricing as qp
from qpricing.methods.quadrature import curve_risk
from qpricing.risk import differences

NODES = np.array([0.5, 2.0, 3.3, 5.0, 8.0, 12.0])
ZEROS = np.array([0.02, 0.024, 0.027, 0.03, 0.031, 0.033])
CURVE = qp.Curve.from_zero_rates(NODES, ZEROS)
CUBIC = qp.Curve.from_zero_rates(NODES, ZEROS, interpolation="monotone_cubic")
HULL_WHITE = qp.HullWhite(curve=CURVE, kappa=0.05, sigma=0.01)
G2 = qp.GaussianRates(curve=CURVE, kappa=[0.5, 0.04], sigma=[0.01, 0.008], correlation=-0.6)
SWAPTIONS = qp.BermudanSwaption(
    strike=[0.01, 0.03], exercise=[0, 1, 2.5, 4], maturity=[[3], [6]], kind=["payer", "receiver"]
)
BONDS = qp.CallableBond(coupon=0.03, maturity=6.3, exercise=[2, 3, 5], kind=["call", "put"])

TODAY, EUR = "2026-12-22", qp.conventions.EURIBOR6M
ESTR = qp.bootstrap(TODAY, qp.conventions.ESTR, swaps={"1Y": 0.02, "3Y": 0.022, "10Y": 0.026})
EURIBOR = qp.bootstrap(TODAY, EUR, swaps={"2Y": 0.023, "10Y": 0.027}, discount=ESTR)
RATES = replace(HULL_WHITE, curve=ESTR)
MARKET = qp.Market(today=TODAY, model=RATES, projection={"EURIBOR6M": EURIBOR})
STOCK = MARKET.with_model(qp.Equity(spot=1, vol=qp.BlackScholes(sigma=0.2), rates=RATES))
DATED = {"exercise": ["1Y", "2Y", "4Y"], "maturity": "6Y", "convention": EUR, "notice": 5}
SWAPTION = qp.BermudanSwaption(strike=[0.02, 0.027], kind=["receiver", "payer"], **DATED)

JOBS = {
    "swaptions": (HULL_WHITE, SWAPTIONS, "curve"),
    "notice": (HULL_WHITE, replace(SWAPTIONS, notice=30), "curve[2]"),
    "cubic": (replace(HULL_WHITE, curve=CUBIC), SWAPTIONS, "curve"),
    "certain": (replace(HULL_WHITE, sigma=0.0), BONDS, "curve"),
    "bonds": (HULL_WHITE, BONDS, ["curve", "sigma"]),
    "straight": (HULL_WHITE, replace(BONDS, exercise=()), "curve"),
    "two factors": (G2, qp.BermudanSwaption(strike=0.03, exercise=[1, 2], maturity=4), "curve"),
    "quotes": (MARKET, SWAPTION, "quotes"),
    "projection": (MARKET, SWAPTION, ["curve", "projection.EURIBOR6M"]),
    "one curve": (MARKET, replace(SWAPTION, convention=qp.conventions.ESTR), "quotes"),
    "beside a stock": (STOCK, SWAPTION, ["rates.curve", "quotes.EURIBOR6M"]),
    "dated bond": (MARKET, qp.CallableBond(coupon=0.03, notional=-100, **DATED), "quotes.ESTR"),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_adjoint_agrees_with_differences(name, monkeypatch):
    with monkeypatch.context() as patch:
        if name != "bonds":
            patch.setattr(differences, "extrapolated", None)
        own = qp.greeks(*JOBS[name])
    monkeypatch.setattr(curve_risk, "moves_of_curves", lambda *_: None)
    differenced = qp.greeks(*JOBS[name])
    assert np.array_equal(own.value, qp.price(*JOBS[name][:2]).value)
    for key, values in own.items():
        assert np.all(abs(values - differenced[key]) <= own.errors[key] + differenced.errors[key])
        assert np.all(own.errors[key] <= 1e-4 * np.abs(values).max())


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.floats(-0.05, 0.5), st.floats(1e-4, 0.03), st.floats(0.0, 0.07), st.floats(0.01, 9.0),
    st.sampled_from(["payer", "receiver"]),
)  # fmt: skip
def test_one_date_has_the_risk_of_a_european_within_the_errors(kappa, sigma, strike, expiry, kind):
    model = qp.HullWhite(curve=CURVE, kappa=kappa, sigma=sigma)
    bermudan = qp.BermudanSwaption(strike=strike, exercise=[expiry], maturity=expiry + 5, kind=kind)
    own = qp.greeks(model, bermudan, "curve")
    exact = qp.greeks(model, qp.Swaption(strike=strike, expiry=expiry, tenor=5, kind=kind), "curve")
    assert np.all(abs(own["curve"] - exact["curve"]) <= own.errors["curve"] + exact.errors["curve"])


def test_a_certain_choice_between_equals_is_a_kink():
    model = qp.HullWhite(curve=0.0, kappa=0.05, sigma=0.0)
    risk = qp.greeks(model, qp.BermudanSwaption(strike=0.0, exercise=[1], maturity=3), "curve")
    assert risk.errors["curve"] > 0.9  # half the jump, from 0 to the annuity
