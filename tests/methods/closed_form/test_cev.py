"""Schroder's formula for CEV."""

import numpy as np
import pytest
import QuantLib as ql

import qpricing as qp
from qpricing.methods import ClosedForm

STRIKES = [60, 100, 150]


@pytest.mark.parametrize("elasticity", [-1.0, -0.5, -0.1])
def test_calls_match_quantlib(elasticity):
    vol = qp.CEV(scale=0.25 * 100.0**-elasticity, elasticity=elasticity)
    ql.Settings.instance().evaluationDate = today = ql.Date(1, 1, 2001)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    expected = []
    for strike in STRIKES:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 1825))
        option.setPricingEngine(ql.AnalyticCEVEngine(100.0, vol.scale, 1.0 + elasticity, curve))
        expected.append(option.NPV())
    result = qp.price(qp.Equity(spot=100, vol=vol, rates=0), qp.European(strike=STRIKES, expiry=5))
    assert result.method == ClosedForm()
    np.testing.assert_allclose(result.value, expected, atol=1e-10)
