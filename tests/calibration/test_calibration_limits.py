"""A fit leaves any valid start, skips impossible quotes, and tells the truth about its end."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from catalogue import MODELS, PRODUCTS, pairs
from helpers import heston

import qpricing as qp
from qpricing._vols import terms
from qpricing.calibration.bounds import price_bounds

HESTON = ["vol.v0", "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"]
HE = qp.Equity(spot=80, rates=0.03, vol=heston(0.06, 1.2, 0.05, 0.6, -0.65))
HW = qp.HullWhite(curve=0.035, kappa=0.04, sigma=0.009)
FIRM = qp.JDCEV(spot=30, rates=0.03, scale=9, elasticity=-1, hazard=0.02)
SMILE = qp.European(strike=[70, 80, 90], expiry=1)
SWAPTIONS = qp.Swaption(strike=0.035, expiry=[[1], [4]], tenor=[3, 6])


def black_scholes(sigma, spot=80):
    return qp.Equity(spot=spot, rates=0.03, vol=qp.BlackScholes(sigma=sigma))


@pytest.mark.parametrize(
    ("model", "product", "vol", "free", "expected"),
    [
        (black_scholes(0.15, 40), qp.European(strike=[52, 56], expiry=10 / 365), 0.9,
         "vol.sigma", 0.9),
        (black_scholes(0), qp.European(strike=[40, 50], expiry=0.1), 0.9, "vol.sigma", 0.9),
        (black_scholes(4.9), qp.European(strike=80, expiry=40), 0.2, "vol.sigma", 0.2),
        (replace(HW, sigma=0.0008), qp.Floor(strike=0.02, start=0.5, maturity=2), 0.009,
         "sigma", 0.00923216),
        (replace(HW, curve=0.005), qp.Swaption(strike=0.005, expiry=7, tenor=3), 0.4,
         "sigma", 0.00230795),
        (qp.HullWhite(curve=0.06, kappa=0.3, sigma=0.01),
         qp.ZeroBondOption(strike=0.175, expiry=1, maturity=30), 0.02312, "sigma", 0.00800),
    ],
)  # fmt: skip
def test_one_vol_is_met_from_an_awkward_start(model, product, vol, free, expected):
    fit = qp.calibrate(model, product, vols=vol, free=free)
    assert fit.success
    assert fit.parameters[free] == pytest.approx(expected, rel=3e-4)
    np.testing.assert_allclose(fit.fitted, vol, rtol=1e-6)


@pytest.mark.parametrize("kind", [qp.Cap, qp.Floor])
@pytest.mark.parametrize("sigma", [0, 1e-5, 0.009, 0.15])
def test_strips_leave_a_start_with_no_black_vol(kind, sigma):
    strip = kind(strike=[0.004, 0.01], start=6, maturity=9)
    truth = replace(HW, curve=0.005, sigma=0.002)
    vols = qp.implied_vol(truth, strip, qp.price(truth, strip))
    fit = qp.calibrate(replace(truth, sigma=sigma), strip, vols=vols, free="sigma")
    assert fit.success
    assert fit.model.sigma == pytest.approx(0.002, rel=1e-6)


def test_heston_leaves_a_start_with_no_variance():
    start = replace(HE, vol=heston(1e-6, 0.01, 1e-6, 1e-4, 0))
    options = qp.European(strike=np.linspace(48, 96, 7), expiry=1 / 12)
    fit = qp.calibrate(start, options, vols=[0.39, 0.35, 0.32, 0.28, 0.24, 0.2, 0.2], free=HESTON)
    assert fit.success
    assert fit.rmse < 0.003


@pytest.mark.parametrize(
    "product",
    [
        qp.European(strike=[110, 120], expiry=0.1),
        qp.Digital(strike=160, expiry=0.1),
        qp.Barrier(strike=80, barrier=120, expiry=0.2, knock="up-and-in"),
    ],
)
def test_prices_leave_a_plateau(product):
    prices = qp.price(black_scholes(0.45), product)
    fit = qp.calibrate(black_scholes(0.01), product, prices=prices, free="vol.sigma")
    assert fit.success
    assert fit.model.vol.sigma == pytest.approx(0.45, rel=1e-5)


def test_fitted_holds_the_models_own_vols_in_the_far_wings():
    options = qp.European(strike=[50, 80, 130], expiry=0.05)
    job = {"vols": [0.6, 0.1, 0.6], "weights": [1, 100, 1]}
    fit = qp.calibrate(black_scholes(0.3), options, free="vol.sigma", **job)
    assert fit.success
    np.testing.assert_allclose(fit.fitted, 11.2 / 102, rtol=1e-6)
    fit = qp.calibrate(HE, options, free="vol.v0", **job)
    assert fit.success
    own = qp.implied_vol(fit.model, options, qp.price(fit.model, options))
    np.testing.assert_allclose(fit.fitted, own, atol=1e-5)


def test_fitted_holds_a_swaptions_own_vol_far_beyond_its_price():
    payers = qp.Swaption(strike=[0.005, 0.035, 0.065], expiry=1 / 52, tenor=5)
    job = {"vols": [0.035, 0.008, 0.035], "weights": [1, 1000, 1]}
    fit = qp.calibrate(HW, payers, free="sigma", **job)
    assert fit.success
    # Hull and White's normal smile is all but a straight line, which nearer strikes fix.
    near = replace(payers, strike=[0.033, 0.035, 0.037])
    slope = np.diff(qp.implied_vol(fit.model, near, qp.price(fit.model, near), kind="normal"))
    np.testing.assert_allclose(np.diff(fit.fitted), 15 * slope, rtol=0.05)


def test_many_options_get_their_slopes_in_pieces():
    options = qp.European(strike=np.linspace(60, 100, 17_000), expiry=1)
    fit = qp.calibrate(black_scholes(0.3), options, vols=0.2, free="vol.sigma")
    assert fit.model.vol.sigma == pytest.approx(0.2)
    assert fit.evaluations < 8


def test_a_vol_that_the_model_cannot_show_is_nan_and_no_success():
    start, options = MODELS["SchobelZhu-Vasicek"], qp.European(strike=[100, 300], expiry=0.1)
    bounds = {"vol.vol0": (0.1, 0.25)}
    with pytest.warns(qp.AccuracyWarning, match="fitted is NaN at flat positions 1"):
        fit = qp.calibrate(start, options, vols=[0.2, 1.5], free="vol.vol0", bounds=bounds)
    assert not fit.success
    assert np.isnan(fit.fitted).tolist() == [False, True]
    assert fit.rmse > 0.5
    assert "stuck" in str(fit)


def test_a_price_above_every_black_vol_is_no_success():
    swaption = qp.Swaption(strike=0.005, expiry=7, tenor=3)
    job = {"vols": 0.4, "free": "sigma", "bounds": {"sigma": (0.008, 0.01)}}
    with pytest.warns(qp.AccuracyWarning, match="fitted is NaN"):
        assert not qp.calibrate(replace(HW, curve=0.005), swaption, **job).success


def test_a_parameter_that_moves_nothing_is_stuck():
    start = replace(HE, vol=replace(HE.vol, sigma=0))
    fit = qp.calibrate(start, SMILE, vols=[0.26, 0.24, 0.22], free="vol.rho")
    assert not fit.success
    assert fit.message.startswith("stuck")
    far, bounds = qp.European(strike=120, expiry=0.1), {"vol.sigma": (0.01, 0.03)}
    fit = qp.calibrate(black_scholes(0.02), far, prices=1, free="vol.sigma", bounds=bounds)
    assert not fit.success


def test_a_swaption_above_its_bond_is_skipped():
    payers = qp.Swaption(strike=0.035, expiry=3, tenor=[2, 4, 8])
    with pytest.warns(qp.InputWarning, match="1 impossible prices, at flat positions 2"):
        fit = qp.calibrate(HW, payers, prices=[0.0106, 0.0198, 2.4], free="sigma")
    assert fit.model.sigma == pytest.approx(0.009095, abs=1e-6)
    with pytest.warns(qp.InputWarning, match="at flat positions 2"):  # though the curve moves
        qp.calibrate(MODELS["CIR"], payers, prices=[0.002, 0.003, 2.4], free=["sigma", "theta"])


@pytest.mark.parametrize(
    ("model", "product", "price", "free"),
    [
        (FIRM, qp.CDS(maturity=5, spread=0.01), 3.2, "hazard"),
        (FIRM, qp.CDS(maturity=5, spread=0.01), 0.61, "hazard"),
        (FIRM, qp.EDS(trigger=10, maturity=5, spread=0.01), -0.05, "scale"),
        (HW, qp.ZeroBondOption(strike=0.9, expiry=1, maturity=3), 0.91, "sigma"),
        (HW, qp.CouponBondOption(strike=1, expiry=1, times=[2], amounts=[1]), 1, "sigma"),
        (HW, qp.Cap(strike=0.03, start=1, maturity=2), 4, "sigma"),
        (HW, qp.Floor(strike=0.06, start=1, maturity=2), 0.02, "sigma"),
        (HE, qp.European(strike=80, expiry=1), 81, "rates"),
        (HE, qp.Digital(strike=80, expiry=1), 0.98, "vol.v0"),
        (HE, qp.Barrier(strike=80, barrier=90, expiry=1, knock="up-and-out"), 10, "vol.v0"),
        (HE, qp.Barrier(strike=80, barrier=70, expiry=1, knock="down-and-in"), -1, "vol.v0"),
        (HE, qp.MertonBond(face=60, maturity=1), 59, "vol.v0"),
        (HE, qp.MertonBond(face=60, maturity=1), -1, "spot"),
        (HE, qp.ForwardStart(moneyness=1, start=1, expiry=2), 81, "vol.v0"),
        (HE, qp.Cliquet(expiry=1, periods=4, local_cap=0.05), 0.2, "vol.v0"),
        (HE, qp.CmsEquityMinimum(expiry=1, tenor=3, participation=0.05), 0.06, "vol.v0"),
    ],
)  # fmt: skip
def test_a_price_beyond_a_bound_is_no_usable_quote(model, product, price, free):
    with pytest.raises(ValueError, match="prices has no usable quote"):
        qp.calibrate(model, product, prices=price, free=free)


def test_every_price_lies_within_its_bounds():
    for model_name, product_name in pairs():
        model, product = MODELS[model_name], PRODUCTS[product_name]
        result = qp.price(model, product, qp.methods.MonteCarlo(paths=200, rng=1))
        low, high = price_bounds(model, product)
        slack = 4 * result.error + 1e-12
        assert np.all((low - slack <= result.value) & (result.value <= high + slack))


@pytest.mark.parametrize(
    ("start", "truth", "product", "free"),
    [
        (HE, replace(HE, spot=300), SMILE, "spot"),
        (HE, replace(HE, dividend=0.2), replace(SMILE, strike=[40, 50]), "dividend"),
        (HE, replace(HE, rates=-0.03), qp.Digital(strike=[10, 20], expiry=2), "rates"),
        (HW, replace(HW, curve=0.01), replace(SWAPTIONS, strike=0.01), "curve"),
    ],
)
def test_a_bound_that_the_free_parameters_move_skips_nothing(start, truth, product, free):
    fit = qp.calibrate(start, product, prices=qp.price(truth, product), free=free)
    assert not fit.skipped.any()
    assert fit.rmse < 1e-6


def test_a_result_stands_for_its_spreads_but_not_for_vols():
    swap = qp.CDS(maturity=5)
    start = replace(FIRM, hazard=0.05)
    fit = qp.calibrate(start, swap, spreads=qp.price(FIRM, swap), free="hazard")
    assert fit.model.hazard == pytest.approx(0.02, rel=1e-6)
    result = qp.price(HE, SMILE)
    for name in "vols", "spreads":
        with pytest.raises(TypeError, match=f"{name} must be numbers"):
            qp.calibrate(HE, SMILE, free="vol.v0", **{name: result})


@pytest.mark.parametrize(
    "vols",
    [
        [[0.008, 0.0078], [None, 0.0074]],
        [[0.008, 0.0078], np.ma.array([1.0, 0.0074], mask=[1, 0])],
        pd.DataFrame([[0.008, 0.0078], [pd.NA, 0.0074]], dtype="Float64"),
    ],
)
def test_a_missing_quote_is_skipped_however_it_is_written(vols):
    fit = qp.calibrate(HW, SWAPTIONS, vols=vols, free="sigma")
    plain = qp.calibrate(HW, SWAPTIONS, vols=[[0.008, 0.0078], [np.nan, 0.0074]], free="sigma")
    assert fit.model == plain.model
    assert fit.skipped.tolist() == [[False, False], [True, False]]


@pytest.mark.parametrize(
    ("model", "product", "job"),
    [
        (HW, PRODUCTS["Floor"], {"vols": 64, "kind": "normal", "free": "sigma"}),
        (HW, PRODUCTS["Floor"], {"vols": 0.64, "kind": "normal", "free": "sigma"}),
        (HW, SWAPTIONS, {"vols": [[0.008, 0.78], [0.0076, 0.0074]], "free": "sigma"}),
        (FIRM, qp.CDS(maturity=7), {"spreads": 240, "free": "hazard"}),
        (HE, SMILE, {"vols": [0.25, 22, 0.2], "free": "vol.v0"}),
    ],
)
def test_any_one_quote_in_percent_or_basis_points_is_named(model, product, job):
    with pytest.warns((qp.InputWarning, qp.AccuracyWarning)) as caught:
        qp.calibrate(model, product, **job)
    assert caught[0].category is qp.InputWarning
    assert str(caught[0].message).startswith(f"{next(iter(job))}=")


def test_series_in_another_order_are_refused():
    options = qp.European(strike=pd.Series({"a": 70, "b": 90}), expiry=1)
    shuffled = pd.Series({"b": 0.2, "a": 0.25})
    with pytest.raises(ValueError, match="product and vols"):
        qp.calibrate(HE, options, vols=shuffled, free="vol.v0")
    with pytest.raises(ValueError, match="product and weights"):
        qp.calibrate(HE, options, vols=[0.25, 0.2], weights=shuffled, free="vol.v0")
    assert qp.calibrate(HE, options, vols=shuffled.sort_index(), free="vol.v0").success


def test_pieces_change_no_fit(monkeypatch):
    caps = qp.Cap(strike=[[0.01], [0.04]], start=0.25, maturity=[0.5, 9, 2, 30])
    job = replace(HW, sigma=1e-4), caps
    whole = qp.calibrate(*job, vols=0.011, free="sigma")
    monkeypatch.setattr(terms, "PIECE", 7)
    parts = qp.calibrate(*job, vols=0.011, free="sigma")
    assert parts.rmse == pytest.approx(whole.rmse, rel=1e-7)  # the search's own tolerance
    own = qp.implied_vol(parts.model, caps, qp.price(parts.model, caps), kind="normal")
    np.testing.assert_allclose(parts.fitted, own, rtol=1e-10)


def test_one_long_cap_among_many_takes_little_memory(thorough):
    count = 200_000 if thorough else 20_000
    caps = qp.Cap(strike=0.035, start=1, maturity=np.r_[51, np.full(count, 2)])
    tracemalloc.start()
    fit = qp.calibrate(HW, caps, vols=0.008, free="sigma")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1600 * count  # one padded array alone would take that
    np.testing.assert_allclose(fit.fitted[1:], 0.008, rtol=1e-4)
