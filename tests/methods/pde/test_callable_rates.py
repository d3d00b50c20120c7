"""Bermudan swaptions and callable bonds under one rate factor, by the backward solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import qpricing as qp
from qpricing.methods import PDE

CURVE = qp.Curve(times=[0.5, 2, 10], discounts=[1.002, 0.96, 0.7])
MODELS = {
    "feller": qp.CIR(r0=0.03, kappa=0.3, theta=0.04, sigma=0.1),
    "no feller": qp.CIR(r0=0.03, kappa=0.2, theta=0.04, sigma=0.4),
    "from zero": qp.CIR(r0=0.0, kappa=0.5, theta=0.04, sigma=0.2),
    "no vol": qp.CIR(r0=0.03, kappa=0.3, theta=0.04, sigma=0.0),
    "shifted": qp.CIR(r0=0.02, kappa=0.3, theta=0.03, sigma=0.15, curve=CURVE),
    "vasicek": qp.Vasicek(r0=0.03, kappa=0.2, theta=0.04, sigma=0.03),
    "growing shocks": qp.HullWhite(curve=CURVE, kappa=-0.05, sigma=0.01),
}
RANDOM = st.sampled_from([name for name in MODELS if name != "no vol"])


@pytest.mark.parametrize("name", MODELS)
def test_one_date_gives_the_european(name):
    terms = {"strike": [0.01, 0.035, 0.06], "kind": [["payer"], ["receiver"]], "frequency": 2}
    ours = qp.price(MODELS[name], qp.BermudanSwaption(exercise=[2], maturity=10, **terms), PDE())
    european = qp.price(MODELS[name], qp.Swaption(expiry=2, tenor=8, **terms))
    assert np.all(abs(ours.value - european.value) <= ours.error)
    assert ours.error.max() <= 1e-6


@given(name=RANDOM, strike=st.floats(0.01, 0.06), kind=st.sampled_from(["payer", "receiver"]))
@settings(max_examples=15)
def test_a_bermudan_lies_between_the_best_european_and_their_sum(name, strike, kind):
    dates, terms = np.array([1.0, 2.0, 4.0]), {"strike": strike, "kind": kind, "frequency": 1}
    ours = qp.price(MODELS[name], qp.BermudanSwaption(exercise=dates, maturity=6, **terms), PDE())
    europeans = qp.price(MODELS[name], qp.Swaption(expiry=dates, tenor=6 - dates, **terms)).value
    assert europeans.max() - ours.error <= ours.value <= europeans.sum() + ours.error


@given(name=RANDOM, coupon=st.floats(0.01, 0.06))
@settings(max_examples=10)
def test_a_callable_bond_is_the_bond_less_the_option(name, coupon):
    model, terms = MODELS[name], {"maturity": 6, "exercise": [1, 3, 4], "frequency": 1}
    callable_bond = qp.price(model, qp.CallableBond(coupon=coupon, **terms), PDE())
    option = qp.price(model, qp.BermudanSwaption(strike=coupon, kind="receiver", **terms), PDE())
    bond = coupon * model.discount(np.arange(1, 7)).sum() + model.discount(6)
    assert abs(callable_bond.value - bond + option.value) <= callable_bond.error + option.error


@pytest.mark.parametrize("name", ["feller", "no feller"])
def test_two_dates_against_the_law_of_the_rate(name):
    """Cox, Ingersoll and Ross's non-central chi-square laws, under two measures."""
    model = MODELS[name]
    r0, kappa, theta, sigma = model.r0, model.kappa, model.theta, model.sigma
    degrees = 4 * kappa * theta / sigma**2

    def swap(rate):
        bonds = model.unchecked_copy(r0=float(rate)).discount([1, 2, 3, 4])
        return 1 - bonds[-1] - 0.03 * bonds.sum(), (1 - bonds[-1]) / bonds.sum()

    def held(rate):
        later = model.unchecked_copy(r0=float(rate))
        return qp.price(later, qp.Swaption(strike=0.03, expiry=1, tenor=3, frequency=1)).value

    edge = optimize.brentq(lambda rate: swap(rate)[0] - held(rate), 1e-6, 0.5)
    gamma = np.hypot(kappa, np.sqrt(2) * sigma)
    phi, psi = 2 * gamma / (sigma**2 * np.expm1(gamma)), (kappa + gamma) / sigma**2
    shift = 2 * phi**2 * r0 * np.exp(gamma) / (phi + psi)
    forward = stats.ncx2(degrees, shift, scale=0.5 / (phi + psi))
    gain, _ = integrate.fixed_quad(
        lambda rates: forward.pdf(rates) * [swap(rate)[0] - held(rate) for rate in rates],
        edge, forward.isf(1e-10), n=60,
    )  # fmt: skip
    last = qp.price(model, qp.Swaption(strike=0.03, expiry=2, tenor=3, frequency=1)).value

    result = qp.price(model, qp.BermudanSwaption(strike=0.03, exercise=[1, 2], maturity=5))
    assert result.method == PDE()
    assert abs(result.value - last - model.discount(1) * gain) <= result.error <= 1e-6
    scale = -(sigma**2) * np.expm1(-kappa) / (4 * kappa)
    chance = stats.ncx2(degrees, r0 * np.exp(-kappa) / scale, scale=scale).sf(edge)
    assert result.details["exercise_probability"][0] == pytest.approx(chance, abs=1e-3)
    assert result.details["boundary"] == pytest.approx([swap(edge)[1], 0.03], abs=1e-5)


@pytest.mark.parametrize(
    ("exercise", "expected"), [([0.25], 1.00490058), (np.arange(4, 20) / 4, 1.01886230)]
)
def test_no_coupon_is_lost_at_a_call(exercise, expected):
    model = qp.HullWhite(curve=0.04, kappa=0.1, sigma=0.01)
    bond = qp.CallableBond(coupon=0.06, maturity=5, exercise=exercise, frequency=4)
    assert qp.price(model, bond, PDE()).value == pytest.approx(expected, abs=1e-6)
