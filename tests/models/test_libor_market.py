"""LiborMarket alone, and the hybrids on it."""

import numpy as np
import pytest
from helpers import assert_mean, assert_within_errors, heston

import qpricing as qp
from qpricing.methods import COS, MonteCarlo

CURVE = qp.Curve.from_zero_rates([0.5, 2, 8], [0.02, 0.04, 0.05], "monotone_cubic")
TIMES = np.array([0.5, 1, 2, 3, 4, 5, 6.5, 8])
GAPS = np.abs(TIMES[:, None] - TIMES)
CORRELATIONS = {
    "constant": 0.7,
    "perfect": 1.0,
    "exponential": np.exp(-0.2 * GAPS),
    "dense": 1 / (1 + 0.3 * GAPS),
}
HESTON = heston(0.05, 1.0, 0.05, 0.3, -0.4)


def market(**changes):
    fields = {"curve": CURVE, "times": TIMES, "sigma": 0.3, "skew": 0.5, "correlation": 0.7}
    return qp.LiborMarket(**fields | changes)


def simulate(model, times, paths=20_000):
    return qp.simulate(model, times, MonteCarlo(paths=paths, steps_per_year=8, rng=1))


@pytest.mark.parametrize("name", CORRELATIONS)
def test_discounted_bonds_are_martingales_between_tenor_dates_too(name):
    model = market(correlation=CORRELATIONS[name], sigma=0.4, variance=heston(1, 1, 1, 1.2, 0))
    paths = simulate(model, [0, 0.3, 2, 4.4, 7])
    assert_mean(paths.discount, CURVE.discount(paths.times))
    for maturity in (7, 7.3, 8):
        assert_mean(paths.discount * paths.bond(maturity), CURVE.discount(maturity))
    assert_mean(paths.variance, 1.0)


@pytest.mark.parametrize("name", CORRELATIONS)
def test_one_step_has_the_given_covariance_and_the_spot_measure_drift(name):
    """The twin of the kernel: for lognormal Libors both are sums over the correlations."""
    sigma = np.linspace(0.2, 0.5, 8)
    model = market(correlation=CORRELATIONS[name], sigma=sigma, skew=1)
    paths = simulate(model, [0, 1e-4], 40_000)
    bonds = np.array([paths.bond(t) for t in TIMES])
    libors = bonds[:-1] / bonds[1:] - 1
    moves = np.log(libors[..., 1] / libors[..., 0])
    covariance = (model.driver_correlation * np.outer(sigma, sigma))[1:, 1:]
    np.testing.assert_allclose(np.cov(moves) / 1e-4, covariance, atol=0.008)
    shares = libors[:, 0, 0] / (1 + libors[:, 0, 0])
    drift = np.tril(covariance) @ shares - np.diag(covariance) / 2
    np.testing.assert_allclose(moves.mean(axis=1) / 1e-4, drift, atol=1e-5)


@pytest.mark.parametrize(("curve", "skew"), [(0.04, 1.0), (0.04, 0.3), (0.04, 0.0), (-0.01, 0.5)])
def test_caplets_follow_the_displaced_black_formula(curve, skew):
    model = market(curve=curve, skew=skew)
    paths = simulate(model, [4])
    forward, bond = np.expm1(curve), paths.bond(5)[:, 0]
    level, away = abs(forward), 0.3 * abs(forward)
    if skew:
        value = qp.black.price(level / skew, level / skew + away, 4, 0.3 * skew)
    else:
        value = qp.bachelier.price(0, away, 4, 0.3 * level)
    payoff = paths.discount[:, 0] * bond * np.maximum(1 / bond - 1 - forward - away, 0)
    assert_mean(payoff, value * model.discount(5))


def test_the_short_rate_is_the_growth_of_the_bank_account():
    paths = simulate(market(), [2.3, 2.3 + 1e-6], 256)
    growth = -np.diff(np.log(paths.discount))[:, 0] / 1e-6
    np.testing.assert_allclose(paths.short_rate[:, 0], growth, atol=1e-6)


@pytest.mark.parametrize(
    "vol",
    [
        HESTON,
        qp.BlackScholes(sigma=0.2),
        qp.SchobelZhu(vol0=0.2, kappa=1, theta=0.2, sigma=0.1, rho=-0.4),
    ],
)
def test_hybrids_match_simulation_off_the_tenor_and_collapse(vol):
    foreign = qp.HullWhite(curve=0.01, kappa=0.1, sigma=0.01)
    links = {"rho_spot_domestic": 0.4, "rho_vol_domestic": -0.2, "rho_domestic_foreign": 0.3}
    rates = market(sigma=0.15, skew=0, variance=heston(1, 1, 1, 0.5, 0))
    calls = qp.European(strike=[0.7, 1.1, 1.6], expiry=[[0.2], [2.5], [4.6]])
    model = qp.FX(spot=1, vol=vol, domestic=rates, foreign=foreign, **links)
    best = COS(approximation="weighted" if vol is HESTON else "h1")
    simulated = qp.price(model, calls, MonteCarlo(paths=30_000, steps_per_year=16, rng=1))
    assert_within_errors(simulated, qp.price(model, calls, best).value)
    assert qp.price(model, calls).method == best

    models = [qp.FX(spot=1, vol=vol, domestic=x, foreign=foreign) for x in (market(sigma=0), CURVE)]
    np.testing.assert_allclose(*(qp.price(x, calls).value for x in models), atol=1e-8)


def test_a_constant_variance_is_no_variance():
    calls = qp.European(strike=[0.7, 1.1, 1.6], expiry=[[0], [5.5]])
    markets = market(sigma=0.15, variance=heston(4, 1, 4, 0, 0)), market(sigma=0.3)
    models = [qp.Equity(spot=1, vol=HESTON, rates=x, rho_spot_rate=0.3) for x in markets]
    results = [qp.price(x, calls, COS(approximation="weighted")) for x in models]
    np.testing.assert_allclose(*(result.value for result in results), atol=1e-8)
    np.testing.assert_allclose(*(result.bias for result in results), rtol=1e-3, atol=1e-8)


def test_foreign_libors_carry_the_quanto_drift():
    rates = market(variance=heston(1, 1, 1, 0.5, 0))
    model = qp.FX(
        spot=1.3, vol=HESTON, domestic=rates, foreign=rates, rho_spot_foreign=-0.6,
        rho_domestic_foreign=0.2,
    )  # fmt: skip
    paths = simulate(model, [1.5, 8])
    assert_mean(paths.discount * paths.spot, 1.3 * CURVE.discount(paths.times))
    assert_mean(paths.discount * paths.spot / paths["foreign_discount"], 1.3)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="variance.rho"):
        market(variance=heston(1, 1, 1, 0.5, -0.2))
    with pytest.raises(ValueError, match="sigma must be one number or 8"):
        market(sigma=[0.2, 0.3])
    with pytest.raises(ValueError, match="correlation=-0.98.*smallest eigenvalue"):
        market(correlation=-0.98)
    model = qp.Equity(spot=1, vol=HESTON, rates=market())
    for method in (COS(), MonteCarlo(paths=2)):
        with pytest.raises(ValueError, match="times of the LiborMarket end at 8"):
            qp.price(model, qp.European(strike=1, expiry=9), method)
