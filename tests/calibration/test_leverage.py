"""Fit leverages to known markets, and reprice the quotes by other means than the fit's."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import heston
from hypothesis import given, settings
from hypothesis import strategies as st

import qpricing as qp
from qpricing.methods import PDE, MonteCarlo

BP = 1e-4
BLACK = qp.BlackScholes(sigma=0.2)
HESTON = heston(0.04, 1.5, 0.05, 0.5, -0.6)
RATES = qp.HullWhite(curve=0.03, kappa=0.03, sigma=0.01)
LONG, SHORT = (0.25, 1, 5, 10, 20), (0.25, 1, 2)
FIXED = qp.Equity(spot=100, vol=BLACK, rates=0.03, dividend=0.01)


def market(model, expiries=SHORT, level=0.2, rise=0.004, strikes=7, reach=1.5):
    """Gatheral and Jacquier's SSVI, which holds no arbitrage."""
    t = np.array(expiries, dtype=float)[:, None]
    total = (level + rise * t) ** 2 * t
    logs = np.linspace(-reach, reach, strikes) * np.sqrt(total)
    skew = 0.8 * logs / np.sqrt(total * (1 + total))
    variance = total / 2 * (1 - 0.5 * skew + np.sqrt((skew - 0.5) ** 2 + 0.75))
    return qp.European(strike=model.forward(t) * np.exp(logs), expiry=t), np.sqrt(variance / t)


def assert_simulation_reprices(model, options, vols, paths):
    result = qp.price(model, options, MonteCarlo(paths=paths, sampler="sobol", rng=7))
    low, high = (qp.price_from_vol(model, options, vols + side * 10 * BP) for side in (-1, 1))
    assert np.all(low - 3 * result.error <= result.value)
    assert np.all(result.value <= high + 3 * result.error)
    gap, error = 20 * np.array([abs(result.value - (low + high) / 2), result.error]) / (high - low)
    print(f"\nlargest gap {gap.max():.1f} vol bp, and standard error {error.max():.1f}")


def with_rates(name, vol):
    if name == "foreign":
        return qp.FX(
            spot=1.2,
            vol=vol,
            domestic=0.01,
            foreign=RATES,
            rho_spot_foreign=-0.3,
            rho_vol_foreign=0.1,
        )
    rates = RATES if name == "domestic" else 0.03
    return qp.Equity(spot=100, vol=vol, rates=rates, rho_spot_rate=0.3, rho_vol_rate=-0.1)


@pytest.mark.parametrize("rates", ["fixed", "domestic", "foreign"])
@pytest.mark.parametrize("base", [BLACK, HESTON])
def test_twenty_years_are_met(rates, base, thorough):
    model = with_rates(rates, base)
    options, vols = market(model, LONG)
    fit = qp.calibrate_leverage(model, options, vols=vols)
    assert fit.success
    assert not fit.arbitrage.any()
    assert fit.model == model.unchecked_copy(vol=fit.model.vol)
    assert fit.model.vol.base == base
    assert abs(fit.residuals).max() < 6 * BP
    repriced = qp.implied_vol(model, options, qp.price(fit.model, options, fit.method).value)
    assert fit.fitted == pytest.approx(repriced, abs=1e-9)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean((repriced - vols) ** 2)))
    assert_simulation_reprices(fit.model, options, vols, 2**20 if thorough else 2**14)


def random_market(seed):
    rng = np.random.default_rng(seed)
    uniform = rng.uniform

    def spread(low, high):
        return float(np.exp(uniform(np.log(low), np.log(high))))

    last, vol, kappa = spread(0.05, 20), spread(0.05, 0.6), spread(0.3, 5)
    theta, feller = spread(0.5, 2) * vol**2, spread(0.2, 5)
    sigma, rho = (2 * kappa * theta / feller) ** 0.5, uniform(-0.8, 0.4)
    base = BLACK if seed % 2 else heston(spread(0.3, 3) * vol**2, kappa, theta, sigma, rho)
    rates = qp.HullWhite(
        curve=uniform(-0.01, 0.08), kappa=uniform(0, 0.2), sigma=uniform(0, min(0.02, vol / last))
    )
    rho_spot, rho_vol, side = uniform(-0.3, 0.3), uniform(-0.15, 0.15), seed // 2 % 3
    model = qp.FX(
        spot=spread(0.01, 1e4),
        vol=base,
        domestic=rates if side == 1 else uniform(-0.01, 0.12),
        foreign=rates if side == 2 else 0.02,
        rho_spot_domestic=rho_spot,
        rho_spot_foreign=rho_spot,
        rho_vol_domestic=rho_vol,
        rho_vol_foreign=rho_vol,
    )
    expiries = np.unique(last * np.exp(-np.append(uniform(0, 5, rng.integers(10)), 0)))
    return model, *market(model, expiries, vol, uniform(0, 0.3) * vol / last, rng.integers(1, 14))


