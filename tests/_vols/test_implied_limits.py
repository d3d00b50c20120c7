"""An implied vol from a Result is right, or comes with a warning; a lost price gives NaN."""

import tracemalloc
from dataclasses import replace

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from catalogue import MODELS
from helpers import heston

import qpricing as qp
from qpricing._kernels.fourier import saddle
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._vols import formulas as quotes
from qpricing._vols import terms
from qpricing.methods import COS, MonteCarlo

HE = qp.Equity(spot=80, rates=0.03, vol=heston(0.06, 1.2, 0.05, 0.6, -0.65))
HW = qp.HullWhite(curve=0.035, kappa=0.04, sigma=0.009)
FAR_CALL = qp.European(strike=120, expiry=0.1)


def black_scholes(sigma):
    return qp.Equity(spot=80, rates=0.03, vol=qp.BlackScholes(sigma=sigma))


def own_vols(model, product, method=None, kind="black"):
    return qp.implied_vol(model, product, qp.price(model, product, method), kind=kind)


def damped_log_value(parameters, expiry, gaussian, moneyness, power):
    """The log of an out-of-the-money Heston option, along the vertical line through a power."""
    v0, kappa, theta, sigma, rho = parameters

    def integrand(u):
        z = mp.mpc(power, u)
        beta = kappa - rho * sigma * z
        d = mp.sqrt(beta**2 - sigma**2 * z * (z - 1))
        g, fall = (beta - d) / (beta + d), mp.exp(-d * expiry)
        level = kappa * theta * ((beta - d) * expiry - 2 * mp.log((1 - g * fall) / (1 - g)))
        exponent = (level + v0 * (beta - d) * (1 - fall) / (1 - g * fall)) / sigma**2
        exponent += gaussian * z * (z - 1) / 2 + (1 - z) * moneyness
        return (mp.exp(exponent) / (z * (z - 1))).real

    with mp.workdps(20):
        peak = integrand(0)
        area = mp.quad(lambda u: integrand(u) / peak, [0, *2.0 ** np.arange(2, 12)])
        return float(mp.log(peak * area / mp.pi))


@pytest.mark.parametrize(
    ("expiry", "gaussian", "moneyness", "power"),
    [(0.1, 0.0, 0.4, 80), (0.05, 0.0, -1.0, -60), (0.5, 0.01, 2.0, 24)],
)
def test_the_saddle_contour_against_mpmath(expiry, gaussian, moneyness, power):
    parameters = 0.06, 1.2, 0.05, 0.6, -0.65
    transform = HestonTransform(parameters, np.array([expiry]), np.array([gaussian]))
    logs, errors = saddle.log_time_values(transform, np.zeros(1, np.intp), np.array([moneyness]))
    exact = damped_log_value(parameters, expiry, gaussian, moneyness, power)
    assert exact < -20
    assert abs(logs[0] - exact) < min(errors[0] + 1e-10, 1e-7)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_hestons_far_wing_is_right_on_either_side(kind):
    assert own_vols(HE, replace(FAR_CALL, kind=kind)) == pytest.approx(0.21155, abs=1e-5)


@pytest.mark.parametrize("kind", ["black", "normal"])
def test_heston_with_no_vol_of_vol_and_independent_rates_is_black_scholes(kind):
    options = qp.European(strike=[1, 30, 70, 200, 5000], expiry=[[0.003], [0.5]])
    flat = replace(HE, vol=heston(0.04, 1, 0.04, 0, 0), rates=HW)
    lognormal = replace(black_scholes(0.2), rates=HW)
    expected = own_vols(lognormal, options, kind=kind)
    np.testing.assert_allclose(own_vols(flat, options, kind=kind), expected, rtol=1e-5)


@pytest.mark.parametrize("method", [None, COS()])
def test_blacks_vol_comes_back_even_where_its_price_underflows(method):
    sides = [["call"], ["put"]]
    options = qp.European(strike=[0.01, 20, 60, 80, 110, 150, 1e4], expiry=0.01, kind=sides)
    np.testing.assert_allclose(own_vols(black_scholes(0.2), options, method), 0.2, rtol=1e-6)
    later = qp.ForwardStart(moneyness=[0.2, 0.7, 1, 1.5, 9], start=1, expiry=1.01, kind=sides)
    np.testing.assert_allclose(own_vols(black_scholes(0.2), later, method), 0.2, rtol=1e-6)


def test_a_normal_vol_whose_price_underflows_meets_its_short_time_limit():
    options = qp.European(strike=[20.0, 300.0], expiry=1e-3)
    forward = HE.forward(1e-3)
    limit = 0.2 * (forward - options.strike) / np.log(forward / options.strike)
    found = own_vols(black_scholes(0.2), options, kind="normal")
    np.testing.assert_allclose(found, limit, rtol=1e-5)


