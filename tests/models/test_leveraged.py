"""A leveraged volatility: its table, and its paths against limits and a plain simulation."""

import pickle

import numpy as np
import pytest
from catalogue import PRODUCTS
from helpers import assert_mean, assert_within_errors, heston
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

import qpricing as qp
from qpricing.methods import PDE, MonteCarlo

BLACK = qp.BlackScholes(sigma=0.25)
HESTON = heston(0.04, 1.5, 0.05, 0.4, -0.6)
HOME = qp.HullWhite(curve=0.06, kappa=0.05, sigma=0.02)
AWAY = qp.HullWhite(curve=0.01, kappa=0.1, sigma=0.015)
LEVELS = np.geomspace(20, 500, 41)
OPTIONS = qp.European(strike=[80, 105, 140], expiry=[[0.5], [2]], kind=["put", "call", "call"])


def smiling(base):
    x = np.log(LEVELS / 100)
    rows = [np.hypot(0.9, 1.2 * x), 1 - 0.4 * np.tanh(2 * x)]
    return qp.Leveraged(base=base, times=[0.75, 2], levels=LEVELS, leverage=rows)


def constant(base, leverage):
    return qp.Leveraged(base=base, times=1, levels=100, leverage=leverage)


def test_a_row_holds_up_to_its_time_and_the_ends_hold_beyond():
    vol = qp.Leveraged(base=BLACK, times=[0.3, 1], levels=[50, 200], leverage=[[2, 1], [4, 3]])
    assert vol([0, 0.1 + 0.2, 0.31, 1, 50], 50) == pytest.approx([2, 2, 4, 4, 4])
    assert vol(0.1, [0, 1, 100, 200, 1e9]) == pytest.approx([2, 2, 1.5, 1, 1])
    assert vol.breaks == (0.3,)
    assert isinstance(vol(0.1, 100), float)


@given(st.integers(0, 10**6))
def test_levels_are_joined_by_a_monotone_cubic(seed):
    rng = np.random.default_rng(seed)
    logs = np.cumsum(10 ** rng.uniform(-5, 0, 12))  # some cells share a bucket of the index
    row = rng.uniform(0, 3, 12)
    vol = qp.Leveraged(base=BLACK, times=1, levels=np.exp(logs), leverage=row)
    inner = np.interp(rng.uniform(1, 10, 200), np.arange(12), logs)
    assert vol(1, np.exp(inner)) == pytest.approx(PchipInterpolator(logs, row)(inner), abs=1e-8)
    everywhere = vol(1, np.exp(np.interp(np.linspace(0, 11, 500), np.arange(12), logs)))
    assert row.min() - 1e-12 <= everywhere.min() <= everywhere.max() <= row.max() + 1e-12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"base": qp.CEV(scale=2, elasticity=-0.5)}, "base must be a BlackScholes or a Heston"),
        ({"times": [2, 1]}, "times must be strictly increasing"),
        ({"levels": [0, 1, 2]}, "levels must be finite and above 0"),
        ({"levels": [1, 1e10, 1e10 + 2e-6]}, "levels must differ"),
        ({"leverage": np.ones((3, 2))}, r"leverage must have a row for each time.*\(2, 3\)"),
        ({"leverage": [[1, 1, 1], [1, -1, 1]]}, r"leverage must be in .* \(1, 1\)"),
        ({"leverage": np.full((2, 3), np.nan)}, "leverage must be"),
    ],
)
def test_bad_tables_are_refused(changes, message):
    fields = {"base": BLACK, "times": [1, 2], "levels": [1, 2, 3], "leverage": np.ones((2, 3))}
    with pytest.raises((TypeError, ValueError), match=message):
        qp.Leveraged(**fields | changes)