def test_random_markets(thorough):
    worst = []
    for seed in range(240 if thorough else 12):
        model, options, vols = random_market(seed)
        fit = qp.calibrate_leverage(model, options, vols=vols)
        finer = qp.price(fit.model, options, PDE(tol=fit.method.tol / 4)).value
        worst.append(abs(qp.implied_vol(model, options, finer) - vols).max() / BP)
    print(
        f"\nthe worst quote misses by {np.median(worst):.1f} vol bp, and at most {max(worst):.1f}"
    )
    assert max(worst) < 10


TWO_RATES = {
    "domestic": qp.HullWhite(curve=0.01, kappa=0.02, sigma=0.02),
    "foreign": qp.HullWhite(curve=0.04, kappa=0.05, sigma=0.03),
    "rho_spot_domestic": 0.2,
    "rho_spot_foreign": -0.3,
    "rho_vol_domestic": 0.1,
    "rho_domestic_foreign": 0.25,
}


@pytest.mark.parametrize("base", [BLACK, heston(0.02, 1, 0.02, 0.25, -0.3)])
def test_paths_fit_two_rates(base, thorough):
    model = qp.FX(spot=105, vol=base, **TWO_RATES)
    options, vols = market(model, (0.5, 2), 0.14, 0.014)
    if thorough:
        calmer = {side: replace(TWO_RATES[side], sigma=0.008) for side in ("domestic", "foreign")}
        model = replace(model, **calmer)
        options, vols = market(model, LONG, 0.12)
    fit = qp.calibrate_leverage(model, options, vols=vols, rng=1)
    assert fit.success
    assert "standard error" in fit.message
    assert_simulation_reprices(fit.model, options, vols, 2**21 if thorough else 2**17)


def test_the_rates_share_is_taken_out():
    """Where Black-Scholes with two rate factors made the quotes, the leverage is flat."""
    rates = qp.GaussianRates(curve=0.02, kappa=[0.05, 1], sigma=[0.03, 0.02], correlation=-0.5)
    true = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.1), rates=rates, rho_spot_rate=[0.4, 0])
    options, _ = market(true, (1, 3), 0.12)
    prices = qp.price(true, options)
    assert qp.implied_vol(true, options, prices).max() > 0.12
    fit, again = (
        qp.calibrate_leverage(true.unchecked_copy(vol=BLACK), options, prices=prices, rng=1)
        for _ in range(2)
    )
    assert fit.model == again.model
    assert fit.unit == "prices"
    times = np.array([[0.5], [1.5], [2.9]])
    assert 0.2 * fit.model.vol(times, [85, 100, 120]) == pytest.approx(
        np.full((3, 3), 0.1), abs=2e-3
    )


def test_a_base_that_fits_already_is_left_almost_alone():
    model = qp.Equity(spot=100, vol=heston(0.04, 1.5, 0.05, 0.3, -0.6), rates=0.03)
    options, _ = market(model, np.linspace(0.1, 2, 20), strikes=9, reach=2)
    fit = qp.calibrate_leverage(model, options, prices=qp.price(model, options))
    assert fit.model.vol([[0.55], [1.55]], [85, 100, 115]) == pytest.approx(
        np.ones((2, 3)), abs=0.02
    )