def test_far_options_on_gaussian_bonds_keep_their_vols():
    strikes = [0.3, 0.7, 0.9, 1.1, 3]
    options = qp.ZeroBondOption(strike=strikes, expiry=0.1, maturity=3, kind=[["call"], ["put"]])
    vols = own_vols(HW, options)
    np.testing.assert_allclose(vols, vols[0, 2], rtol=1e-7)
    strip = {"strike": [-0.05, 0.035, 0.15], "start": 0.25, "maturity": 1}
    caps, floors = (own_vols(HW, kind(**strip), kind="normal") for kind in (qp.Cap, qp.Floor))
    np.testing.assert_allclose(caps, floors, rtol=1e-7)
    np.testing.assert_allclose(caps, 0.0089, rtol=0.02)


def test_a_swaption_is_lost_in_the_money_but_not_out_of_it():
    payers = qp.Swaption(strike=[0.001, 0.002], expiry=1 / 52, tenor=5)
    with pytest.warns(qp.AccuracyWarning, match="2 of 2 prices are lost"):
        assert np.isnan(own_vols(HW, payers, kind="normal")).all()
    receiver = replace(payers, strike=0.023, kind="receiver")
    assert qp.price(HW, receiver).value < 1e-25
    assert own_vols(HW, receiver, kind="normal") == pytest.approx(0.0085, abs=1e-4)


@pytest.mark.parametrize(
    ("other", "strikes"),
    [
        (black_scholes(0.15), [120]),
        (black_scholes(0), [120]),
        (replace(HE, vol=replace(HE.vol, rho=-0.8)), [80, 120]),
    ],
)
def test_another_model_with_the_same_curves_does_not_answer_for_a_lost_price(other, strikes):
    options = replace(FAR_CALL, strike=strikes)
    with pytest.warns(qp.AccuracyWarning, match="lost"):
        assert np.isnan(qp.implied_vol(other, options, qp.price(HE, options))[-1])


def test_a_series_is_tightened_before_it_is_given_up():
    model, options = MODELS["SchobelZhu-Vasicek"], qp.European(strike=[135, 400], expiry=0.1)
    with pytest.warns(qp.AccuracyWarning, match="1 of 2 prices are lost"):
        vols = own_vols(model, options, COS(tol=1e-6))
    sharp = qp.price(model, options, COS(tol=1e-13)).value[0]
    assert vols[0] == pytest.approx(qp.implied_vol(model, options, sharp)[0], abs=1e-4)
    assert np.isnan(vols[1])


def test_a_simulated_vol_is_kept_unless_its_price_is_lost():
    options = qp.European(strike=[80, 300], expiry=1)
    result = qp.price(HE, options, MonteCarlo(paths=500, rng=1))
    with pytest.warns(qp.AccuracyWarning, match="1 of 2 prices are lost.*1 of 2 .* uncertain"):
        vols = qp.implied_vol(HE, options, result)
    assert vols[0] == qp.implied_vol(HE, options, result.value)[0]
    assert np.isnan(vols[1])
    central = replace(options, strike=80)
    simulated = own_vols(HE, central, MonteCarlo(rng=1))
    assert simulated == pytest.approx(own_vols(HE, central), abs=0.002)


def test_a_price_at_its_ceiling_is_lost_and_one_above_it_is_impossible():
    with pytest.warns(qp.AccuracyWarning, match="lost"):
        assert np.isnan(own_vols(black_scholes(4), qp.European(strike=80, expiry=40)))
    with pytest.warns(qp.InputWarning, match="1 too high"):
        assert np.isnan(qp.implied_vol(HE, FAR_CALL, qp.Result(81.0, 1e-3, False, COS())))


STILL_RATES = [
    qp.Curve.flat(0.03),
    replace(HW, sigma=0),
    replace(MODELS["CIR"], sigma=0),
    replace(MODELS["GaussianRates"], sigma=0, curve=0.03),
    replace(MODELS["UnspannedVol"], sigma=0),
    replace(MODELS["LiborMarket"], sigma=0),
]
STILL_ASSETS = [
    black_scholes(0),
    replace(HE, vol=heston(0, 1, 0, 0.5, -0.5)),
    replace(HE, vol=qp.CEV(scale=0, elasticity=-0.5)),
    replace(HE, vol=qp.SchobelZhu(vol0=0, kappa=1, theta=0, sigma=0, rho=0)),
    qp.JDCEV(spot=80, rates=0.03, scale=0, elasticity=-1),
]