def test_it_is_frozen_and_copies_whole():
    table = np.asfortranarray(np.random.default_rng(1).uniform(0.5, 2, (2, 41)))
    vol = qp.Leveraged(base=HESTON, times=[1, 2], levels=LEVELS, leverage=table)
    before = vol(1.5, 93.0)
    table[:] = 0
    assert not vol.leverage.flags.writeable
    for copy in vol, pickle.loads(pickle.dumps(vol)), qp.loads(qp.dumps(vol)):
        assert (copy, hash(copy), copy(1.5, 93.0)) == (vol, hash(vol), before)


@pytest.mark.parametrize("base", [BLACK, HESTON])
@pytest.mark.parametrize("scheme", ["qe", "euler"])
def test_a_leverage_of_one_leaves_every_path_as_it_was(base, scheme):
    method = MonteCarlo(paths=512, steps_per_year=12, scheme=scheme, rng=1)
    plain = qp.FX(spot=100, vol=base, domestic=HOME, foreign=AWAY, rho_spot_foreign=0.4)
    own, leveraged = (
        qp.simulate(plain.unchecked_copy(vol=vol), [1, 2], method)
        for vol in (base, constant(base, 1))
    )
    assert leveraged.spot == pytest.approx(own.spot, rel=1e-11)
    assert leveraged.variance == pytest.approx(own.variance, rel=1e-11)


STOCK = qp.Equity(spot=100, vol=HESTON, rates=HOME, rho_spot_rate=0.3)
ON_THE_STOCK = [n for n, x in PRODUCTS.items() if not x.is_on_rates and qp.methods_for(STOCK, x)]


@pytest.mark.parametrize("name", ON_THE_STOCK)
def test_every_asset_product_is_simulated_as_under_the_base(name):
    method = MonteCarlo(paths=4096, steps_per_year=12, rng=1)
    base, leveraged = (
        qp.price(STOCK.unchecked_copy(vol=vol), PRODUCTS[name], method)
        for vol in (HESTON, constant(HESTON, 1))
    )
    assert_within_errors(leveraged, base.value)


def test_a_power_of_the_spot_is_cev():
    levels = np.geomspace(0.01, 3000, 200)
    vol = qp.Leveraged(base=BLACK, times=1, levels=levels, leverage=(levels / 100) ** -0.6)
    cev = qp.Equity(spot=100, vol=qp.CEV(scale=0.25 * 100**0.6, elasticity=-0.6), rates=0.0)
    model, expected = cev.unchecked_copy(vol=vol), qp.price(cev, OPTIONS).value
    assert_within_errors(qp.price(model, OPTIONS, MonteCarlo(rng=1)), expected)
    assert_within_errors(qp.price(model, OPTIONS, PDE()), expected, 1)


