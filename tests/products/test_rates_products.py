"""Bond options, swaptions and caps: their definitions, quotes and guards, in every model."""

import numpy as np
import pytest
from helpers import assert_within_errors, heston
from hypothesis import given
from hypothesis import strategies as st
from rates_twins import thesis_model

import qpricing as qp
from qpricing.methods import MonteCarlo

CURVE = qp.Curve.from_zero_rates([1, 5, 20], [-0.004, 0.01, 0.025])
G2 = qp.GaussianRates(curve=CURVE, kappa=[0.5, 0.05], sigma=[0.01, 0.008], correlation=-0.7)
MODELS = {
    "hull_white": qp.HullWhite(curve=CURVE, kappa=0.1, sigma=0.01),
    "vasicek": qp.Vasicek(r0=0.0, kappa=0.2, theta=0.03, sigma=0.01),
    "g2": G2,
    "cascade": qp.CascadeRates(curve=CURVE, kappa=[0.4, 0.4], sigma=[0.01, 0.003]),
    "affine": thesis_model(),
    "hjm": qp.GaussianHJM(curve=CURVE, bond_vol=lambda t, T: 0.03 * np.log1p((T - t) / 3)),
    "field": qp.RandomField(curve=CURVE, kappa=0.1, sigma=0.008, decay=0.2),
    "unspanned": qp.UnspannedVol(
        curve=CURVE, kappa=0.1, sigma=0.01, variance=heston(1, 1, 1.2, 0.6, -0.5)
    ),
    "cir": qp.CIR(r0=0.02, kappa=0.3, theta=0.03, sigma=0.2),
    "shifted_cir": qp.CIR(r0=0.02, kappa=0.3, theta=0.03, sigma=0.06, curve=CURVE),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


@every_model
def test_every_method_agrees_with_the_default(model):
    strikes = qp.swap_rate(model, 2, 2, 2) + np.array([-0.004, 0.006])
    for product in (
        qp.Swaption(strike=strikes, expiry=2, tenor=2, frequency=2, kind=["receiver", "payer"]),
        qp.Cap(strike=strikes, start=1, maturity=2, frequency=2),
    ):
        best = qp.price(model, product)
        for method in qp.methods_for(model, product):
            if isinstance(method, MonteCarlo):
                simulated = qp.price(model, product, MonteCarlo(paths=20_000, rng=1))
                assert_within_errors(simulated, best.value)
                continue
            result = qp.price(model, product, method)
            allowed = 0.15 * best.value if result.approximate else result.error + best.error
            assert np.all(abs(result.value - best.value) <= allowed), method


@every_model
def test_parities(model):
    strikes, times = np.array([-0.01, 0.0, 0.015, 0.06]), 2 + np.arange(1, 7) / 2
    swap = model.discount(2) - model.discount(5) - strikes * model.discount(times).sum() / 2
    both = qp.Swaption(
        strike=strikes, expiry=2, tenor=3, frequency=2, kind=[["payer"], ["receiver"]]
    )
    payer, receiver = qp.price(model, both).value
    cap, floor = (
        qp.price(model, kind(strike=strikes, start=2, maturity=5, frequency=2)).value
        for kind in (qp.Cap, qp.Floor)
    )
    assert payer - receiver == pytest.approx(swap, abs=1e-13)
    assert cap - floor == pytest.approx(swap, abs=1e-13)
    assert np.all(cap >= payer - 1e-7)


@every_model
def test_an_expiry_of_zero_gives_the_intrinsic_value(model):
    options = qp.ZeroBondOption(strike=[0.0, 0.5, 1.5], expiry=0, maturity=3)
    for method in qp.methods_for(model, options):
        expected = np.maximum(model.discount(3) - options.strike, 0.0)
        assert qp.price(model, options, method).value == pytest.approx(expected, abs=1e-14)


def test_the_products_are_one_family():
    swaption = qp.Swaption(strike=0.02, expiry=2, tenor=3, kind="receiver")
    bond = qp.CouponBondOption(
        strike=100, expiry=2, times=[1, 2, 3, 4, 5], amounts=[2, 2, 2, 2, 102]
    )
    assert qp.price(G2, bond).value == pytest.approx(100 * qp.price(G2, swaption).value, abs=1e-9)
    dates = np.arange(1.0, 3.0, 0.25)
    puts = qp.ZeroBondOption(strike=1 / 1.005, expiry=dates, maturity=dates + 0.25, kind="put")
    cap = qp.price(G2, qp.Cap(strike=0.02, start=1, maturity=3))
    assert cap.value == pytest.approx(1.005 * qp.price(G2, puts).value.sum(), abs=1e-15)


def test_a_grid_is_its_contracts():
    grid = qp.Swaption(
        strike=np.array([0.0, 0.02])[:, None, None],
        expiry=[[1], [5]],
        tenor=[1, 10],
        frequency=[4, 1],
    )
    for model in (G2, MODELS["field"]):
        values = qp.price(model, grid).value
        alone = qp.price(model, qp.Swaption(strike=0.02, expiry=1, tenor=10)).value
        assert values.shape == (2, 2, 2)
        assert isinstance(alone, float)
        assert values[1, 0, 1] == pytest.approx(alone, abs=1e-15)  # by different kernels
    assert qp.price(G2, qp.Cap(strike=[], start=0, maturity=1)).value.shape == (0,)


def test_swap_rate():
    assert qp.swap_rate(0.03, 5, [1, 10], 2) == pytest.approx(2 * np.expm1(0.015), abs=1e-16)
    discounts = CURVE.discount([2, 3, 4])
    expected = (discounts[0] - discounts[2]) / discounts[1:].sum()
    assert qp.swap_rate(G2, 2, 2) == pytest.approx(expected, abs=1e-15)


@pytest.mark.parametrize(
    ("kind", "formula", "vol"), [("black", qp.black, 0.3), ("normal", qp.bachelier, 0.008)]
)
def test_implied_vols_invert_the_market_formulas(kind, formula, vol):
    ends = np.array([6.0, 7.0, 8.0])
    discounts, rate = CURVE.discount(ends), qp.swap_rate(CURVE, 5, 3)
    libors, cash = qp.swap_rate(CURVE, ends - 1, 1), CURVE.discount(5)
    for product, price in [
        (
            qp.Swaption(strike=0.025, expiry=5, tenor=3, kind="receiver"),
            formula.price(rate, 0.025, 5, vol, "put", discounts.sum()),
        ),
        (
            qp.Cap(strike=0.025, start=5, maturity=8, frequency=1),
            formula.price(libors, 0.025, ends - 1, vol, "call", discounts).sum(),
        ),
        (
            qp.ZeroBondOption(strike=0.92, expiry=5, maturity=8),
            formula.price(discounts[2] / cash, 0.92, 5, vol, "call", cash),
        ),
    ]:
        assert qp.implied_vol(G2, product, price, kind=kind) == pytest.approx(vol, rel=1e-10)


@given(
    name=st.sampled_from(["hull_white", "g2", "cascade", "field", "cir"]),
    expiry=st.floats(0.01, 15),
    tenor=st.integers(1, 8),
    start=st.floats(-0.03, 0.05),
)
def test_payers_fall_and_are_convex_in_the_strike(name, expiry, tenor, start):
    payers = qp.Swaption(strike=start + 0.005 * np.arange(6), expiry=expiry, tenor=tenor)
    values = qp.price(MODELS[name], payers).value
    assert np.all(values >= 0.0)
    assert np.all(np.diff(values) <= 1e-10)
    assert np.all(np.diff(values, 2) >= -2e-10)


def test_libor_market():
    libors = qp.LiborMarket(
        curve=0.04, times=np.arange(1, 7) / 2, sigma=0.3, skew=[1, 1, 0, 0.5, 1, 1], correlation=0.8
    )
    caps = qp.Cap(strike=[0.03, 0.05], start=0, maturity=3, frequency=2)
    simulation = MonteCarlo(paths=40_000, rng=2)
    assert_within_errors(qp.price(libors, caps, simulation), qp.price(libors, caps).value)
    caplet = qp.Cap(strike=0.05, start=2, maturity=2.5, frequency=2)
    exact = qp.price(libors, caplet)
    assert qp.implied_vol(libors, caplet, exact) == pytest.approx(0.3, abs=1e-12)
    swaption = qp.Swaption(strike=0.05, expiry=2, tenor=0.5, frequency=2)
    assert_within_errors(qp.price(libors, swaption, simulation), exact.value)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qp.Swaption(strike=0.03, expiry=1, tenor=0), "tenor"),
        (lambda: qp.Swaption(strike=0.03, expiry=1, tenor=1, kind="call"), "kind"),
        (lambda: qp.Swaption(strike=0.03, expiry=1, tenor=900, frequency=365), "at most"),
        (lambda: qp.Cap(strike=0.03, start=2, maturity=1), "maturity"),
        (lambda: qp.Floor(strike=0.03, start=0, maturity=1, frequency=0), "frequency"),
        (lambda: qp.ZeroBondOption(strike=0.9, expiry=2, maturity=[3, 1]), "maturity"),
        (lambda: qp.CouponBondOption(strike=1, expiry=2, times=[1, 2], amounts=[1, 1]), "expiry"),
        (lambda: qp.CouponBondOption(strike=1, expiry=0, times=[1, 2], amounts=[1]), "amounts"),
        (lambda: qp.AffineRates(level=0, reversion=[-11], sigma=0.01), "reversion"),
        (lambda: qp.AffineRates(level=0, reversion=[1, 2], sigma=0.01, state=[0, 0, 0]), "state"),
        (lambda: qp.RandomField(curve=0, kappa=[1, 2], sigma=[0, 0, 0], decay=1), "kappa"),
        (lambda: qp.GaussianHJM(curve=0, bond_vol=lambda t, T: np.nan), "bond_vol"),
        (lambda: qp.GaussianRates(curve=0, kappa=[1, 2, 3], sigma=0, correlation=-0.6), "correl"),
    ],
)
def test_bad_input_names_its_field(build, message):
    with pytest.raises(ValueError, match=message):
        build()
