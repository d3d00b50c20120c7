"""Strikes from quoted deltas, against QuantLib and against the deltas' definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import log_ndtr

import qpricing as qp

CONVENTIONS = ["spot", "forward", "spot_premium", "forward_premium"]
ATM, REVERSALS, BUTTERFLIES = 0.079725, [-0.01353, -0.0248], [0.00345, 0.0108]


def fx(domestic=0.001035, foreign=0.0019, vol=None):
    vol = vol or qp.BlackScholes(sigma=0.1)
    return qp.FX(spot=1.3486, vol=vol, domestic=domestic, foreign=foreign)


def delta_of(model, expiry, strike, vol, sign, convention):
    sd, x = vol * np.sqrt(expiry), np.log(strike / model.forward(expiry))
    d1 = -x / sd + sd / 2
    log_size = x + log_ndtr(sign * (d1 - sd)) if "premium" in convention else log_ndtr(sign * d1)
    return sign * np.exp(log_size) * (model.foreign.discount(expiry) if "spot" in convention else 1)


@pytest.mark.parametrize("convention", CONVENTIONS)
@pytest.mark.parametrize(("expiry", "vol"), [(1 / 365, 0.05), (1, 0.12), (5, 0.3), (30, 0.1)])
@pytest.mark.parametrize("foreign", [-0.01, 0.015])
def test_strikes_are_quantlibs(convention, expiry, vol, foreign):
    ql = pytest.importorskip("QuantLib")
    model, quote = fx(0.03, foreign), ql.DeltaVolQuote
    kind = [quote.Spot, quote.Fwd, quote.PaSpot, quote.PaFwd][CONVENTIONS.index(convention)]
    terms = model.spot, np.exp(-0.03 * expiry), np.exp(-foreign * expiry), vol * np.sqrt(expiry)
    call, put = (ql.BlackDeltaCalculator(w, kind, *terms) for w in (ql.Option.Call, ql.Option.Put))
    deltas = [-0.5, -0.25, -0.05, 0.05, 0.1, 0.25]
    theirs = [(call if delta > 0 else put).strikeFromDelta(delta) for delta in deltas]
    assert_allclose(qp.fx_strike(model, expiry, deltas, vol, convention), theirs, rtol=1e-8)
    options, _ = qp.fx_smile(model, expiry, vol, 0, 0, convention=convention)
    assert options.strike[1] == pytest.approx(call.atmStrike(quote.AtmDeltaNeutral), rel=1e-13)


@given(
    log_vol=st.floats(-6, 0.3),
    expiry=st.floats(0.01, 30),
    log_size=st.floats(-12, -1.7),
    sign=st.sampled_from([-1, 1]),
    convention=st.sampled_from(CONVENTIONS),
)
def test_the_strike_has_the_delta_which_falls_as_the_strike_rises(
    log_vol, expiry, log_size, sign, convention
):
    model, vol, delta = fx(0.04, 0.01), 10**log_vol, sign * 10**log_size
    strike, lower = qp.fx_strike(model, expiry, [delta, delta + abs(delta) / 9], vol, convention)
    assert delta_of(model, expiry, strike, vol, sign, convention) == pytest.approx(delta, rel=1e-7)
    assert lower < strike


def test_a_quoted_smile_and_the_sign_of_its_skew():
    options, vols = qp.fx_smile(fx(), 1, ATM, REVERSALS, BUTTERFLIES, delta=[0.25, 0.1])
    strikes = [[1.27343441, 1.35172297, 1.42268333], [1.18732937, 1.35172297, 1.49375097]]
    assert_allclose(options.strike, strikes, atol=6e-9, rtol=0)
    assert_allclose(vols, [[0.08994, ATM, 0.07641], [0.102925, ATM, 0.078125]], rtol=1e-13)
    assert options.kind.tolist() == ["put", "call", "call"]
    five = [0, 1, 2, 3, 5]
    for rho in -0.5, 0.5:
        start = fx(vol=qp.Heston(v0=ATM**2, kappa=1.5, theta=0.01, sigma=0.3, rho=rho))
        free = ["vol.theta", "vol.sigma", "vol.rho"]
        found = qp.calibrate(start, options.take(five), vols=vols.flat[five], free=free).model.vol
        assert_allclose(
            [found.theta, found.sigma, found.rho], [0.0092935, 0.229641, -0.36498], 2e-5
        )


@pytest.mark.parametrize("vol", [1e-4, 0.3, 1.5, 4.0])
@pytest.mark.parametrize("convention", CONVENTIONS[2:])
def test_the_error_states_the_largest_premium_adjusted_delta(vol, convention):
    model = fx(foreign=0.03)
    strikes = model.forward(4) * np.exp(2 * vol * (vol + np.linspace(-6, 6, 400_001)))
    deltas = delta_of(model, 4, strikes, vol, 1, convention)
    with pytest.raises(ValueError, match="no strike has delta=.* at position 1") as caught:
        qp.fx_strike(model, 4, [0.01, 1.00001 * deltas.max()], vol, convention)
    assert float(str(caught.value).split()[-1]) == pytest.approx(deltas.max(), rel=1e-5)
    at_peak = qp.fx_strike(model, 4, deltas.max(), vol, convention)
    assert np.log(at_peak / strikes[deltas.argmax()]) == pytest.approx(0, abs=1e-3 * vol)


def test_limits():
    model = fx(foreign=-0.02)
    conventions = np.array(CONVENTIONS)[:, None]
    tiny = qp.fx_strike(model, 1e-9, [-0.9, -1e-9, 1e-9, 0.9], 1e-300, conventions)
    assert_allclose(tiny, model.forward(1e-9), rtol=1e-12)
    for delta, convention in (1.5, "spot"), (-1.5, "forward_premium"), (-1, "forward_premium"):
        strike = qp.fx_strike(model, 30, delta, 0.01, convention)
        assert delta_of(model, 30, strike, 0.01, np.sign(delta), convention) == pytest.approx(delta)
    huge = qp.fx_strike(model, 100, -0.25, 5, "forward_premium")
    assert huge == pytest.approx(0.25 * model.forward(100))
    assert qp.fx_strike(model, [], 0.25, 0.1, "spot_premium").shape == (0,)


def test_any_asset_model_or_market_serves_and_quotes_broadcast():
    rates = qp.HullWhite(curve=0.03, kappa=0.05, sigma=0.01)
    market = qp.Market(today="2026-12-22", model=fx(rates, 0.01))
    stock = qp.Equity(spot=1.3486, vol=qp.BlackScholes(sigma=0.2), rates=0.03, dividend=0.01)
    quotes = [0.08, 0.09], -0.01, [[0.003], [0.01]], [[0.25], [0.1]], ["spot", "forward_premium"]
    options, vols = qp.fx_smile(market, ["6M", "2028-12-22"], *quotes)
    assert options.shape == vols.shape == (2, 2, 3)
    assert_allclose(options.strike, qp.fx_smile(stock, [182 / 365, 731 / 365], *quotes)[0].strike)
    alone = qp.fx_strike(market, "2Y", -0.1, 0.105, "forward_premium")
    assert type(alone) is float and options.strike[1, 1, 0] == pytest.approx(alone)
    dated = qp.European(strike=alone, expiry="2Y", kind="put")
    assert qp.price(market, options).value[1, 1, 0] == pytest.approx(qp.price(market, dated).value)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (qp.fx_strike, (1, 0, 0.1), "delta must not be 0"),
        (qp.fx_strike, (30, -0.25, 0.1), "no strike has delta=-0.25 .* below 0.22313"),
        (qp.fx_strike, (1, 1, 0.1, "forward"), "must be below 1$"),
        (qp.fx_strike, (1, 25, 0.1), "deltas are decimals"),
        (qp.fx_strike, (1, np.nan, 0.1), "delta must be finite"),
        (qp.fx_strike, (0, 0.25, 0.1), "expiry must be"),
        (qp.fx_strike, ("1Y", 0.25, 0.1), "expiry needs today's date"),
        (qp.fx_strike, (1, 0.25, 0), "vol must be"),
        (qp.fx_strike, (100, 0.25, 5, "forward"), "vol=5 .* out of range"),
        (qp.fx_strike, (1, 0.25, 0.1, "premium"), "convention must be"),
        (qp.fx_strike, ([1, 2], 0.25, [0.1] * 3), r"expiry \(2,\), delta \(\), vol \(3,\)"),
        (qp.fx_smile, (1, 0.08, -1.353, 0.003), "risk_reversal=-1.353 .* the call -0.5935"),
        (qp.fx_smile, (1, 0.1, 0.22, 0.01), "give the put a vol of"),
        (qp.fx_smile, (1, 0.1, 0, 0, 25), r"delta must be in \(0, 0.5\]"),
        (qp.fx_smile, (10, 0.5, 0, 0, 0.25, "forward_premium"), "the largest is 0.2"),
    ],
)
def test_bad_quotes_are_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(fx(foreign=0.05), *arguments)


def test_a_model_without_an_asset_is_refused():
    with pytest.raises(TypeError, match="model must have an asset"):
        qp.fx_strike(0.03, 1, 0.25, 0.1)


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (qp.fx_strike, (0.25, 7.9), "vol"),
        (qp.fx_strike, (-25, 0.1, "spot_premium"), "delta"),
        (qp.fx_smile, (7.9725, -1.353, 0.345), "atm"),
        (qp.fx_smile, (0.08, -0.01, 0.345), "butterfly"),
        (qp.fx_smile, (0.08, -0.12, 0.003), "risk_reversal"),
    ],
)
def test_percentages_are_noticed(function, arguments, name):
    with pytest.warns(qp.InputWarning, match=f"{name}=.* looks like a percentage"):
        function(fx(), 1, *arguments)