@pytest.mark.parametrize("base", [BLACK, HESTON])
def test_one_short_and_sharp_smile(base):
    logs = np.linspace(-0.12, 0.1, 15)
    vols = np.sqrt(0.02 + 0.7 * (np.hypot(logs, 0.015) - 0.3 * logs))
    model = FIXED.unchecked_copy(vol=base)
    options = qp.European(strike=100 * np.exp(logs), expiry=7 / 365)
    fit = qp.calibrate_leverage(model, options, vols=vols)
    assert abs(fit.residuals).max() < 5 * BP
    assert_simulation_reprices(fit.model, options, vols, 2**16)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_ragged_unsorted_and_missing_quotes(seed):
    rng = np.random.default_rng(seed)
    options, vols = market(FIXED, np.sort(rng.uniform(0.05, 10, 5)), rng.uniform(0.05, 0.6), 0)
    order = rng.permutation(vols.size)[: rng.integers(3, vols.size)]
    strikes, expiries, vols = (
        options.flat("strike")[order],
        options.flat("expiry")[order],
        vols.ravel()[order],
    )
    vols[0] = np.nan
    kinds = rng.choice(["call", "put"], len(order))
    fit = qp.calibrate_leverage(
        FIXED, qp.European(strike=strikes, expiry=expiries, kind=kinds), vols=vols
    )
    assert fit.skipped.tolist() == np.isnan(vols).tolist() == np.isnan(fit.fitted).tolist()
    assert abs(fit.residuals[1:]).max() < 5 * BP
    backwards = qp.European(strike=strikes[:0:-1], expiry=expiries[:0:-1])
    same = qp.calibrate_leverage(FIXED, backwards, vols=vols[:0:-1])
    assert same.model.vol.leverage == pytest.approx(fit.model.vol.leverage, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "listed"), [(0.03, [(1, 5)]), (-0.03, [(1, 4), (1, 6)])], ids=["dear", "cheap"]
)
def test_a_bad_quote_is_listed_and_does_not_spoil_the_rest(change, listed):
    options, vols = market(FIXED, strikes=11)
    clean = qp.calibrate_leverage(FIXED, options, vols=vols)
    vols[1, 5] += change
    fit = qp.calibrate_leverage(FIXED, options, vols=vols)
    assert list(map(tuple, np.argwhere(fit.arbitrage))) == listed
    assert f"butterfly arbitrage in {len(listed)} of the quotes" in str(fit)
    assert np.sort(abs(fit.residuals), axis=None)[-2] < 5 * BP
    spots = np.linspace(75, 130, 12)
    assert fit.model.vol(0.9, spots) == pytest.approx(clean.model.vol(0.9, spots), rel=0.03)


def test_each_kind_of_arbitrage_is_told_apart():
    def listed(strikes, expiries, vols):
        fit = qp.calibrate_leverage(FIXED, qp.European(strike=strikes, expiry=expiries), vols=vols)
        return fit.message.split("; ")[1].split(" arbitrage")[0], fit.arbitrage.tolist()

    assert listed(100, [1, 1.1, 3], [0.3, 0.2, 0.3]) == ("calendar", [True, True, False])
    assert listed([110, 111], 1, [0.2, 0.25]) == ("call spread", [True, True])
    assert listed([80, 100, 100], 1, [0.2, 0.2, 0.21]) == ("call spread", [False, True, True])


@pytest.mark.parametrize("base", [BLACK, HESTON])
def test_noisy_quotes_leave_the_leverage_and_gamma_smooth(base):
    model = FIXED.unchecked_copy(vol=base)
    options, vols = market(model, (0.1, 0.25, 0.5, 1, 2), strikes=15, reach=2)
    noise = 30 * BP * np.random.default_rng(3).standard_normal(vols.shape)
    clean, fit = (qp.calibrate_leverage(model, options, vols=v) for v in (vols, vols + noise))
    assert fit.success
    assert fit.arbitrage.any()
    assert np.sqrt(np.mean((fit.fitted - vols) ** 2)) < 0.6 * noise.std()
    spots = np.linspace(80, 120, 9)
    assert fit.model.vol(0.9, spots) == pytest.approx(clean.model.vol(0.9, spots), rel=0.1)
    option, method = qp.European(strike=100, expiry=0.5), PDE(tol=1e-3)
    gammas = [
        qp.greeks(fit.model.unchecked_copy(spot=spot), option, "gamma", method)["gamma"]
        for spot in spots.tolist()
    ]
    assert min(gammas) > 0
    assert np.count_nonzero(np.diff(np.sign(np.diff(gammas)))) == 1


def test_weights_choose_between_quotes():
    options = qp.European(strike=[90, 100, 100, 110], expiry=1)
    vols, weights = [0.21, 0.2, 0.204, 0.9], [1, 1, 100, 0]
    fit = qp.calibrate_leverage(FIXED, options, vols=vols, weights=weights)
    assert fit.fitted[2] == pytest.approx(0.204, abs=3 * BP)
    assert fit.skipped.tolist() == [False, False, False, True]


def test_rates_with_too_much_variance_name_the_expiry():
    model = with_rates("domestic", BLACK)
    options, vols = market(model, (1, 5, 17), 0.07, 0)
    with pytest.raises(ValueError, match=r"rates alone give more variance .* at expiry 17"):
        qp.calibrate_leverage(model, options, vols=vols)
    options, vols = market(model, (1, 10, 17), 0.11, 0)
    with pytest.warns(qp.AccuracyWarning, match=r"rates alone give more variance .* expiry 17"):
        fit = qp.calibrate_leverage(model, options, vols=vols)
    assert not fit.success
    assert abs(fit.residuals[0]).max() < 5 * BP


