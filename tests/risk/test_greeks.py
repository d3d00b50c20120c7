"""Greeks against textbook formulas, and against differences written out here."""

from dataclasses import replace

import numpy as np
import pytest
from catalogue import CURVE, MODELS, PRODUCTS, pairs
from helpers import heston
from scipy.stats import norm

import qpricing as qp
from qpricing.methods import COS, MonteCarlo

OPTIONS = qp.European(strike=[80, 100, 125], expiry=[[0.05], [4]], kind=["put", "call", "call"])
TIGHT = COS(tol=1e-13)


def changed(spec, path, change):
    name, _, rest = path.partition(".")
    old = getattr(spec, name)
    return replace(spec, **{name: changed(old, rest, change) if rest else old + change})


def slope(function, step):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (
        12 * step
    )


def curvature(function, step):
    values = [function(n * step) for n in range(-2, 3)]
    return np.tensordot([-1, 16, -30, 16, -1], values, 1) / (12 * step**2)


def assert_close(found, expected, within=1e-6):
    np.testing.assert_allclose(found, expected, rtol=0, atol=within * np.abs(expected).max() + 1e-9)


def test_black_scholes():
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.25), rates=0.03)
    found = qp.greeks(model, qp.European(strike=110, expiry=2))
    sd = 0.25 * np.sqrt(2)
    d1 = (np.log(100 / 110) + 0.06) / sd + sd / 2
    cash = 110 * np.exp(-0.06) * norm.cdf(d1 - sd)
    expected = {
        "delta": norm.cdf(d1),
        "gamma": norm.pdf(d1) / (100 * sd),
        "theta": -100 * norm.pdf(d1) * sd / 4 - 0.03 * cash,
        "vol.sigma": 100 * norm.pdf(d1) * np.sqrt(2),
        "rates": 2 * cash,
        "dividend": -200 * norm.cdf(d1),
    }
    for name, value in expected.items():
        assert type(found[name]) is float
        assert found[name] == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("kind", [qp.European, qp.Digital])
@pytest.mark.parametrize(
    ("name", "paths"),
    [
        ("Heston", ["vol.v0", "vol.kappa", "vol.theta", "vol.sigma", "vol.rho"]),
        ("Heston-HullWhite", ["vol.v0", "vol.sigma", "rates.kappa", "rho_vol_rate"]),
        ("Heston-CIR", ["rates.r0", "rates.sigma", "rho_spot_rate"]),
        ("SchobelZhu-Vasicek", ["vol.vol0", "vol.sigma", "rates.theta"]),
        ("BlackScholes-Vasicek", ["vol.sigma", "rates.r0", "rates.sigma", "rho_spot_rate"]),
        ("FX", ["vol.rho", "foreign.sigma", "rho_domestic_foreign"]),
    ],
)
def test_options_against_differences(kind, name, paths):
    model, options = MODELS[name], kind(strike=OPTIONS.strike, expiry=OPTIONS.expiry)
    found = qp.greeks(model, options, ["delta", "gamma", "theta", *paths])

    def along(path):
        return lambda h: qp.price(changed(model, path, h), options, COS(tol=1e-12)).value

    assert_close(found["delta"], slope(along("spot"), 0.05))
    assert_close(found["gamma"], curvature(along("spot"), 0.05))
    aged = lambda h: qp.price(model, changed(options, "expiry", -h), COS(tol=1e-12)).value  # noqa: E731
    assert_close(found["theta"], slope(aged, 2e-4))
    for path in paths:
        assert_close(found[path], slope(along(path), 2e-4))


@pytest.mark.parametrize(
    "parameters",
    [
        (0.04, 0, 0.04, 0.5, 0),
        (0.04, 1, 0.04, 0, -0.5),
        (0.04, 0, 0.04, 0, 0),
        (0.02, 0.1, 0.01, 2, 0.5),
    ],
)
def test_hestons_gradient_at_the_edges(parameters):
    model = qp.Equity(spot=100, vol=heston(*parameters), rates=0.01)
    found = qp.greeks(model, OPTIONS, ["vol.kappa", "vol.sigma", "vol.theta"])
    for path in found:
        values = [qp.price(changed(model, path, n * 1e-4), OPTIONS, TIGHT).value for n in range(4)]
        expected = np.tensordot([-11, 18, -9, 2], values, 1) / 6e-4
        np.testing.assert_allclose(found[path], expected, atol=1e-6 * (1 + abs(expected).max()))