def euler_twin(base, paths=60_000, steps=120, expiry=2.0):
    """Discounted spots and discounts of the exchange rate below, from its equations as written."""
    vol, dt, rng = smiling(base), expiry / steps, np.random.default_rng(2)
    rho = HESTON.rho * (base is HESTON)
    matrix = [[1, rho, 0.3, -0.4], [rho, 1, 0, 0], [0.3, 0, 1, 0.2], [-0.4, 0, 0.2, 1]]
    lower = np.linalg.cholesky(matrix)
    log_spot, v = (
        np.full(paths, np.log(100)),
        np.full(paths, base.mean_variance(np.array(1e-9)) * 1e9),
    )
    home, away, log_discount = np.zeros((3, paths))
    for t in (np.arange(steps) + 0.5) * dt:
        half = rng.standard_normal((4, paths // 2))
        dw, dz, d_home, d_away = lower @ np.stack([half, -half], axis=-1).reshape(4, -1) * dt**0.5
        root = np.sqrt(np.maximum(v, 0))
        sigma = vol(t, np.exp(log_spot)) * root
        drifts = (m.sigma**2 * -np.expm1(-2 * m.kappa * t) / (2 * m.kappa) for m in (HOME, AWAY))
        home_move = (next(drifts) - HOME.kappa * home) * dt + HOME.sigma * d_home
        away_move = (next(drifts) - AWAY.kappa * away + 0.4 * AWAY.sigma * sigma) * dt
        away_move += AWAY.sigma * d_away
        rate, foreign_rate = 0.06 + home + home_move / 2, 0.01 + away + away_move / 2
        log_spot += (rate - foreign_rate - sigma**2 / 2) * dt + sigma * dw
        log_discount -= rate * dt
        home, away = home + home_move, away + away_move
        if base is HESTON:
            v = v + base.kappa * (base.theta - root**2) * dt + base.sigma * root * dz
    return np.exp(log_spot), np.exp(log_discount)


@pytest.mark.parametrize("base", [BLACK, HESTON])
def test_paths_read_the_leverage_at_the_spot_itself_under_two_rates(base):
    model = qp.FX(
        spot=100,
        vol=smiling(base),
        domestic=HOME,
        foreign=AWAY,
        rho_spot_domestic=0.3,
        rho_spot_foreign=-0.4,
        rho_domestic_foreign=0.2,
    )
    strikes = np.array([80, 105, 140])
    puts = qp.European(strike=strikes, expiry=2, kind="put")
    ours = qp.price(model, puts, MonteCarlo(paths=2**16, sampler="sobol", rng=1))
    spots, discounts = euler_twin(base)
    assert_mean(discounts[:, None] * np.maximum(strikes - spots[:, None], 0), ours.value)


def test_the_variance_is_the_leveraged_one_and_the_asset_a_martingale():
    model = qp.Equity(spot=100, vol=smiling(BLACK), rates=HOME, dividend=0.02, rho_spot_rate=0.5)
    paths = qp.simulate(model, [0, 0.75, 2], MonteCarlo(paths=40_000, rng=1))
    assert paths.variance == pytest.approx((0.25 * model.vol(paths.times, paths.spot)) ** 2)
    assert_mean(paths.discount * paths.spot, 100 * np.exp(-0.02 * paths.times))


def test_a_second_asset_reads_its_own_spot():
    stock = qp.Equity(spot=100, vol=smiling(HESTON), rates=HOME, rho_spot_rate=0.3)
    pair = qp.AssetPair(first=qp.Equity(spot=1, vol=BLACK, rates=HOME), second=stock, rho=0.4)
    paths = qp.simulate(pair, [2], MonteCarlo(paths=40_000, rng=1))
    put = qp.price(stock, qp.European(strike=100, expiry=2, kind="put"))
    assert_mean(paths.discount * np.maximum(100 - paths["second"], 0), put.value)


@pytest.mark.parametrize("kind", ["spot", "escrowed"])
def test_cash_dividends_are_simulated_as_the_grid_has_them(kind):
    dividends = qp.Dividends(times=[0.3, 1.2], amounts=[8, 10], kind=kind)
    model = qp.Equity(spot=100, vol=smiling(BLACK), rates=0.05, dividend=dividends)
    on_grid = qp.price(model, qp.Bermudan(strike=[80, 100], exercise=[2]), PDE(tol=1e-5))
    puts = qp.European(strike=[80, 100], expiry=2, kind="put")
    assert_within_errors(qp.price(model, puts, MonteCarlo(rng=1)), on_grid.value)


def test_a_steep_leverage_gets_more_steps():
    levels = np.geomspace(50, 200, 101)
    steep = np.hypot(0.4, 12 * np.log(levels / 100)).clip(0, 3)
    model = qp.Equity(
        spot=100, vol=qp.Leveraged(base=BLACK, times=1, levels=levels, leverage=steep), rates=0.02
    )
    option = qp.European(strike=[95, 102, 110], expiry=1)
    exact = qp.price(model, option, PDE(tol=1e-5)).value
    coarse = qp.price(model, option, MonteCarlo(paths=2**15, steps_per_year=16, rng=1))
    assert (abs(coarse.value - exact) > 4 * coarse.error).any()
    assert_within_errors(qp.price(model, option, MonteCarlo(paths=2**15, rng=1)), exact)
