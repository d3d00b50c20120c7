"""FX, several factors, two assets and ``simulate``: limits, symmetries and martingales."""

import numpy as np
import pytest
from helpers import assert_mean, assert_within_errors, heston

import qpricing as qp
from qpricing.methods import COS, MonteCarlo

HESTON = heston(0.05, 0.6, 0.07, 0.5, -0.5)
SCHOBEL_ZHU = qp.SchobelZhu(vol0=0.25, kappa=0.5, theta=0.15, sigma=0.2, rho=-0.4)
BLACK = qp.BlackScholes(sigma=0.2)
HOME = qp.HullWhite(curve=0.03, kappa=0.1, sigma=0.02)
AWAY = qp.HullWhite(curve=0.01, kappa=0.3, sigma=0.03)
CASCADE = qp.CascadeRates(curve=0.03, kappa=[1.1, 0.3], sigma=[0.02, 0.015], correlation=-0.4)
CALLS = qp.European(strike=[0.6, 1, 1.6], expiry=[[0.5], [6]])
VARIANTS = ["h1", "h2", "weighted", "exact"]


def same(first, second, variant, product=CALLS):
    method = COS(approximation=variant, tol=4e-9)
    values = (qp.price(model, product, method).value for model in (first, second))
    np.testing.assert_allclose(*values, atol=1e-8)


def equity(vol=HESTON, rates=HOME, **rest):
    return qp.Equity(**{"spot": 1, "vol": vol, "rates": rates} | rest)


def fx(vol=HESTON, **rest):
    links = {"rho_spot_domestic": 0.2, "rho_spot_foreign": -0.3, "rho_domestic_foreign": 0.3}
    return qp.FX(**{"spot": 1.3, "vol": vol, "domestic": HOME, "foreign": AWAY} | links | rest)


@pytest.mark.parametrize("variant", VARIANTS)
def test_models_collapse_to_simpler_ones(variant):
    links = {"rho_spot_rate": 0.4, "rho_vol_rate": 0.1}
    one = equity(**links)
    for kind in (qp.GaussianRates, qp.CascadeRates):
        same(equity(rates=kind(curve=0.03, kappa=[0.1, 1], sigma=[0.02, 0]), **links), one, variant)
    still = qp.HullWhite(curve=0.03, kappa=0.1, sigma=1e-12)
    same(equity(rates=still, **links), equity(rates=0.03), variant)
    flat = equity(heston(0.04, 1, 0.04, 0, -0.5), **links)
    same(flat, equity(BLACK, rho_spot_rate=0.4), variant)
    dividend = fx(spot=1, foreign=0.01, rho_spot_domestic=0.4, rho_vol_domestic=0.1)
    same(dividend, equity(dividend=0.01, **links), variant)


@pytest.mark.parametrize("kappa", [[1.1, 0.3], [0.3, 1.1], [0.5, 0.5], [0, 0.4], [0, 0]])
def test_the_cascade_loading_is_the_matrix_exponential(kappa):
    from scipy.linalg import expm

    rates = qp.CascadeRates(curve=0.0, kappa=kappa, sigma=0.01)
    generator = np.pad(np.vstack([-rates.reversion_matrix, rates.factor_weights]), ((0, 0), (0, 1)))
    for tenor in (1e-3, 1.0, 30.0):
        expected = expm(generator * tenor)[-1, :-1]
        np.testing.assert_allclose(rates.factor_loading(np.array(tenor)), expected, 1e-11, 1e-16)


def test_an_fx_call_is_a_put_from_abroad():
    """Inverting the rate changes the volatility's drift, which leaves it in its family."""
    vol = HESTON
    kappa = vol.kappa - vol.rho * vol.sigma
    inverse = qp.FX(
        spot=1 / 1.3,
        vol=heston(vol.v0, kappa, vol.kappa * vol.theta / kappa, vol.sigma, -vol.rho),
        domestic=AWAY,
        foreign=HOME,
        rho_spot_domestic=0.3,
        rho_spot_foreign=-0.2,
        rho_vol_domestic=0.25,
        rho_vol_foreign=-0.1,
        rho_domestic_foreign=0.3,
    )
    model, strikes = fx(rho_vol_domestic=-0.1, rho_vol_foreign=0.25), np.array([0.9, 1.3, 2])
    for variant in ("weighted", "exact"):
        method = COS(approximation=variant)
        calls = qp.price(model, qp.European(strike=strikes, expiry=5), method).value
        puts = qp.price(inverse, qp.European(strike=1 / strikes, expiry=5, kind="put"), method)
        np.testing.assert_allclose(calls, 1.3 * strikes * puts.value, atol=5e-8)


@pytest.mark.parametrize(
    "model",
    [
        fx(rho_vol_domestic=0.3, rho_vol_foreign=0.3),
        equity(rates=CASCADE, rho_spot_rate=[0.4, 0.2]),
    ],
)
def test_options_match_simulation_and_digitals_are_call_spreads(model):
    exact, strikes = COS(approximation="exact"), np.array([0.8, 1.2, 1.8])
    for kind in (qp.European, qp.Digital):
        options = kind(strike=strikes, expiry=4)
        value = qp.price(model, options, exact).value
        assert_within_errors(qp.price(model, options, MonteCarlo(paths=40_000, rng=1)), value)
    for variant in VARIANTS:
        method = COS(approximation=variant, tol=1e-9)
        spread = qp.European(strike=strikes + np.array([[-1e-3], [1e-3]]), expiry=4)
        low, high = qp.price(model, spread, method).value
        digital = qp.price(model, qp.Digital(strike=strikes, expiry=4), method).value
        np.testing.assert_allclose(digital, (low - high) / 2e-3, atol=3e-6)


