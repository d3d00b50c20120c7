"""Cliquets, baskets, the CMS minimum and a user's own payoff."""

import numpy as np
import pytest
from helpers import assert_within_errors, heston
from hypothesis import given
from hypothesis import strategies as st

import qpricing as qp
from qpricing.methods import COS, MonteCarlo

RATES = qp.HullWhite(curve=0.03, kappa=0.1, sigma=0.015)
BLACK = qp.BlackScholes(sigma=0.2)
HESTON = heston(0.05, 0.6, 0.07, 0.4, -0.4)
SCHOBEL_ZHU = qp.SchobelZhu(vol0=0.25, kappa=0.5, theta=0.15, sigma=0.2, rho=-0.4)
SIMULATION = MonteCarlo(paths=20_000, steps_per_year=16, rng=1)


def equity(vol=BLACK, rates=RATES, **rest):
    return qp.Equity(spot=50, vol=vol, rates=rates, **{"rho_spot_rate": 0.4} | rest)


def test_a_cliquet_without_a_global_floor_is_a_strip_of_call_spreads():
    caps = np.array([0.02, 0.1])
    cliquet = qp.Cliquet(expiry=3, periods=6, local_floor=-0.05, local_cap=caps, min_coupon=-1)
    low, high = (qp.black.price(np.exp(0.015), k, 0.5, 0.2) for k in (0.95, 1 + caps))
    expected = 6 * (low - high - 0.05) * np.exp(-0.09)
    assert_within_errors(qp.price(equity(rates=0.03), cliquet, SIMULATION), expected)


def test_a_cliquet_of_one_period_is_a_call_and_a_high_floor_is_a_bond():
    model = equity(SCHOBEL_ZHU)
    cliquet = qp.Cliquet(expiry=[2, 3], periods=1, min_coupon=0.1)
    calls = qp.price(model, qp.European(strike=55, expiry=[2, 3])).value
    expected = calls / 50 + 0.1 * model.discount([2, 3])
    assert_within_errors(qp.price(model, cliquet, SIMULATION), expected)
    floored = qp.Cliquet(expiry=3, periods=36, local_cap=0.01, min_coupon=0.4)
    assert qp.price(model, floored, SIMULATION).value == pytest.approx(0.4 * model.discount(3))


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        equity(dividend=0.02),
        equity(HESTON, rho_vol_rate=0.3),
        equity(SCHOBEL_ZHU, rho_vol_rate=0.3),
        qp.FX(spot=50, vol=HESTON, domestic=RATES, foreign=RATES, rho_spot_foreign=-0.4),
    ],
)
def test_diversification_by_cos_matches_simulation(model, relative):
    shares = np.array([1, 2, -1, 0.4, 0, -1]) / (1 if relative else 50)
    basket = qp.Diversification(
        expiry=3, maturity=[[3], [9]], asset_weight=shares, bond_weight=[-1, -2.5, 1.3, 0.6, 1, -1],
        relative=relative,
    )  # fmt: skip
    exact = qp.price(model, basket, COS(approximation="exact")).value
    assert_within_errors(qp.price(model, basket, SIMULATION), exact)
    best, h1 = (qp.price(model, basket, COS(approximation=x)).value for x in (None, "h1"))
    assert np.abs(best - exact).max() <= 0.3 * np.abs(h1 - exact).max()


@pytest.mark.parametrize("variant", ["h1", "h2", "weighted", "exact"])
def test_diversification_on_a_bond_that_is_due_is_a_european(variant):
    model, method = equity(HESTON, rho_vol_rate=0.2), COS(approximation=variant)
    basket = qp.Diversification(expiry=5, maturity=5, asset_weight=[1, -1], bond_weight=[-55, 55])
    options = qp.European(strike=55, expiry=5, kind=["call", "put"])
    np.testing.assert_allclose(*(qp.price(model, x, method).value for x in (basket, options)), 1e-7)


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0, 10), st.floats(0, 10))
def test_diversification_has_parity(shares, bonds, expiry, more):
    basket = qp.Diversification(
        expiry=expiry, maturity=expiry + more, asset_weight=[shares, -shares],
        bond_weight=[bonds, -bonds], relative=True,
    )  # fmt: skip
    long, short = qp.price(equity(SCHOBEL_ZHU), basket).value
    assert long - short == pytest.approx(shares + bonds, abs=1e-12)
    assert 0 <= long <= max(shares, 0) + max(bonds, 0) + 1e-12


