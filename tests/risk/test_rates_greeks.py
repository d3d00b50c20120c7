"""The derivatives that need no differences of prices: Gaussian rates, and Black's formula."""

from dataclasses import replace

import desks
import numpy as np
import pytest
from helpers import heston
from hypothesis import given, settings
from hypothesis import strategies as st

import qpricing as qp
from qpricing.calibration.objective import Objective
from qpricing.methods import Quadrature
from qpricing.methods.registry import select
from qpricing.methods.sensitivities import FIXED_ROWS, Direction
from qpricing.models.parameters import parameters
from qpricing.risk import formulas

TIMES, RATES = [0.5, 1, 2, 5, 10, 30], [0.02, 0.022, 0.0215, 0.028, 0.03, 0.029]
CURVE = qp.Curve.from_zero_rates(TIMES, RATES)
CUBIC = qp.Curve.from_zero_rates(TIMES, RATES, "monotone_cubic")
STEPS = qp.Piecewise(times=[1, 4, 9], values=[0.008, 0.01, 0.007])
G2 = qp.GaussianRates(curve=CURVE, kappa=(0.5, 0.05), sigma=(0.01, 0.008), correlation=-0.7)
MODELS = {
    "G2++": G2,
    "cubic": replace(G2, curve=CUBIC),
    "a node at 0": qp.HullWhite(
        curve=qp.Curve(times=[0, 1, 7], discounts=[1, 0.98, 0.8]), kappa=0.0, sigma=0.01
    ),
    "steps": qp.HullWhite(curve=0.03, kappa=-0.02, sigma=STEPS),
    "Vasicek": qp.Vasicek(r0=0.02, kappa=0.3, theta=0.04, sigma=0.012),
    "one sigma": qp.GaussianRates(curve=0.03, kappa=(1, 0.2, 0.02), sigma=0.006, correlation=0.2),
    "matrix": qp.GaussianRates(
        curve=0.03,
        kappa=(1, 0.2, 0.02),
        sigma=(0.01, 0.0, 0.006),
        correlation=((1, -0.2, -0.1), (-0.2, 1, 0.3), (-0.1, 0.3, 1)),
    ),
    "weights": qp.AffineRates(
        level=0.02, reversion=[0.5, 0.1], sigma=(0.01, 0.008), weights=(1, 0.7)
    ),
}
SWAPTIONS = qp.Swaption(
    strike=[0.03, 0.02, 0.06, -0.01],
    expiry=[1, 5, 0.25, 2],
    tenor=[5, 20, 2.3, 3],
    frequency=2,
    kind=["payer", "receiver", "payer", "receiver"],
)
CAPS = qp.Cap(strike=[0.02, 0.03], start=[0.6, 1.1], maturity=[2.6, 4.2])


def assert_as_differences(monkeypatch, setting, product, wrt=None, sharp=1e-5):
    """The engine needs no other price, and agrees with differences to within both errors."""
    with monkeypatch.context() as patch:
        patch.setattr(formulas, "_differenced", None)
        own = qp.greeks(setting, product, wrt)
    with monkeypatch.context() as patch:
        patch.setattr(
            formulas, "_part", lambda _, job, how, pool: formulas._differenced(job, how, None, pool)
        )
        expected = qp.greeks(setting, product, wrt)
    np.testing.assert_allclose(own.value, qp.price(setting, product).value, 1e-14, 1e-15)
    for name in expected:
        assert np.all(abs(own[name] - expected[name]) <= own.errors[name] + expected.errors[name])
        assert np.max(own.errors[name]) <= sharp * (np.abs(own[name]).max() + np.max(own.value))


@pytest.mark.parametrize("name", MODELS)
def test_swaptions(monkeypatch, name):
    assert_as_differences(monkeypatch, MODELS[name], SWAPTIONS)


@pytest.mark.parametrize("name", ["cubic", "Vasicek"])
def test_caps(monkeypatch, name):
    assert_as_differences(monkeypatch, MODELS[name], CAPS)


@pytest.mark.parametrize("trade", [desks.swaption(), desks.cap(start="1Y", maturity="3Y")])
@pytest.mark.parametrize("model", [desks.hull_white, lambda curve: replace(G2, curve=curve)])
def test_dated_trades_on_two_curves(monkeypatch, model, trade):
    wrt = ["delta", "gamma", "theta", "sigma", "projection.EURIBOR6M", "quotes.ESTR"]
    assert_as_differences(monkeypatch, desks.market(model=model), trade, wrt)


