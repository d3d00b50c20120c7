"""Paths of a stock with cash dividends, and the prices that are read off them."""

from dataclasses import replace

import numpy as np
import pytest
from catalogue import ASSETS, BLACK, HESTON, RATES, equity
from helpers import assert_mean, assert_within_errors

import qpricing as qp
from qpricing.methods import MonteCarlo

TIMES, AMOUNTS = np.array([0.3, 0.7, 1.5]), np.array([30.0, 35.0, 10.0])
DATES = [0, 0.2, 0.3, 0.5, 0.7, 1.1, 1.5]
FEW = MonteCarlo(paths=512, rng=1)
STOCKS = {
    name: model
    for name, model in ASSETS.items()
    if isinstance(model, qp.Equity) and isinstance(model.dividend, qp.Curve)
}
STOCKS["BlackScholes-HJM"] = equity(BLACK, "GaussianHJM", rho_spot_rate=0.3)
STOCKS["Piecewise-CIR++"] = qp.Equity(
    spot=100,
    vol=qp.BlackScholes(sigma=qp.Piecewise(times=[0.7, 2], values=[0.4, 0.2])),
    rates=replace(RATES["CIR"], curve=0.04),
)


def paying(model, times=TIMES, amounts=AMOUNTS, kind="spot"):
    return replace(model, dividend=qp.Dividends(times=times, amounts=amounts, kind=kind))


def flat(vol, rates=0.03):
    return qp.Equity(spot=100, vol=vol, rates=rates)


@pytest.mark.parametrize("name", [name for name in STOCKS if name[:3] not in ("CEV", "Loc", "Lev")])
def test_the_stock_drops_on_each_path_and_stays_at_zero(name):
    spot = qp.simulate(paying(STOCKS[name]), DATES, FEW).spot
    plain = qp.simulate(paying(STOCKS[name], amounts=0 * AMOUNTS), DATES, FEW).spot
    expected, due = plain.copy(), dict(zip(TIMES, AMOUNTS, strict=True))
    for i, t in enumerate(DATES[1:], 1):
        grown = expected[:, i - 1] * plain[:, i] / plain[:, i - 1]
        expected[:, i] = np.maximum(grown - due.get(t, 0), 0)
    np.testing.assert_allclose(spot, expected, rtol=0, atol=1e-9)
    assert (spot[:, -1] == 0).any() and np.array_equal(spot == 0, expected == 0)


@pytest.mark.parametrize("name", STOCKS)
def test_an_escrow_is_the_bonds_of_each_path(name):
    model = paying(STOCKS[name], [*TIMES, 2], [*AMOUNTS, 500], "escrowed")
    paths = qp.simulate(model, DATES, FEW)
    lower = replace(model, spot=100 - AMOUNTS @ model.discount(TIMES))
    risky = qp.simulate(paying(lower, amounts=0 * AMOUNTS, kind="escrowed"), DATES, FEW).spot
    escrow = sum(a * paths.bond(t) * (paths.times < t) for t, a in zip(TIMES, AMOUNTS, strict=True))
    np.testing.assert_allclose(paths.spot, risky + escrow, rtol=1e-9)


@pytest.mark.parametrize("name", ["Heston-Libor", "CEV-Vasicek", "LocalVol-Vasicek"])
def test_the_control_keeps_its_mean_when_the_stock_is_ruined(name):
    paths = qp.simulate(paying(STOCKS[name]), DATES, MonteCarlo(paths=20_000, rng=1))
    assert (paths.spot[:, -1] == 0).mean() > 0.01
    assert_mean(paths.observables.total_return(paths.record).T, 1.0)


@pytest.mark.parametrize("by_function", [False, True])
def test_a_local_vol_sees_the_stock_after_the_drop(by_function):
    """The drop takes the stock far below any level that it would reach alone."""
    cev = flat(qp.CEV(scale=1, elasticity=-0.5), 0.0)
    edges = np.linspace(76, 130, 217)
    chances = -np.diff(qp.price(cev, qp.Digital(strike=edges, expiry=0.25)).value)
    put = qp.European(strike=25, expiry=0.75, kind="put")
    after = [qp.price(replace(cev, spot=x - 75), put).value for x in (edges[1:] + edges[:-1]) / 2]
    vol = qp.LocalVol(function=lambda t, x: x**-0.5) if by_function else cev.vol
    model = paying(replace(cev, vol=vol), [0.25], [75])
    result = qp.price(model, replace(put, expiry=1), MonteCarlo(rng=1))
    assert_within_errors(result, chances @ after)


def test_against_quantlibs_finite_differences():
    """FdBlackScholesBarrierEngine, extrapolated from 4,000 nodes, and FdHestonVanillaEngine."""
    method, dividends = MonteCarlo(paths=200_000, rng=1), ([0.25, 0.75], [6, 7])
    knocks = {"barrier": [85, 125], "knock": ["down-and-out", "up-and-out"]}
    model = paying(flat(qp.BlackScholes(sigma=0.25)), *dividends)
    barriers = qp.price(model, qp.Barrier(strike=90, expiry=1, **knocks), method)
    assert_within_errors(barriers, [7.5668, 2.4752])
    call = qp.price(paying(flat(HESTON), *dividends), qp.European(strike=90, expiry=1), method)
    assert_within_errors(call, 6.9016)


@pytest.mark.parametrize("kind", ["spot", "escrowed"])
def test_a_barrier_sees_both_sides_of_a_drop(kind):
    """The stock rises from 100 to 105.1, drops to 85.1, and is back at 98.9 by the expiry."""
    model = paying(flat(qp.BlackScholes(sigma=0), 0.1), [0.5], [20], kind)
    knocks = ["down-and-out"] * 2 + ["up-and-out"] * 2
    options = qp.Barrier(strike=0, expiry=2, barrier=[85.12, 85.13, 105.13, 105.12], knock=knocks)
    value = qp.price(model, options, FEW).value
    np.testing.assert_allclose(value, (100 - 20 * np.exp(-0.05)) * np.array([1, 0, 1, 0]))


def test_an_escrow_shifts_a_barrier():
    model = paying(flat(BLACK, 0.0), [1], [40], "escrowed")
    option = qp.Barrier(strike=55, expiry=1, barrier=115, knock="up-and-out")
    expected = qp.price(replace(model, spot=60, dividend=0), replace(option, barrier=75)).value
    assert_within_errors(qp.price(model, option, MonteCarlo(rng=1)), expected)


def test_each_contract_has_the_escrow_of_its_own_expiry():
    model = paying(STOCKS["BlackScholes-Vasicek"], kind="escrowed")
    options = qp.ForwardStart(moneyness=0.5, start=0, expiry=[1.5, 0.2, 1, 0.3])
    expected = qp.price(model, qp.European(strike=50, expiry=options.expiry)).value
    assert_within_errors(qp.price(model, options, MonteCarlo(paths=20_000, rng=1)), expected)


def test_calls_on_a_heavy_tailed_stock():
    model = paying(flat(qp.BlackScholes(sigma=2.0)))
    options = qp.European(strike=[[20], [150]], expiry=[0.1, 8], kind=[[["call"]], [["put"]]])
    result = qp.price(model, options, MonteCarlo(paths=20_000, rng=1))
    assert_within_errors(result, qp.price(model, options).value)
    assert result.error.max() < 0.2