def test_best_of_strategy_follows_the_second_underlying():
    """Under deterministic rates each branch is an option, and an independent coin picks one."""
    first = equity(rates=0.03)
    pair = qp.AssetPair(first=first, second=equity(qp.BlackScholes(sigma=0.3), 0.03))
    strategy = qp.BestOfStrategy(expiry=3, tenor=9, weight=2, second=["up", "down", "simulated"])
    bond = np.exp(-0.09)
    up = qp.black.price(1 / bond, 2 * bond, 3, 0.2, "put", bond)
    down = 2 * qp.black.price(1 / bond, bond / 2, 3, 0.2, "call", bond)
    chance = qp.price(pair.second, qp.Digital(strike=50, expiry=3)).value / bond
    expected = [up, down, chance * up + (1 - chance) * down]
    assert_within_errors(qp.price(pair, strategy, SIMULATION), expected)
    with pytest.raises(qp.UnsupportedError, match="AssetPair"):
        qp.price(first, strategy, SIMULATION)


def test_the_cms_minimum_has_its_two_limits():
    note = qp.CmsEquityMinimum(expiry=5, tenor=5, frequency=2, participation=0.03)
    rate, bond = 2 * np.expm1(0.015), np.exp(-0.15)
    expected = 0.03 - qp.black.price(0.03 / bond, rate, 5, 0.2, "call", bond)
    assert_within_errors(qp.price(equity(rates=0.03), note, SIMULATION), expected)
    # With a large participation it pays the one-year Libor in advance, if that is positive.
    note = qp.CmsEquityMinimum(expiry=5, tenor=1, participation=1e6)
    libor = qp.PathPayoff(times=[0, 5], payoff=lambda p: np.maximum(1 / p.bond(6)[:, 1] - 1, 0))
    values = [qp.price(equity(), product, SIMULATION).value for product in (note, libor)]
    assert values[0] == pytest.approx(values[1], rel=1e-10)


def test_a_path_payoff_may_pay_once_or_at_each_time():
    def geometric(paths):
        return np.maximum(np.sqrt(paths.spot.prod(axis=1)) - 50, 0)

    forward, variance = 50 * np.exp(0.015 + 0.025), 0.05
    expected = qp.black.price(forward, 50, 1, variance**0.5, discount=np.exp(-0.06))
    asian = qp.PathPayoff(times=[1, 2], payoff=geometric)
    assert_within_errors(qp.price(equity(rates=0.03), asian, SIMULATION), expected)
    coupons = qp.PathPayoff(times=[1, 2, 3], payoff=lambda paths: paths.short_rate)
    times = np.array(coupons.times)
    expected = RATES.discount(times) @ RATES.forward_rate(times)
    assert_within_errors(qp.price(RATES, coupons, SIMULATION), expected)


@pytest.mark.parametrize(
    ("payoff", "error", "message"),
    [
        (lambda paths: paths.spot[0], ValueError, "an amount for each path"),
        (lambda paths: paths[:, -1], TypeError, "paths.spot"),
        (lambda paths: None, TypeError, "the result of payoff"),
        (lambda paths: np.nan * paths.spot, ValueError, "not finite"),
    ],
)
def test_a_faulty_payoff_is_explained(payoff, error, message):
    with pytest.raises(error, match=message):
        qp.price(equity(), qp.PathPayoff(times=[1, 2], payoff=payoff), MonteCarlo(paths=64))


def test_bad_terms_are_named():
    with pytest.raises(ValueError, match="local_floor"):
        qp.Cliquet(expiry=1, periods=4, local_floor=0.1, local_cap=0)
    with pytest.raises(ValueError, match="expiry must not be after maturity"):
        qp.Diversification(expiry=2, maturity=1, asset_weight=1, bond_weight=-1)
    with pytest.raises(ValueError, match="tenor must be a whole number"):
        qp.CmsEquityMinimum(expiry=1, tenor=2.5, participation=0.05)
