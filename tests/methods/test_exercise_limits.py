"""Early exercise where rules of thumb fail, under every model and method that reaches it."""

from dataclasses import replace
from itertools import pairwise

import pytest
from helpers import heston

import qpricing as qp
from qpricing.methods import MonteCarlo

QUIET = qp.BlackScholes(sigma=0.03)
STOCK = qp.Equity(spot=80, vol=QUIET, rates=-0.05)
LIKE_THE_STOCK = {
    "Black-Scholes": STOCK,
    "FX": qp.FX(spot=80, vol=QUIET, domestic=-0.05, foreign=0),
    "Heston": replace(STOCK, vol=heston(9e-4, 1, 9e-4, 1e-6, 0)),
    "CEV": replace(STOCK, vol=qp.CEV(scale=0.03, elasticity=0)),
    "Hull-White": replace(STOCK, rates=qp.HullWhite(curve=-0.05, kappa=0.1, sigma=1e-8)),
    "dividends": replace(STOCK, dividend=qp.Dividends(times=[1], amounts=[1e-9])),
}
WILD_RATES = {
    "Hull-White": qp.HullWhite(curve=0.03, kappa=0.01, sigma=0.05),
    "G2": qp.GaussianRates(curve=0.03, kappa=[0.5, 0.02], sigma=[0.05, 0.04], correlation=-0.5),
    "CIR": qp.CIR(r0=0.03, kappa=0.1, theta=0.04, sigma=0.6),
    "Libors": qp.LiborMarket(curve=0.04, times=range(1, 21), sigma=0.6, skew=0.5, correlation=0.9),
    "unspanned": qp.UnspannedVol(
        curve=0.04, kappa=0.05, sigma=0.04, variance=heston(1, 1, 1, 0.8, 0.3)
    ),
}


def by_each_method(model, product):
    """Yield each method's price, and how far off it may be."""
    for method in qp.methods_for(model, product):
        is_simulated = isinstance(method, MonteCarlo)
        result = qp.price(model, product, MonteCarlo(paths=4000, rng=1) if is_simulated else method)
        yield result.value, (3 if is_simulated else 1) * result.error


@pytest.mark.parametrize("name", LIKE_THE_STOCK)
def test_a_call_without_dividends_is_exercised_at_a_negative_rate(name):
    call = qp.American(strike=80, expiry=3, kind="call")
    for value, error in by_each_method(replace(LIKE_THE_STOCK[name], spot=100), call):
        assert value == pytest.approx(20, abs=1e-6)
        assert error < 0.02
    assert qp.price(LIKE_THE_STOCK[name], call).value == pytest.approx(0.265988, abs=2e-5)


@pytest.mark.parametrize(("spot", "expected"), [(100, 7.233836), (80, 0.002539), (78, 0.000424)])
def test_the_european_call_is_then_worth_far_less(spot, expected):
    found = qp.price(replace(STOCK, spot=spot), qp.European(strike=80, expiry=3))
    assert found.value == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize("kind", ["payer", "receiver"])
@pytest.mark.parametrize("name", WILD_RATES)
def test_at_a_high_vol_one_date_is_the_european_and_more_are_worth_more(name, kind):
    model, terms = WILD_RATES[name], {"strike": 0.03, "kind": kind}
    european = qp.price(model, qp.Swaption(expiry=5, tenor=15, **terms))
    schedules = [5], [5, 10], [1, 5, 10, 19]
    options = (qp.BermudanSwaption(exercise=dates, maturity=20, **terms) for dates in schedules)
    for prices in zip(*(by_each_method(model, option) for option in options), strict=True):
        value, error = prices[0]
        assert abs(value - european.value) <= error + european.error + european.bias
        for (fewer, fewer_error), (more, more_error) in pairwise(prices):
            assert fewer <= more + fewer_error + more_error