@pytest.mark.parametrize("scheme", ["qe", "euler"])
@pytest.mark.parametrize(
    "model",
    [
        equity(rates=CASCADE, dividend=0.02, rho_spot_rate=[0.4, 0.2]),
        equity(SCHOBEL_ZHU, rho_spot_rate=0.5, rho_vol_rate=0.2),
        fx(rho_vol_foreign=0.3),
        fx(SCHOBEL_ZHU),
        fx(BLACK),
        qp.ForeignEquity(equity=equity(rates=AWAY, dividend=0.02), fx=fx(), rho_equity_fx=-0.5),
        qp.AssetPair(first=fx(), second=equity(SCHOBEL_ZHU), rho=0.5),
    ],
)
def test_discounted_assets_and_bonds_are_martingales(model, scheme):
    method = MonteCarlo(paths=10_000, steps_per_year=8, scheme=scheme, rng=2)
    paths = qp.simulate(model, [0, 1, 5], method)
    times = paths.times
    assert paths.spot.shape == paths.variance.shape == paths.short_rate.shape == (10_000, 3)
    assert_mean(paths.discount, model.discount(times))
    assert_mean(paths.discount * paths.bond(9), model.discount(9))
    assert_mean(paths.discount * paths.spot, model.forward(times) * model.discount(times))


@pytest.mark.parametrize(
    ("stock", "rate"), [(HESTON, HESTON), (SCHOBEL_ZHU, BLACK), (BLACK, HESTON)]
)
def test_a_foreign_option_has_its_foreign_price(stock, rate):
    abroad = equity(stock, AWAY, dividend=0.02, rho_spot_rate=0.3)
    model = qp.ForeignEquity(equity=abroad, fx=fx(rate), rho_equity_fx=0.6)
    paths = qp.simulate(model, [3], MonteCarlo(paths=60_000, steps_per_year=16, rng=1))
    strikes = np.array([0, 0.7, 1, 1.4])
    expected = qp.price(abroad, qp.European(strike=strikes, expiry=3), COS(approximation="exact"))
    payoffs = paths.discount * paths["fx"] * np.maximum(paths["equity"] - strikes, 0)
    assert_mean(payoffs, 1.3 * expected.value)
    np.testing.assert_allclose(paths.spot, paths["fx"] * paths["equity"])


@pytest.mark.parametrize("quanto", [False, True])
def test_a_lognormal_foreign_stock_follows_black(quanto):
    stock = equity(qp.BlackScholes(sigma=0.3), 0.01, spot=50, dividend=0.02)
    rate = qp.FX(spot=2, vol=BLACK, domestic=0.04, foreign=0.01)
    model = qp.ForeignEquity(equity=stock, fx=rate, rho_equity_fx=0.5, quanto=quanto)
    spot, drift, vol = (50, -0.04, 0.3) if quanto else (100, 0.02, 0.19**0.5)
    strikes, method = np.array([0.7, 1, 1.4]), MonteCarlo(paths=40_000, rng=1)
    unit = qp.black.price(np.exp(3 * drift), strikes, 3, vol)
    calls = qp.price(model, qp.European(strike=spot * strikes, expiry=3), method)
    assert_within_errors(calls, spot * np.exp(-0.12) * unit)
    later = qp.price(model, qp.ForwardStart(moneyness=strikes, start=1, expiry=4), method)
    assert_within_errors(later, spot * np.exp(drift - 0.16) * unit)
    alone = equity(qp.BlackScholes(sigma=vol), 0.04, spot=spot, dividend=0.04 - drift)
    barrier = qp.Barrier(strike=spot * strikes, expiry=1, barrier=0.8 * spot, knock="down-and-out")
    assert_within_errors(qp.price(model, barrier, method), qp.price(alone, barrier).value)


def test_a_pair_prices_margrabes_exchange_option():
    second = equity(qp.BlackScholes(sigma=0.3), rho_spot_rate=-0.2)
    model = qp.AssetPair(first=equity(BLACK, rho_spot_rate=0.3), second=second, rho=0.5)
    exchange = qp.PathPayoff(times=[4], payoff=lambda p: np.maximum(p.spot - p["second"], 0))
    result = qp.price(model, exchange, MonteCarlo(paths=40_000, rng=1))
    assert_within_errors(result, qp.black.price(1, 1, 4, 0.07**0.5))


def test_impossible_models_are_refused():
    with pytest.raises(ValueError, match="rho_spot_domestic=0.9.*smallest eigenvalue is -"):
        fx(rho_spot_domestic=0.9, rho_spot_foreign=-0.9)
    with pytest.raises(ValueError, match="rho_equity_fx=0.99.*smallest eigenvalue is -"):
        qp.ForeignEquity(equity=equity(rates=AWAY, rho_spot_rate=0.5), fx=fx(), rho_equity_fx=0.99)
    with pytest.raises(ValueError, match="equity.rates must equal the foreign rates of fx"):
        qp.ForeignEquity(equity=equity(), fx=fx())
    with pytest.raises(qp.UnsupportedError, match="quanto"):
        qp.ForeignEquity(equity=equity(rates=AWAY), fx=fx(), quanto=True).forward(1)
