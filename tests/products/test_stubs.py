"""Swaptions and caps in years whose length is not whole periods; the short one comes first."""

import numpy as np
import pytest
from catalogue import RATES

import qpricing as qp


@pytest.mark.parametrize("name", ["HullWhite", "CIR", "GaussianRates", "UnspannedVol"])
def test_they_are_options_on_their_flows(name):
    model = RATES[name]
    receiver = qp.Swaption(strike=0.02, expiry=1.5, tenor=1.3, frequency=2, kind="receiver")
    bond = qp.CouponBondOption(
        strike=1, expiry=1.5, times=[1.8, 2.3, 2.8], amounts=[0.006, 0.01, 1.01]
    )
    assert qp.price(model, receiver).value == pytest.approx(qp.price(model, bond).value, abs=1e-12)

    edges = np.array([0.4, 0.5, 1, 1.5])
    faces = 1 + 0.02 * np.diff(edges)
    puts = qp.ZeroBondOption(strike=1 / faces, expiry=edges[:-1], maturity=edges[1:], kind="put")
    cap = qp.price(model, qp.Cap(strike=0.02, start=0.4, maturity=1.5, frequency=2))
    assert cap.value == pytest.approx(faces @ qp.price(model, puts).value, abs=2e-8)


def test_swap_rate_is_where_a_stubbed_swaption_is_at_the_money():
    model, terms = RATES["HullWhite"], {"expiry": 2, "tenor": np.array([[0.1], [4.7]])}
    options = qp.Swaption(strike=qp.swap_rate(model, **terms), kind=["payer", "receiver"], **terms)
    payers, receivers = qp.price(model, options).value.T
    np.testing.assert_allclose(payers, receivers, atol=1e-15)


def test_theta_of_a_cap_leaves_out_its_short_first_period():
    model = RATES["Vasicek"]
    whole, rest = (qp.Cap(strike=0.01, start=start, maturity=1.1) for start in (0, 0.1))
    thetas = [qp.greeks(model, cap, "theta")["theta"] for cap in (whole, rest)]
    assert thetas[0] == pytest.approx(thetas[1], rel=1e-8)
