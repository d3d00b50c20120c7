"""Calibration recovers known parameters, fits market quotes, and says what went wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from catalogue import MODELS
from helpers import column, heston, table

import qpricing as qp
from qpricing.models.parameters import assign, find, parameters

HESTON = ["vol.v0", "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"]
SURFACE = qp.European(strike=[80, 90, 100, 110, 125], expiry=[[0.25], [1], [2], [5]])
SMILE = qp.European(strike=[80, 100, 125], expiry=2)
SWAPTIONS = qp.Swaption(strike=[[[0.02]], [[0.03]]], expiry=[[1], [2], [5]], tenor=[1, 5, 10])
NEGATIVE = replace(SWAPTIONS, strike=SWAPTIONS.strike - 0.03)
CAPS = qp.Cap(strike=[[0.02], [0.03], [0.045]], start=1, maturity=[2, 4, 6], frequency=1)
CDS = qp.CDS(maturity=[1, 3, 5, 10])


def vols_of(model, product=SURFACE, kind="black"):
    return qp.implied_vol(model, product, qp.price(model, product), kind=kind)


def disturbed(model, free):
    numbers = [p for path in free for p in find(parameters(model), path, "free")]
    moves = [(p, p.value * (1.3 if i % 2 else 0.75)) for i, p in enumerate(numbers)]
    return assign(model, moves), {p.name: p.value for p in numbers}


@pytest.mark.parametrize(
    ("name", "product", "quoted", "free"),
    [
        ("Heston", SURFACE, "black", HESTON),
        ("Heston", SURFACE, "prices", HESTON),
        ("Heston-HullWhite", SURFACE, "black", [*HESTON, "rho_spot_rate"]),
        ("Heston-CIR", SURFACE, "black", ["vol.v0", "vol.sigma", "rates.theta"]),
        ("Heston-Libor", SURFACE, "black", HESTON),
        ("SchobelZhu-Vasicek", SURFACE, "black", ["vol.vol0", "vol.kappa", "vol.sigma", "vol.rho"]),
        ("BlackScholes-CIR", SURFACE, "black", ["vol.sigma", "rho_spot_rate"]),
        ("CEV", SURFACE, "black", ["vol.scale", "vol.elasticity"]),
        ("CEV-Vasicek", SMILE, "black", ["vol.scale", "vol.elasticity"]),
        ("FX", SURFACE, "black", HESTON),
        ("HullWhite", SWAPTIONS, "normal", ["kappa", "sigma"]),
        ("Vasicek", SWAPTIONS, "prices", ["r0", "kappa", "theta", "sigma"]),
        ("CIR", CAPS, "black", ["kappa", "sigma"]),
        ("GaussianRates", NEGATIVE, "normal", ["kappa", "sigma", "correlation"]),
        ("CascadeRates", SWAPTIONS, "normal", ["sigma", "correlation"]),
        ("AffineRates", SWAPTIONS, "normal", ["sigma"]),
        ("RandomField", SWAPTIONS, "normal", ["kappa", "sigma", "decay"]),
        ("UnspannedVol", CAPS, "normal", ["kappa", "sigma"]),
        ("JDCEV", CDS, "spreads", ["hazard", "scale"]),
        ("JDCEV", SURFACE, "black", ["hazard", "scale", "elasticity"]),
    ],
)
def test_known_parameters_are_recovered(name, product, quoted, free):
    truth = MODELS[name]
    result = qp.price(truth, product)
    if quoted == "prices":
        quotes = {"prices": result.value}
    elif quoted == "spreads":
        quotes = {"spreads": result.details["par_spread"]}
    else:
        quotes = {"vols": qp.implied_vol(truth, product, result, kind=quoted)}
    start, expected = disturbed(truth, free)
    fit = qp.calibrate(start, product, free=free, **quotes)
    assert fit.success
    assert fit.rmse < 1e-6
    assert fit.parameters == pytest.approx(expected, rel=2e-3)


def test_a_hazard_curve_from_swaps_that_are_worth_nothing():
    hazard = qp.Piecewise(times=CDS.maturity, values=[0.01, 0.02, 0.04, 0.03])
    truth = replace(MODELS["JDCEV"], hazard=hazard, rates=-0.005)
    swaps = replace(CDS, spread=qp.price(truth, CDS).details["par_spread"])
    start = replace(truth, hazard=replace(hazard, values=[0.02] * 4))
    fit = qp.calibrate(start, swaps, prices=0, free=["hazard"])
    np.testing.assert_allclose(fit.model.hazard.values, hazard.values, atol=1e-7)


def test_a_simulation_keeps_its_paths_from_trial_to_trial():
    truth, method = MODELS["LiborMarket"], qp.methods.MonteCarlo(paths=2000, rng=1)
    swaptions = qp.Swaption(strike=[0.02, 0.03, 0.04], expiry=2, tenor=3)
    prices = qp.price(truth, swaptions, method).value
    start = replace(truth, sigma=0.15)
    fit = qp.calibrate(start, swaptions, prices=prices, free="sigma", method=method)
    assert fit.parameters["sigma"] == pytest.approx(0.25, rel=1e-4)
    fit = qp.calibrate(
        start, swaptions, prices=prices, free="sigma", method=replace(method, rng=None), rng=2
    )
    assert fit.success
    assert fit.parameters["sigma"] == pytest.approx(0.25, rel=0.1)


def test_grzelaks_fx_market_expiry_by_expiry():
    rows = table("fx_market_vols.csv")
    expiries, strikes, vols = (column(rows, name) for name in ("expiry", "strike", "vol"))
    start = qp.FX(
        spot=1.35,
        vol=heston(0.01, 0.5, 0.01, 0.2, -0.4),
        domestic=qp.HullWhite(curve=0.02, kappa=0.01, sigma=0.007),
        foreign=qp.HullWhite(curve=0.05, kappa=0.05, sigma=0.012),
        rho_spot_domestic=-0.15,
        rho_spot_foreign=-0.15,
        rho_vol_domestic=0.3,
        rho_vol_foreign=0.3,
        rho_domestic_foreign=0.25,
    )
    residuals = []
    for expiry in np.unique(expiries):
        smile = expiries == expiry
        options = qp.European(strike=strikes[smile], expiry=expiry)
        residuals.append(qp.calibrate(start, options, vols=vols[smile], free=HESTON).residuals)
    assert np.sqrt(np.mean(np.square(residuals))) < 0.0015


def test_missing_and_impossible_quotes_are_skipped_and_reported():
    truth = MODELS["Heston"]
    frame = pd.DataFrame({"strike": SURFACE.flat("strike"), "expiry": SURFACE.flat("expiry")})
    options = qp.European(strike=frame.strike, expiry=frame.expiry)
    frame["price"] = qp.price(truth, options, qp.methods.COS(tol=1e-11)).value
    frame.loc[[0, 3, 7], "price"] = 1.0, np.nan, 150.0
    with pytest.warns(qp.InputWarning, match="2 impossible prices, at flat positions 0, 7"):
        fit = qp.calibrate(disturbed(truth, HESTON)[0], options, prices=frame.price, free=HESTON)
    assert fit.rmse < 1e-7
    assert np.flatnonzero(fit.skipped).tolist() == [0, 3, 7]
    assert np.array_equal(np.isnan(fit.residuals), fit.skipped)
    assert "1 missing" in fit.message
    assert fit.to_frame().skipped.sum() == 3


def test_bounds_hold_and_are_reported():
    start, _ = disturbed(MODELS["Heston"], HESTON)
    bounds = {"vol.sigma": (None, 0.3)}
    fit = qp.calibrate(start, SURFACE, vols=vols_of(MODELS["Heston"]), free=HESTON, bounds=bounds)
    assert fit.success
    assert 0.29999 < fit.model.vol.sigma <= 0.3
    assert fit.at_bound == ("vol.sigma",)
    assert "at a bound" in str(fit)


def test_one_smile_does_not_identify_mean_reversion():
    smile = replace(SURFACE, expiry=0.25)
    quoted = vols_of(MODELS["Heston"], smile).round(4)
    fit = qp.calibrate(MODELS["Heston"], smile, vols=quoted, free=HESTON)
    assert "vol.kappa" in fit.poorly_identified
    fit = qp.calibrate(MODELS["Heston"], SURFACE, vols=vols_of(MODELS["Heston"]), free=HESTON)
    assert fit.poorly_identified == ()


def test_correlations_stop_where_the_matrix_would_turn_invalid():
    start = replace(MODELS["Heston-HullWhite"], rho_spot_rate=0.1, rho_vol_rate=0)
    steep = replace(start, vol=replace(start.vol, rho=-0.9), rates=replace(start.rates, sigma=0.03))
    vols = vols_of(replace(steep, rho_spot_rate=0.43))
    fit = qp.calibrate(start, SURFACE, vols=vols, free=["vol.rho", "rho_spot_rate"])
    assert np.hypot(fit.model.vol.rho, fit.model.rho_spot_rate) == pytest.approx(1, abs=1e-6)
    assert "edge" in fit.message
    assert replace(fit.model) == fit.model


def test_weights_multiply_the_squares():
    flat = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.3), rates=0)
    fit = qp.calibrate(flat, SMILE, vols=[0.1, 0.2, 0.9], weights=[1, 3, 0], free=["vol.sigma"])
    assert fit.model.vol.sigma == pytest.approx(0.175, abs=1e-7)
    np.testing.assert_allclose(fit.residuals, [0.075, -0.025, np.nan], atol=1e-7)


def test_further_starts_are_seeded_and_never_worse():
    start = replace(MODELS["GaussianRates"], kappa=[0.2, 0.2], sigma=0.01, correlation=0.0)
    job = {
        "vols": vols_of(MODELS["GaussianRates"], NEGATIVE, "normal"),
        "free": ["kappa", "correlation"],
    }
    one = qp.calibrate(start, NEGATIVE, **job)
    first, second = (qp.calibrate(start, NEGATIVE, starts=3, rng=1, **job) for _ in range(2))
    assert first.model == second.model
    assert first.rmse <= one.rmse


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"free": []}, "free must list"),
        ({"free": ["vol.eta"]}, "free has 'vol.eta'"),
        ({"vols": [0.2, 0.2]}, "vols must have the product's shape"),
        ({"vols": np.nan}, "vols has no usable quote"),
        ({"vols": None}, "exactly one of"),
        ({"prices": 1.0}, "exactly one of"),
        ({"bounds": {"vol.rho": (-1, 0)}}, "bounds has 'vol.rho'"),
        ({"bounds": {"vol.v0": (1, 0)}}, r"bounds\['vol.v0'\]"),
        ({"weights": -1}, "weights"),
        ({"kind": "lognormal"}, "kind"),
        ({"vols": None, "spreads": 0.01}, "spreads"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        qp.calibrate(MODELS["Heston"], SMILE, **{"vols": 0.2, "free": ["vol.v0"], **changes})