def test_rates_that_all_but_fill_the_variance_are_fitted():
    true = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.05), rates=RATES, rho_spot_rate=-0.6)
    options, _ = market(true, LONG, 0.06, 0)
    fit = qp.calibrate_leverage(true, options, prices=qp.price(true, options))
    vols = [qp.implied_vol(true, options, x) for x in (fit.fitted, fit.quotes)]
    assert vols[0] == pytest.approx(vols[1], abs=6 * BP)


def test_a_base_that_no_leverage_can_tame_is_reported():
    model = FIXED.unchecked_copy(vol=heston(0.04, 1, 0, 0.3, -0.5))
    options, vols = market(model, (1, 4))
    with pytest.warns(qp.AccuracyWarning, match="missed by up to .* lower its sigma"):
        assert not qp.calibrate_leverage(model, options, vols=vols).success


def test_a_dated_market_and_a_second_fit():
    true = qp.Market(today="2026-12-22", model=FIXED.unchecked_copy(vol=HESTON))
    options = qp.European(
        strike=[90, 100, 110], expiry=[["6M"], ["2028-01-14"]], kind="put", notional=-1000
    )
    prices = qp.price(true, options)
    fit = qp.calibrate_leverage(true.with_model(FIXED), options, prices=prices)
    assert qp.price(fit.model, options).value == pytest.approx(prices.value, rel=3e-3)
    assert qp.calibrate_leverage(fit.model, options, prices=prices).model == fit.model
    assert qp.loads(qp.dumps(fit.model)) == fit.model


def test_quotes_that_say_nothing_are_skipped():
    options = qp.European(strike=[100, 0, 100, 100, 1e5], expiry=[1, 1, 0, 2, 1])
    with pytest.warns(qp.InputWarning, match="skipped 4 impossible vols"):
        fit = qp.calibrate_leverage(FIXED, options, vols=[0.3, 0.2, 0.2, -0.1, 0.2])
    assert fit.model.vol.leverage == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": RATES}, "model must be an Equity or an FX"),
        ({"vol": qp.CEV(scale=2, elasticity=-0.5)}, "model.vol must be a BlackScholes or a Heston"),
        ({"vol": qp.BlackScholes(sigma=0)}, "model.vol must have some variance"),
        ({"rates": qp.CIR(r0=0.03, kappa=1, theta=0.03, sigma=0.1)}, "fixed or Gaussian rates"),
        ({"dividend": qp.Dividends(times=[0.5], amounts=[1])}, "model.dividend"),
        ({"product": qp.Digital(strike=100, expiry=1)}, "product must be a European"),
        ({"prices": 8}, "exactly one of vols and prices"),
        ({"vols": [0.2, 0.3]}, "vols must have the product's shape"),
        ({"vols": np.nan}, "vols has no usable quote"),
        ({"weights": -1}, "weights must be"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_input_names_the_field(changes, message):
    fields = {name: x for name, x in changes.items() if name in FIXED.checkers}
    arguments = {
        "model": FIXED.unchecked_copy(**fields),
        "product": qp.European(strike=100, expiry=1),
        "vols": 0.2,
    } | {name: x for name, x in changes.items() if name not in fields}
    with pytest.raises((TypeError, ValueError, qp.UnsupportedError), match=message):
        qp.calibrate_leverage(**arguments)


def test_pictures_and_frames():
    pytest.importorskip("matplotlib").use("agg")
    pytest.importorskip("pandas")
    from matplotlib import pyplot

    options, vols = market(FIXED)
    fit = qp.calibrate_leverage(FIXED, options, vols=vols)
    assert fit.to_frame()["arbitrage"].tolist() == [False] * vols.size
    assert len(qp.plot.fit(fit).lines) == 2 * len(SHORT)
    for drawn in fit, fit.model, fit.model.vol:
        spots, values = qp.plot.leverage(drawn, [0.5, 1.5]).lines[1].get_data()
        assert spots[0] < 70 < 130 < spots[-1]
        assert values == pytest.approx(fit.model.vol(1.5, spots))
    assert len(qp.plot.leverage(fit).lines) > 2
    with pytest.raises(TypeError, match="fitted must be a Leveraged part"):
        qp.plot.leverage(FIXED)
    pyplot.close("all")