@pytest.mark.parametrize("kind", ["black", "normal"])
@pytest.mark.parametrize("model", STILL_RATES + STILL_ASSETS)
def test_no_volatility_gives_zero_in_silence(model, kind):
    products = [
        qp.European(strike=[60, 80, 120], expiry=1),
        qp.ForwardStart(moneyness=[0.8, 1.2], start=1, expiry=2, kind="put"),
        qp.Swaption(strike=[0.01, 0.06], expiry=1, tenor=3),
        qp.Cap(strike=[0.01, 0.06], start=0, maturity=3, frequency=1),
        qp.ZeroBondOption(strike=[0.8, 0.99], expiry=1, maturity=3),
    ]
    for product in products:
        if qp.methods_for(model, product):
            for method in None, MonteCarlo(paths=100, rng=1):
                assert not np.any(own_vols(model, product, method, kind))


@pytest.mark.parametrize("kind", ["black", "normal"])
@pytest.mark.parametrize(
    ("model", "product"),
    [
        (HW, qp.Cap(strike=0.03, start=0, maturity=0.25)),
        (HW, qp.Floor(strike=np.linspace(0.01, 0.09, 17), start=0, maturity=0.25)),
        (HW, qp.Swaption(strike=np.linspace(0.01, 0.09, 17), expiry=0, tenor=30)),
        (HW, qp.ZeroBondOption(strike=[0.9, 1.1], expiry=2, maturity=2)),
        (HE, qp.European(strike=np.linspace(0, 160, 17), expiry=0)),
        (HE, qp.ForwardStart(moneyness=[0.9, 1.1], start=1, expiry=1)),
    ],
)
def test_a_payment_that_is_already_known_gives_zero_in_silence(model, product, kind):
    result = qp.price(model, product)
    assert not np.any(qp.implied_vol(model, product, result, kind=kind))
    assert not np.any(qp.implied_vol(model, product, result.value, kind=kind))


@pytest.mark.parametrize(
    "prices",
    [
        [np.ma.array([11.0, 6.0], mask=[1, 0])],
        [None, 6.0],
        [pd.NA, 6.0],
        pd.Series([pd.NA, 6.0], dtype="Float64"),
    ],
)
def test_a_missing_price_gives_nan(prices):
    found = qp.implied_vol(HE, qp.European(strike=[75, 85], expiry=1), prices)
    assert np.isnan(np.ravel(found)).tolist() == [True, False]
    for module in qp.black, qp.bachelier:
        assert np.isnan(np.ravel(module.implied_vol(prices, 80, 85, 1))).tolist() == [True, False]


def test_series_in_another_order_are_refused():
    strikes, prices = pd.Series({"a": 75.0, "b": 85.0}), pd.Series({"b": 6.0, "a": 11.0})
    with pytest.raises(ValueError, match="product and price"):
        qp.implied_vol(HE, qp.European(strike=strikes, expiry=1), prices)
    with pytest.raises(ValueError, match="strike and price"):
        qp.black.implied_vol(prices, 80, strikes, 1)
    with pytest.raises(ValueError, match="strike and vol"):
        qp.bachelier.price(80, strikes, 1, prices)


def test_a_normal_vol_is_judged_only_on_a_rate():
    with pytest.warns(qp.InputWarning, match="vol=64 .* basis points"):
        qp.bachelier.price(0.03, [0, 0.035], 1, [0.0064, 64])
    assert qp.bachelier.price(100, 100, 1, 64) > 0
    assert qp.bachelier.price(0.1, 0, 1, 5) > 0


def test_one_long_cap_among_many_takes_little_memory():
    caps = qp.Cap(strike=0.035, start=1, maturity=np.r_[51, np.full(200_000, 2)])
    tracemalloc.start()
    with pytest.warns(qp.InputWarning, match="1 too low"):
        vols = qp.implied_vol(HW, caps, 0.003)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    np.testing.assert_allclose(vols[1:], qp.implied_vol(HW, replace(caps, maturity=2), 0.003))


def test_pieces_change_no_vol(monkeypatch):
    caps = qp.Cap(strike=[[0.03], [0.04]], start=1, maturity=[1.25, 9, 2, 30, 3])
    prices = qp.price(HW, caps).value * [[[1.0]], [[1.1]]]
    strikes = np.linspace(80, 120, 150)[:, None]

    def run():
        plain = qp.black.price(100, strikes, [1, 2], 0.2)
        inverted = qp.black.implied_vol(plain, 100, strikes, [1, 2])
        return qp.implied_vol(HW, caps, prices), own_vols(HW, caps), plain, inverted

    whole = run()
    monkeypatch.setattr(terms, "PIECE", 7)
    monkeypatch.setattr(quotes, "_RUN", 70)
    for found, expected in zip(run(), whole, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-13)