@pytest.mark.parametrize(
    ("model", "product", "path", "step"),
    [
        ("Vasicek", "Swaption", "sigma", 1e-5),
        ("CIR", "Cap", "kappa", 1e-3),
        ("UnspannedVol", "Swaption", "curve", None),
        ("BlackScholes", "Barrier", "spot", 0.1),
        ("BlackScholes-Vasicek", "Barrier", "spot", 0.1),
        ("BlackScholes-Vasicek", "Barrier", "rho_spot_rate", 0.01),
        ("CEV-Vasicek", "European", "vol.scale", 0.005),
        ("CEV-Vasicek", "European", "spot", 0.1),
        ("Heston", "ForwardStart", "vol.sigma", 1e-3),
        ("Heston", "MertonBond", "vol.v0", 1e-4),
        ("JDCEV", "EDS", "spot", 0.1),
        ("JDCEV", "CDS", "hazard", 1e-4),
    ],
)
def test_other_pairs_against_differences(model, product, path, step):
    model, product = MODELS[model], PRODUCTS[product]
    found = qp.greeks(model, product, "delta" if path in ("spot", "curve") else path)

    def at(h):
        moved = changed(model, path, h) if step else replace(model, curve=0.03 + h)
        return qp.price(moved, product, TIGHT if found.method == COS() else None).value

    assert_close(*found.values(), slope(at, step or 1e-4))


def test_theta_of_a_cap_leaves_out_the_period_that_has_fixed():
    model = MODELS["Vasicek"]
    caps = qp.Cap(strike=0.0105, start=[0, 0.5, 0], maturity=[3, 3, 0.5], frequency=2)
    later = lambda h: qp.price(model, replace(caps, start=0.5 - h, maturity=3 - h)).value  # noqa: E731
    expected = slope(later, 1e-3)
    assert_close(qp.greeks(model, caps, "theta")["theta"], [expected, expected, 0])


def test_buckets_add_up_to_the_parallel_shift():
    model, swaptions = MODELS["HullWhite"], PRODUCTS["Swaption"]
    found = qp.greeks(model, swaptions, ["delta", "curve", "curve[1]", "sigma"])
    assert found["curve"].shape == (2, 3)
    assert found["sigma"].shape == (2, 2)
    assert_close(found["curve"].sum(axis=1), found["delta"])
    np.testing.assert_array_equal(found["curve[1]"], found["curve"][:, 1])

    def at(h):
        zeros = CURVE.zero_rate(CURVE.times) + np.array([0, h, 0])
        curve = qp.Curve.from_zero_rates(CURVE.times, zeros, "monotone_cubic")
        return qp.price(replace(model, curve=curve), swaptions).value

    assert_close(found["curve[1]"], slope(at, 1e-5))


def test_a_correlation_matrix_moves_symmetrically():
    model, swaptions = MODELS["GaussianRates"], PRODUCTS["Swaption"]
    found = qp.greeks(model, swaptions, ["correlation", "correlation[1][0]"])
    expected = slope(lambda h: qp.price(replace(model, correlation=h - 0.7), swaptions).value, 1e-3)
    assert_close(found["correlation[1][0]"], expected)
    assert_close(found["correlation"], expected[:, None, None] * (1 - np.eye(2)))


def test_common_random_numbers_with_standard_errors():
    model, call = MODELS["Heston-HullWhite"], qp.European(strike=100, expiry=1)
    wrt = ["delta", "gamma", "theta", "vol.v0", "rates.sigma", "rho_spot_rate"]
    exact = qp.greeks(model, call, wrt)
    simulated = qp.greeks(model, call, wrt, MonteCarlo(paths=50_000, rng=1))
    for name in wrt:
        assert np.all(abs(simulated[name] - exact[name]) < 4.5 * simulated.errors[name])
    assert simulated.errors["delta"] < 0.003


@pytest.mark.parametrize(("model", "product"), list(pairs())[::5])
def test_every_pair_has_greeks(model, product):
    model, product = MODELS[model], PRODUCTS[product]
    method = qp.methods_for(model, product)[0]
    if isinstance(method, MonteCarlo):
        method = MonteCarlo(paths=200, rng=1)
    found = qp.greeks(model, product, ["delta", "gamma", "theta"], method)
    for name, value in found.items():
        assert np.shape(value) == product.shape
        assert np.isfinite(value).all()
        assert np.all(found.errors[name] >= 0)


def test_parts_that_must_be_equal_move_together():
    model, method = MODELS["ForeignEquity"], MonteCarlo(paths=400, rng=1)
    found = qp.greeks(model, PRODUCTS["European"], ["fx.foreign.r0", "equity.rates.r0"], method)
    np.testing.assert_array_equal(*found.values())
    assert found["fx.foreign.r0"][1] > 0


def test_an_unknown_path_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"wrt has 'vol.nu'.*vol.v0"):
        qp.greeks(MODELS["Heston"], OPTIONS, "vol.nu")


def test_no_contracts():
    found = qp.greeks(MODELS["Heston"], qp.European(strike=[], expiry=1), ["delta", "rates"])
    assert (found["delta"].shape, found["rates"].shape) == ((0,), (0, 3))
