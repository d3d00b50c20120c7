"""The CIR short rate: its bonds and its paths."""

import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from helpers import assert_mean
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from qpricing.methods import MonteCarlo

CURVE = qp.Curve.from_zero_rates([1, 5, 20], [-0.005, 0.01, 0.03])
TIMES = np.array([0.01, 1.0, 7.0, 40.0])


def test_bonds_match_quantlib():
    peer = ql.CoxIngersollRoss(0.001, 0.02, 0.6, 0.1)
    expected = [peer.discountBond(0.0, t, 0.001) for t in TIMES]
    model = qp.CIR(r0=0.001, kappa=0.6, theta=0.02, sigma=0.1)
    np.testing.assert_allclose(model.discount(TIMES), expected, rtol=1e-13)


@given(
    kappa=st.sampled_from([0.0, 1e-9, 0.01, 0.6, 30.0]),
    sigma=st.sampled_from([0.0, 1e-9, 1e-4, 0.1, 2.0]),
    t=st.floats(0.001, 50.0),
)
def test_bonds_and_forwards_keep_their_digits_at_the_limits(kappa, sigma, t):
    def log_bond(t):
        k, s = mp.mpf(kappa), mp.mpf(sigma or "1e-30")
        d = mp.sqrt(k * k + 2 * s * s)
        below = 2 * d + (k + d) * mp.expm1(d * t)
        level = 2 * k * 0.04 / s**2 * (mp.log(2 * d / below) + (k + d) * t / 2)
        return level - 0.03 * 2 * mp.expm1(d * t) / below

    model = qp.CIR(r0=0.03, kappa=kappa, theta=0.04, sigma=sigma)
    with mp.workdps(120):
        assert model.discount(t) == pytest.approx(float(mp.exp(log_bond(mp.mpf(t)))), rel=1e-12)
        assert model.forward_rate(t) == pytest.approx(-float(mp.diff(log_bond, t)), abs=1e-14)


def test_a_curve_is_reproduced():
    model = qp.CIR(r0=0.02, kappa=0.3, theta=0.03, sigma=0.1, curve=CURVE)
    np.testing.assert_array_equal(model.discount(TIMES), CURVE.discount(TIMES))
    paths = qp.simulate(model, [0.0], MonteCarlo(paths=2))
    np.testing.assert_allclose(paths.short_rate, -0.005)
    np.testing.assert_allclose(paths.bond(7.0), CURVE.discount(7.0))


@pytest.mark.parametrize("curve", [None, CURVE])
@pytest.mark.parametrize(("sigma", "scheme"), [(0.08, "euler"), (0.08, "qe"), (0.5, "qe")])
def test_discounted_bonds_are_martingales(curve, sigma, scheme):
    model = qp.CIR(r0=0.03, kappa=0.3, theta=0.03, sigma=sigma, curve=curve)
    paths = qp.simulate(model, [1, 4], MonteCarlo(paths=20_000, rng=1, scheme=scheme))
    assert_mean(paths.discount, model.discount([1, 4]))
    assert_mean(paths.discount * paths.bond(10), model.discount(10))
    assert curve is not None or paths.short_rate.min() >= 0.0


def test_the_rate_keeps_its_covariance_with_an_asset_when_feller_fails():
    """Even in one step, where Andersen's own normal would overstate it by a fifth."""
    rates = qp.CIR(r0=1e-4, kappa=0.01, theta=0.5, sigma=0.3)
    model = qp.Equity(spot=1, vol=qp.BlackScholes(sigma=1), rates=rates, rho_spot_rate=1)
    paths = qp.simulate(model, [1], MonteCarlo(paths=400_000, steps_per_year=1, rng=1))
    motion = np.log(paths.spot * paths.discount) + 0.5
    t = (np.arange(2000) + 0.5) / 2000
    expected = 0.3 * np.mean(np.exp(-0.01 * (1 - t)) * rates.process.root_mean(t))
    assert_mean(motion * paths.short_rate, expected)


def test_a_foreign_cir_rate_gets_its_quanto_drift():
    foreign = qp.CIR(r0=0.04, kappa=0.2, theta=0.05, sigma=0.25)
    model = qp.FX(
        spot=1.3,
        vol=qp.BlackScholes(sigma=0.25),
        domestic=qp.CIR(r0=0.02, kappa=0.5, theta=0.02, sigma=0.1),
        foreign=foreign,
        rho_spot_domestic=0.3,
        rho_spot_foreign=-0.7,
        rho_domestic_foreign=0.2,
    )
    paths = qp.simulate(model, [4], MonteCarlo(paths=60_000, rng=2))
    assert_mean(paths.discount * paths.spot, 1.3 * foreign.discount(4))


@pytest.mark.parametrize("name", ["r0", "kappa", "theta", "sigma"])
def test_negative_parameters_are_refused(name):
    with pytest.raises(ValueError, match=name):
        qp.CIR(**{"r0": 0.02, "kappa": 0.3, "theta": 0.03, "sigma": 0.1, name: -0.01})
