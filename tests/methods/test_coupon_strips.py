"""A PRDC that cannot end early, by the engines for Europeans."""

import numpy as np
import pytest

import qpricing as qp
from qpricing.methods import COS, ClosedForm

TIMES = np.array([0.5, 2.0, 3.0, 7.0])
HESTON = qp.Heston(v0=0.04, kappa=0.2, theta=0.04, sigma=1.0, rho=-0.3)


def fx(vol, sigma=0.01, rho=0.0):
    domestic = qp.HullWhite(curve=0.03, kappa=0.01, sigma=sigma)
    return qp.FX(spot=100, vol=vol, domestic=domestic, foreign=0.04, rho_spot_domestic=rho)


@pytest.mark.parametrize("foreign", [0.1, 0.0, -0.05])
@pytest.mark.parametrize("domestic", [0.06, -0.03, -0.08])
@pytest.mark.parametrize("cap", [None, 0.05])
def test_each_coupon_is_an_integral_over_the_lognormal_rate(foreign, domestic, cap):
    model = qp.FX(spot=100, vol=qp.BlackScholes(sigma=0.2), domestic=0.03, foreign=0.04)
    z = np.linspace(-9.0, 9.0, 36_001)[:, None]
    ratios = np.exp(-0.03 * TIMES + 0.2 * np.sqrt(TIMES) * z) * 100 / 90
    rates = (foreign * ratios - domestic).clip(0.01, cap)
    means = np.average(rates, axis=0, weights=np.exp(-0.5 * z[:, 0] ** 2))
    expected = (np.diff(TIMES, prepend=0.0) * means) @ np.exp(-0.03 * TIMES) + np.exp(-0.21)

    terms = {"foreign_coupon": foreign, "domestic_coupon": domestic, "floor": 0.01, "cap": cap}
    result = qp.price(model, qp.PRDC(times=TIMES, initial=90, **terms))
    assert result.method == ClosedForm()
    assert result.value == pytest.approx(expected, abs=1e-8)


def test_it_carries_the_errors_and_the_bias_of_its_options():
    model = fx(HESTON, rho=0.3)
    result = qp.price(model, qp.PRDC(times=TIMES, foreign_coupon=[0.1, 0.2], domestic_coupon=0.06))
    calls = qp.price(model, qp.European(strike=[[60], [30]], expiry=TIMES), result.method)
    amounts = np.outer([0.001, 0.002], np.diff(TIMES, prepend=0.0))
    assert result.approximate
    assert result.value == pytest.approx(model.discount(7) + (amounts * calls.value).sum(axis=1))
    assert result.bias == pytest.approx((amounts * calls.bias).sum(axis=1))
    assert result.error == pytest.approx((amounts * calls.error).sum(axis=1), rel=1e-3)
    for name in ("exercise_times", "exercise_probability", "boundary", "far_boundary"):
        assert result.details[name].shape == (2, 0)


def test_a_default_that_is_too_biased_moves_and_a_named_method_warns():
    model = fx(HESTON, 0.045, 0.7)
    note = qp.PRDC(times=[15, 30], foreign_coupon=0.14, domestic_coupon=0.09)
    with pytest.warns(qp.AccuracyWarning, match="see their bias"):
        rough = qp.price(model, note, COS(approximation="weighted"))
    exact = qp.price(model, note)
    assert exact.method == COS(approximation="exact")
    assert abs(exact.value - rough.value) <= rough.bias


@pytest.mark.parametrize("terms", [{"exercise": [2.0]}, {"target": 0.2}])
def test_a_note_that_may_end_early_is_no_strip(terms):
    note = qp.PRDC(times=TIMES, foreign_coupon=0.1, domestic_coupon=0.06, **terms)
    assert ClosedForm() not in qp.methods_for(fx(qp.BlackScholes(sigma=0.1)), note)
