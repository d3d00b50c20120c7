"""Percentages and basis points get one warning that names the field; real markets get none."""

import warnings
from functools import partial

import numpy as np
import pytest

import qpricing as qp

STOCK = partial(qp.Equity, spot=80, rates=0.03, vol=qp.BlackScholes(sigma=0.2))
CLIQUET = partial(qp.Cliquet, expiry=2, periods=8)
BOND = partial(qp.CouponBondOption, expiry=2, times=[3, 4])
AFFINE = partial(qp.AffineRates, level=0.02, reversion=[0.5, 0.1], sigma=0.01)
G2 = partial(qp.GaussianRates, curve=0.02, kappa=[0.5, 0.1])
VASICEK = partial(qp.Vasicek, r0=0.01, kappa=0.1, theta=0.02, sigma=0.01)
STEPS = partial(qp.Piecewise, times=[1, 2])

# How to build it, the field, values in the wrong units, and values that are meant.
FIELDS = [
    (partial(qp.Curve.from_par_swaps, [2, 3, 7]), "rates",
     [[-0.35, -0.3, -0.21]], [[-0.008, -0.007, -0.004], [0.45, 0.4, 0.3]]),
    (partial(qp.Curve.from_zero_rates, [2, 100]), "rates", [[-0.35, -0.3], [3, 4]], [[0, -0.03]]),
    (qp.Curve.flat, "rate", [-0.45, 3], [-0.008, 0.8]),
    (partial(qp.Curve, times=[1, 10, 50]), "discounts",
     [[97, 70, 8], [0.97, 70, 0.08], [1.4, 2, 3]], [[1.008, 1.08, 1.5], [0.6, 0.01, 1e-9]]),
    (STOCK, "rates", [-0.45], [-0.008, 0.6]),
    (STOCK, "dividend", [-0.45, 2], [-0.02, 0.15]),
    (VASICEK, "r0", [-0.3], [-0.008]),
    (VASICEK, "sigma", [0.3, 80], [0.08]),
    (partial(qp.HullWhite, curve=0.02, kappa=0.1), "sigma",
     [0.45, STEPS(values=[0.01, 0.9])], [0.1]),
    (G2, "sigma", [[0.9, 0.8], [STEPS(values=[0.9, 0.8]), 0.7]], [[0.2, 0.02]]),
    (partial(qp.CascadeRates, curve=0.02, kappa=[1, 2]), "sigma", [[0.9, 0.8]], [0.01]),
    (AFFINE, "state", [[1.5, 0.5], -0.2], [[0.3, -0.29]]),
    (AFFINE, "drift", [[1.5, 0.2]], [[0.015, -0.002]]),
    (AFFINE, "sigma", [[0.9, 0.8]], [0.02]),
    (partial(qp.Swaption, expiry=1, tenor=2), "strike", [-0.25, [0.02, 75]], [-0.01, 0.5]),
    (partial(qp.Floor, start=1, maturity=2), "strike", [-0.25, 3], [-0.01]),
    (partial(qp.CDS, maturity=5), "spread", [240], [0.4]),
    (partial(qp.JDCEV, spot=30, rates=0.03, scale=9, elasticity=-1), "hazard",
     [200, STEPS(values=[0.02, 150])], [0.02, 1.5]),
    (partial(qp.ForwardStart, start=0.5, expiry=1.5), "moneyness", [105, [1, 90]], [0, 3]),
    (partial(qp.ZeroBondOption, expiry=2, maturity=4), "strike", [93, [0.9, 93]], [1.05, 0]),
    (partial(BOND, amounts=[0.03, 1.03]), "strike", [93, [0.9, 93]], [1.2, 0]),
    (partial(BOND, strike=0.98), "amounts", [[3, 103]], [[0.03, 1.03]]),
    (partial(BOND, amounts=[3, 103]), "strike", [], [93, 0, [1, 100]]),
    (CLIQUET, "local_cap", [2, 5, 100, [1e9, 5]], [0.05, 1, 1e9]),
    (CLIQUET, "local_floor", [2], [-1, 0.01]),
    (CLIQUET, "min_coupon", [4, -10], [0.1, -1, -1e9]),
    (partial(qp.CmsEquityMinimum, expiry=1, tenor=2), "participation", [5], [0.05, 1e6]),
    (partial(qp.BestOfStrategy, expiry=1, tenor=2), "weight", [30, 150], [0.3, 3]),
]  # fmt: skip


@pytest.mark.parametrize(("build", "name", "slips", "meant"), FIELDS, ids=[f[1] for f in FIELDS])
def test_only_slips_warn(build, name, slips, meant):
    for value in meant:
        build(**{name: value})
    for value in slips:
        with pytest.warns(qp.InputWarning, match=f"{name}.*percentage") as caught:
            built = build(**{name: value})
        assert len(caught) == 1
        assert caught[0].filename == __file__
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qp.InputWarning)
            assert qp.loads(qp.dumps(built)) == built


def test_the_message_gives_the_cell_and_its_decimal():
    with pytest.warns(qp.InputWarning, match="strike=75 at position 1 .* 75 bp is 0.0075"):
        qp.Swaption(strike=[0.02, 75], expiry=1, tenor=2)


def test_rates_whose_discounts_overflow_are_refused_by_name():
    with pytest.warns(qp.InputWarning), pytest.raises(ValueError, match="rates has -35 at time 30"):
        qp.Curve.from_zero_rates([1, 30], [-35, -35])


def test_bumps_do_not_repeat_a_warning():
    with pytest.warns(qp.InputWarning):
        model, option = AFFINE(state=-0.2), qp.ZeroBondOption(strike=93, expiry=1, maturity=2)
    assert np.isfinite(qp.greeks(model, option, ["state", "theta"])["state"]).all()


def test_a_local_volatility_is_judged_at_the_spot():
    STOCK(vol=qp.LocalVol(function=lambda t, x: 16 / x))
    with pytest.warns(qp.InputWarning, match="vol.function at the spot=20 .* percentage"):
        STOCK(vol=qp.LocalVol(function=lambda t, x: 1600 / x))
