"""Default steps that follow a product's dates, and controls that are used only where sound."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import references
from helpers import assert_mean, assert_within_errors, heston
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from qpricing._core.limits import MAX_STEPS
from qpricing.methods import MonteCarlo
from qpricing.methods.monte_carlo.grid import Periods, _largest_over, new_scheme

WILD = 0.04, 1.5, 0.04, 1, -0.7
MODEL = qp.Equity(spot=100, rates=0.03, vol=heston(*WILD))
BUBBLE = qp.CEV(scale=0.0003, elasticity=1.5)
STOCK = qp.Equity(spot=100, rates=0, vol=BUBBLE)
PEGGED = qp.FX(spot=1, vol=qp.BlackScholes(sigma=0), domestic=0, foreign=0)
PLAIN = qp.Equity(spot=1, rates=0, vol=qp.BlackScholes(sigma=0))
RATE = qp.FX(spot=100, vol=BUBBLE, domestic=0, foreign=0)
BUBBLES = {
    "Equity": STOCK,
    "LocalVol": replace(STOCK, vol=qp.LocalVol(function=lambda t, x: 0.0003 * x**1.5)),
    "FX": RATE,
    "foreign stock": qp.ForeignEquity(equity=STOCK, fx=PEGGED),
    "foreign money": qp.ForeignEquity(equity=PLAIN, fx=RATE),
    "quanto": qp.ForeignEquity(equity=STOCK, fx=PEGGED, quanto=True),
    "pair": qp.AssetPair(first=STOCK, second=PLAIN),
}
PUT = qp.European(strike=100, expiry=1, kind="put")


def put(paths):
    return np.maximum(100 - paths.spot[:, -1], 0)


def capped(paths):
    return (paths.spot[:, 1:] / paths.spot[:, :-1] - 1).clip(0, 0.01).sum(axis=1)


@pytest.mark.parametrize(("expiry", "periods"), [(3, 36), (0.5, 26)])
def test_cliquets_of_short_periods(expiry, periods, thorough):
    exact = references.heston_cliquet(WILD, 0.03, expiry, periods, 0, 0.01)
    method = MonteCarlo(paths=100_000 if thorough else 20_000, rng=1)
    cliquet = qp.Cliquet(expiry=expiry, periods=periods, local_floor=0, local_cap=0.01)
    assert_within_errors(qp.price(MODEL, cliquet, method), exact)


def test_a_users_own_returns():
    times, method = np.linspace(0, 1, 13), MonteCarlo(paths=40_000, rng=1)
    exact = references.heston_cliquet(WILD, 0.03, 1, 12, 0, 0.01)
    assert_within_errors(qp.price(MODEL, qp.PathPayoff(times=times, payoff=capped), method), exact)
    assert_mean(capped(qp.simulate(MODEL, times, method)) * np.exp(-0.03), exact)


@pytest.mark.parametrize("length", [1 / 365, 1 / 52])
def test_a_short_forward_start_far_ahead(length):
    options = qp.ForwardStart(moneyness=[0.995, 1, 1.005], start=3, expiry=3 + length)
    simulated = qp.price(MODEL, options, MonteCarlo(rng=1))
    assert_within_errors(simulated, qp.price(MODEL, options).value)
    assert simulated.details["steps"] < 200


def test_periods_never_cause_a_refusal_or_slow_an_exact_model():
    dates = np.linspace(0, 100, 20_001)
    periods = Periods(dates[:-1], dates[1:])
    steps = len(new_scheme(MODEL, dates, MonteCarlo(), periods=periods).steps)
    assert 0.8 * MAX_STEPS < steps <= MAX_STEPS
    assert len(new_scheme(PLAIN, dates, MonteCarlo(), periods=periods).steps) == 20_000


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 23), st.floats(0, 9)), max_size=9))
def test_the_densest_period_decides(spans):
    expected = np.zeros(64)
    for first, length, value in spans:
        expected[first : first + length] = np.maximum(expected[first : first + length], value)
    first, length, values = np.reshape(spans, (-1, 3)).T
    found = _largest_over(first.astype(int), (first + length).astype(int), values, 64)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("name", BUBBLES)
def test_an_asset_that_is_no_martingale_is_no_control(name):
    exact, method = qp.price(STOCK, PUT).value, MonteCarlo(rng=2)
    never = qp.Barrier(strike=100, barrier=1e-3, expiry=1, knock="down-and-out", kind="put")
    for product in qp.PathPayoff(times=[1], payoff=put), PUT, never:
        if not (name == "LocalVol" and product is never):
            assert_within_errors(qp.price(BUBBLES[name], product, method), exact)


@pytest.mark.parametrize("name", ["Equity", "foreign stock", "pair"])
def test_calls_on_a_bubble_come_from_puts_or_warn(name):
    call, method = replace(PUT, kind="call"), MonteCarlo(paths=20_000, rng=2)
    assert_within_errors(qp.price(BUBBLES[name], call, method), qp.price(STOCK, call).value)
    forward = qp.PathPayoff(times=[1], payoff=lambda paths: paths.spot[:, -1])
    with pytest.warns(qp.AccuracyWarning, match="fat a tail"):
        qp.price(BUBBLES[name], forward, method)


def test_a_mildly_rising_vol_keeps_its_control():
    model = replace(STOCK, vol=qp.CEV(scale=0.02, elasticity=0.5))
    call = qp.PathPayoff(times=[1], payoff=lambda paths: np.maximum(paths.spot[:, -1] - 70, 0))
    errors = [
        qp.price(model, call, MonteCarlo(paths=4000, rng=1, antithetic=False, control=c)).error
        for c in (True, False)
    ]
    assert errors[0] < 0.2 * errors[1]


def test_a_cev_vol_in_percent_warns_once_when_built():
    vol = qp.CEV(scale=22, elasticity=0)
    with pytest.warns(qp.InputWarning, match=r"vol\.scale"):
        qp.FX(spot=80, vol=vol, domestic=0.03, foreign=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = qp.Equity(spot=80, rates=0.03, vol=vol)
        qp.greeks(model, qp.European(strike=80, expiry=0.001))
    assert [w.category for w in caught] == [qp.InputWarning]
    qp.Equity(spot=80, rates=0.03, vol=qp.CEV(scale=22, elasticity=-1))
