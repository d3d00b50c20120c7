"""Options on an arithmetic average. Reference values are in test_backward.py."""

import numpy as np
import pytest
from helpers import assert_within_errors
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import qpricing as qp
from qpricing.methods import ClosedForm, MonteCarlo, Quadrature

pytestmark = pytest.mark.filterwarnings("ignore::qpricing.InputWarning")


def stock(sigma=0.3, rates=0.04, dividend=0.01, spot=100.0):
    return qp.Equity(spot=spot, vol=qp.BlackScholes(sigma=sigma), rates=rates, dividend=dividend)


@pytest.mark.parametrize("sigma", [0.0, 0.3, 2.5])
def test_one_unknown_fixing_gives_a_european(sigma):
    strikes, model = np.array([50.0, 90.0, 130.0]), stock(sigma)
    asian = qp.price(model, qp.Asian(strike=strikes, times=[0, 4]))
    european = qp.price(model, qp.European(strike=2.0 * strikes - 100.0, expiry=4))
    assert asian.value == pytest.approx(0.5 * european.value, abs=1e-11)


@pytest.mark.parametrize(("sigma", "first"), [(0.3, 1.0), (1.5, 4.0), (0.3, 1e-6), (0.02, 4.999)])
def test_two_fixings_are_an_integral_of_europeans(sigma, first):
    def conditional(z):
        spot = 100.0 * np.exp((0.03 - 0.5 * sigma**2) * first + sigma * first**0.5 * z)
        put = qp.European(strike=max(230.0 - spot, 0.0), expiry=5 - first, kind="put")
        return 0.5 * qp.price(stock(sigma, spot=spot), put).value * np.exp(-0.5 * z * z)

    integral = quad(conditional, -8, 8, epsabs=1e-9, epsrel=1e-11, limit=200)[0]
    result = qp.price(stock(sigma), qp.Asian(strike=115, times=[first, 5], kind="put"))
    expected = np.exp(-0.04 * first) * integral / np.sqrt(2.0 * np.pi)
    assert abs(result.value - expected) <= result.error + 1e-8


def test_many_fixings_approach_linetskys_continuous_average():
    """Linetsky (2004), "Spectral expansions for Asian (average price) options", case 5."""
    midpoints = (np.arange(2000) + 0.5) / 2000
    result = qp.price(stock(0.5, 0.05, 0.0, spot=2.0), qp.Asian(strike=2.0, times=midpoints))
    assert result.value * np.exp(-0.05 / 4000) == pytest.approx(0.2464156905, abs=1e-7)


def test_curves_a_pause_in_the_vol_and_mixed_averages_agree_with_a_simulation():
    sigma = qp.Piecewise(times=[0.6, 2.1, 5], values=[0.4, 0.0, 0.2])
    model = stock(sigma, qp.Curve.from_zero_rates([1, 5], [-0.01, 0.05]))
    terms = {"strike": [[90], [115]], "times": np.arange(9) / 2, "kind": [["put"], ["call"]]}
    asian = qp.Asian(average=["arithmetic", "geometric"], **terms)
    result = qp.price(model, asian)
    assert isinstance(result.method, Quadrature)
    assert_within_errors(qp.price(model, asian, MonteCarlo(rng=1)), result.value)
    geometric = qp.price(model, qp.Asian(average="geometric", **terms), ClosedForm())
    assert np.array_equal(result.value[:, 1:], geometric.value)


@given(st.floats(0.0, 1.5), st.floats(-0.02, 0.1), st.integers(1, 40), st.floats(0.1, 30.0))
def test_a_call_lies_between_the_geometric_one_and_the_mean_of_europeans(sigma, rate, count, last):
    model, times = stock(sigma, rate), last * np.arange(1, count + 1) / count
    strikes = np.array([[0.0], [70.0], [100.0], [160.0]])
    result = qp.price(
        model, qp.Asian(strike=strikes, times=times, average=["arithmetic", "geometric"])
    )
    europeans = qp.price(model, qp.European(strike=strikes, expiry=times)).value
    most = (europeans * np.exp(-rate * (last - times))).mean(axis=1)
    (arithmetic, geometric), slack = result.value.T, result.error.sum(axis=1)
    assert np.all(geometric - slack <= arithmetic) and np.all(arithmetic <= most + slack)
    assert np.diff(arithmetic).max() <= slack.max()