@pytest.mark.parametrize(
    "model",
    [
        qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=CUBIC, dividend=0.01),
        qp.FX(spot=100, vol=qp.BlackScholes(sigma=0.1), domestic=0.02, foreign=CURVE),
        qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=CURVE, dividend=CURVE),
        qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=G2, rho_spot_rate=(0.3, -0.1)),
    ],
)
@pytest.mark.parametrize(
    "option",
    [
        qp.European(strike=105, expiry=2),
        qp.Digital(strike=[0, 90, 110], expiry=[0.7, 0.7, 6], kind=["call", "put", "call"]),
    ],
)
def test_black(monkeypatch, model, option):
    assert_as_differences(monkeypatch, model, option, sharp=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-0.02, 0.1), st.floats(0.01, 20), st.floats(0.5, 30), st.floats(-1, 1))
def test_a_payer_less_a_receiver_has_a_swap_s_risk(strike, expiry, tenor, correlation):
    model, wrt = replace(G2, correlation=correlation), ["curve", "sigma", "gamma"]
    both = qp.Swaption(strike=strike, expiry=expiry, tenor=tenor, kind=["payer", "receiver"])
    risk = qp.greeks(model, both, wrt)
    flows = both.take([1]).flows
    nodes = np.array([0, *TIMES])
    shares = [np.interp(flows.times, nodes, unit) for unit in np.eye(len(nodes))[1:-2]]
    swap = np.array(shares) @ flows.values(model) * nodes[1:-2]  # the last two also extrapolate
    np.testing.assert_allclose((risk["curve"][0] - risk["curve"][1])[:-2], swap, atol=1e-9)
    np.testing.assert_allclose(*risk["sigma"], atol=1e-9)


def test_a_boundary_that_is_not_simple_is_left_to_differences():
    model = qp.HullWhite(curve=0.03, kappa=0.01, sigma=0.03)
    option = qp.CouponBondOption(strike=1, expiry=5, times=[10, 20], amounts=[2.3, -1.2])
    engine, method = select(model, option, None)
    assert engine.sensitivities(model, option, method, [], True) is None
    up, down = (qp.price(replace(model, sigma=0.03 + h), option).value for h in (1e-6, -1e-6))
    assert qp.greeks(model, option, "sigma")["sigma"] == pytest.approx((up - down) / 2e-6, 1e-6)


def test_one_model_may_be_asked_for_other_names_in_turn():
    for wrt in ["sigma"], ["kappa", "sigma"], None, iter(["delta"]), "sigma":
        names = None if wrt is None else [wrt] if isinstance(wrt, str) else list(wrt)
        fresh, used = (qp.greeks(model, SWAPTIONS, names) for model in (replace(G2), G2))
        assert list(used) == list(fresh)
        assert all((used[name] == fresh[name]).all() for name in fresh)


def test_a_fit_differences_no_prices(monkeypatch):
    grid = qp.Swaption(strike=0.03, expiry=[[1], [3], [10]], tenor=[1, 4, 10, 20])
    start = replace(G2, kappa=(0.4, 0.08), sigma=(0.012, 0.006))
    prices = qp.price(G2, grid)
    monkeypatch.setattr(Objective, "_difference", None)
    fit = qp.calibrate(start, grid, prices=prices, free=["kappa", "sigma"])
    np.testing.assert_allclose([*fit.model.kappa, *fit.model.sigma], [*G2.kappa, *G2.sigma], 1e-6)


@pytest.mark.parametrize("factors", [1, 2])
def test_the_slopes_of_an_unspanned_fit(factors):
    variances = [heston(1.3, 0.6, 1.0, 0.8, -0.3), heston(0.5, 2.0, 1.0, 1.0, 0.7)]
    model = qp.UnspannedVol(
        curve=0.03,
        kappa=[0.05, 0.6][:factors],
        sigma=[0.008, 0.01][:factors],
        variance=variances[:factors],
    )
    product = qp.Swaption(strike=[0.035, 0.025], expiry=[1, 3], tenor=[2, 12])
    engine, method = select(model, product, Quadrature())
    curve, *others = directions = [Direction(model, product, [p]) for p in parameters(model)]
    found = engine.sensitivities(model, product, method, directions, False).values[FIXED_ROWS:]
    assert curve.name == "curve"
    assert np.isnan(found[0]).all()
    for direction, slopes in zip(others, found[1:], strict=True):
        step = 1e-4 * direction.scale
        up, down = (qp.price(*direction.moved(h)).value for h in (step, -step))
        np.testing.assert_allclose(step * slopes, (up - down) / 2, atol=1e-5 * 1e-4 * up.max())


@pytest.mark.parametrize("free", [["rates.sigma"], ["rates.sigma", "vol.sigma"]])
def test_a_hybrid_s_rates_are_fitted_to_swaptions_in_a_market(free):
    def market(sigma):
        rates = qp.HullWhite(curve=CURVE, kappa=0.05, sigma=sigma)
        model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=rates)
        return qp.Market(today="2027-01-04", model=model)

    prices = qp.price(market(0.01), SWAPTIONS)
    fit = qp.calibrate(market(0.006), SWAPTIONS, prices=prices, free=free)
    assert fit.parameters["rates.sigma"] == pytest.approx(0.01, 1e-7)
