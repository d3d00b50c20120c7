"""Greeks by barriers, at kinks, at low vol and near expiry."""

import os
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from helpers import heston

import qpricing as qp
from qpricing.methods import MonteCarlo


def black(spot, rate, vol):
    return qp.Equity(spot=spot, rates=rate, vol=qp.BlackScholes(sigma=vol))


HESTON = qp.Equity(spot=80, rates=0.03, vol=heston(0.06, 1.2, 0.05, 0.6, -0.65))
FIRM = qp.JDCEV(spot=30, rates=0.03, scale=9, elasticity=-1, hazard=0.02)
RATES = qp.HullWhite(curve=0.03, kappa=0.1, sigma=0.01)
OUT = qp.Barrier(strike=62, barrier=65, expiry=0.75, knock="up-and-out", kind="put")
QUICK = MonteCarlo(paths=32_000, rng=5)


def assert_covered(found, name, exact, largest):
    """The gap is within four errors, and those are no larger than ``largest``."""
    assert np.all(abs(found[name] - exact) <= 4 * found.errors[name]), (found[name], exact)
    assert np.all(found.errors[name] <= largest), found.errors[name]


def assert_simulation_agrees(model, product, shares, method=QUICK):
    """``shares`` bound each Greek's errors, over its largest value."""
    exact, found = (qp.greeks(model, product, list(shares), m) for m in (None, method))
    for name, share in shares.items():
        assert_covered(found, name, exact[name], share * np.abs(exact[name]).max())


def test_simulation_beside_a_barrier():
    """The figures in this file that are written out are QuantLib's or Black's."""
    found = qp.greeks(black(64.85, 0.03, 0.3), OUT, ["delta", "gamma"], MonteCarlo(rng=5))
    assert_covered(found, "delta", -0.7147, 1e-3)
    assert_covered(found, "gamma", 0.0074, 1e-3)
    model = qp.Equity(spot=100, rates=0.03, vol=heston(0.04, 1.5, 0.04, 0.5, -0.7))
    near = qp.Barrier(strike=100, barrier=99.5, expiry=1, knock="down-and-out")
    assert_covered(qp.greeks(model, near, "delta", MonteCarlo(rng=1)), "delta", 1.280, 0.025)


def test_a_formula_a_hair_from_a_barrier():
    found = qp.greeks(black(64.9995, 0.03, 0.3), OUT, "delta")
    assert found["delta"] == pytest.approx(-0.71360, abs=5e-6)
    assert found.errors["delta"] < 1e-8


def test_each_contract_keeps_to_its_own_side_of_its_barrier():
    knock = ["down-and-in", "down-and-in", "up-and-out", "up-and-out", "down-and-out"]
    barriers = qp.Barrier(
        strike=100, barrier=[99.9, 100.1, 100.1, 99.9, 80], expiry=1, rebate=2, knock=knock
    )
    model = black(100, 0.03, 0.2)
    up, down = (qp.price(replace(model, spot=100 + h), barriers).value for h in (1e-3, -1e-3))
    found = qp.greeks(model, barriers, ["delta", "spot"])
    for name in found:
        np.testing.assert_allclose(found[name], (up - down) / 2e-3, atol=1e-7)
    assert_simulation_agrees(model, barriers, {"delta": 0.01})


def test_an_exchange_rate_that_moves_the_asset_keeps_clear_too():
    fx = qp.FX(spot=2, vol=qp.BlackScholes(sigma=0.1), domestic=0.03, foreign=0.02)
    model = qp.ForeignEquity(equity=black(50, 0.02, 0.2), fx=fx)
    barrier = qp.Barrier(strike=100, barrier=99.9, expiry=0.1, knock="down-and-out")
    delta = qp.greeks(black(100, 0.03, 0.05**0.5), barrier, "delta")["delta"]
    assert_covered(qp.greeks(model, barrier, "fx.spot", QUICK), "fx.spot", 50 * delta, 4)


@pytest.mark.parametrize("method", [None, MonteCarlo(paths=4000, rng=1)])
@pytest.mark.parametrize(
    ("model", "product", "sides"),
    [
        (black(65, 0.03, 0.3), OUT, (0, -0.7136)),
        (HESTON, qp.European(strike=80, expiry=0, kind="put"), (0, -1)),
        (black(80, 0.03, 0.2), qp.European(strike=80, expiry=0, kind="put"), (0, -1)),
        (black(80, 0, 0), qp.European(strike=80, expiry=1), (0, 1)),
        (
            qp.Equity(spot=1, rates=0, vol=heston(0, 1, 0, 1, 0)),
            qp.European(strike=1, expiry=1),
            (0, 1),
        ),
        (HESTON, qp.MertonBond(face=80, maturity=0), (0, 1)),
        (RATES, qp.Swaption(strike=np.expm1(0.03), expiry=0, tenor=1), (0, 1)),
    ],
)
def test_a_kink_gives_one_side_and_half_the_jump(model, product, sides, method):
    found = qp.greeks(model, product, "delta", method)
    jump = abs(sides[1] - sides[0])
    assert min(abs(found["delta"] - side) for side in sides) < 0.01
    assert 0.5 * jump <= found.errors["delta"] < 0.55 * jump


def test_only_the_contract_at_the_kink_is_uncertain():
    options = qp.European(strike=[79.999, 80, 80.001], expiry=[[0], [1]], kind="put")
    found = qp.greeks(HESTON, options, "delta")
    np.testing.assert_array_equal(found["delta"][0, [0, 2]], [0, -1])
    np.testing.assert_array_equal(found.errors["delta"] >= 0.5, [[0, 1, 0], [0, 0, 0]])


def test_a_caplet_that_has_fixed_a_basis_point_from_its_strike():
    cap = qp.Cap(strike=0.03, start=0, maturity=1)
    assert_simulation_agrees(RATES, cap, {"delta": 0.01})


def test_simulation_at_a_low_vol():
    model = qp.FX(spot=7.8, vol=qp.BlackScholes(sigma=0.015), domestic=0.04, foreign=0.045)
    put = qp.European(strike=7.79, expiry=1 / 12, kind="put")
    found = qp.greeks(model, put, ["delta", "gamma"], MonteCarlo(rng=5))
    assert_covered(found, "delta", -0.41831, 0.002)
    assert_covered(found, "gamma", 11.53, 0.35)


def test_mixed_expiries_each_get_their_own_step():
    model, options = black(100, 0.03, 0.2), qp.European(strike=100, expiry=[1e-7, 1 / 365, 30])
    alone = [qp.greeks(model, replace(options, expiry=t)) for t in options.expiry]
    for method, share in (None, 1e-5), (QUICK, 0.1):
        found = qp.greeks(model, options, ["delta", "gamma", "theta"], method)
        for name in found:
            exact = np.array([one[name] for one in alone])
            assert_covered(found, name, exact, share * abs(exact))


@pytest.mark.parametrize(
    "digital",
    [
        qp.Digital(strike=80, expiry=0.25),
        qp.PathPayoff(times=[0.25], payoff=lambda paths: paths.spot[:, -1] > 80),
    ],
)
def test_the_theta_of_a_digital(digital):
    found = qp.greeks(black(80, 0.03, 0.25), digital, "theta", MonteCarlo(rng=1))
    assert_covered(found, "theta", 0.016838, 0.002)


def test_theta_passes_no_jump_in_the_vol_or_the_forward_rate():
    vol = qp.BlackScholes(sigma=qp.Piecewise(times=[1, 3], values=[0.1, 0.3]))
    model = qp.Equity(spot=100, vol=vol, rates=qp.Curve.from_zero_rates([2, 3], [0.01, 0.04]))
    options = qp.European(strike=100, expiry=[1, 1.01, 2, 2.01])
    assert_simulation_agrees(model, options, {"theta": 0.05})


def test_what_no_path_reaches_is_within_the_error():
    options = qp.European(strike=[40, 250, 300], expiry=1)
    exact, found = (qp.greeks(black(100, 0.03, 0.2), options, None, m) for m in (None, QUICK))
    for name in "delta", "gamma", "vol.sigma":
        assert_covered(found, name, exact[name], 0.05)


def test_a_bump_keeps_the_steps_and_the_drivers():
    """A larger sigma would double the steps, and a rate that moves needs more normals."""
    call = qp.European(strike=100, expiry=0.5)
    model = qp.Equity(spot=100, rates=0.03, vol=heston(0.04, 4, 0.04, 32 / 30, -0.7))
    assert_simulation_agrees(model, replace(call, expiry=1), {"vol.sigma": 0.1})
    model = replace(black(100, 0, 0.2), rates=replace(RATES, sigma=0), rho_spot_rate=0.5)
    assert_simulation_agrees(model, call, {"rates.sigma": 0.1})


def test_a_step_stops_short_of_a_trigger():
    found = qp.greeks(FIRM, qp.EDS(trigger=[29.9, 15], maturity=5, spread=0.01), "delta")
    assert found["delta"][0] == pytest.approx(-0.04416, abs=5e-6)
    swap = qp.EDS(trigger=29.9, maturity=0.5, spread=0.01)
    assert_simulation_agrees(FIRM, swap, {"delta": 0.1}, MonteCarlo(paths=4000, rng=1))


def test_a_moved_job_that_only_simulation_prices_is_seeded():
    vol = qp.Heston(v0=0.04, kappa=1, theta=0.04, sigma=0.3, rho=-0.5)
    rates = qp.HullWhite(curve=0.03, kappa=0.1, sigma=0)
    model = qp.Equity(spot=100, vol=vol, rates=rates, rho_spot_rate=0.5)
    option = qp.ForwardStart(moneyness=1, start=0.5, expiry=1)
    first, second = (qp.greeks(model, option, "rates.sigma") for _ in range(2))
    assert isinstance(first.method, qp.methods.COS)
    assert first["rates.sigma"] == second["rates.sigma"]
    assert 1e-4 < first.errors["rates.sigma"] < 0.05 * abs(first["rates.sigma"])


@pytest.mark.parametrize("skew", [0, 1])
def test_theta_takes_a_cap_off_the_libors_dates(skew):
    model = qp.LiborMarket(curve=0.03, times=range(1, 11), sigma=0.25, skew=skew, correlation=0.9)
    cap = qp.Cap(strike=0.03, start=1, maturity=5, frequency=1)
    simulated = qp.greeks(model, cap, "theta", method=qp.methods.MonteCarlo(paths=40_000, rng=1))
    assert_covered(simulated, "theta", qp.greeks(model, cap, "theta")["theta"], 1e-3)


@pytest.mark.parametrize(("kind", "sigma"), [(qp.Vasicek, 0.01), (qp.CIR, 0.06)])
def test_a_rates_models_theta_has_a_path_of_its_own(kind, sigma):
    model = kind(r0=0.03, kappa=0.1, theta=0.04, sigma=sigma)
    swaption = qp.Swaption(strike=0.03, expiry=1, tenor=3)
    found = qp.greeks(model, swaption)
    up, down = (qp.price(replace(model, theta=0.04 + h), swaption).value for h in (1e-5, -1e-5))
    assert found["model.theta"] == pytest.approx((up - down) / 2e-5, rel=1e-6)
    assert found["theta"] < 0


@pytest.mark.parametrize(
    ("expiry", "method"), [(np.linspace(0.2, 8, 500_000), None), (8, MonteCarlo(paths=1e10))]
)
def test_ctrl_c_stops_greeks_and_their_threads(expiry, method):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            qp.greeks(HESTON, qp.European(strike=90, expiry=expiry), method=method, workers=2)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    for thread in threading.enumerate():
        if thread.name.startswith("qpricing"):
            thread.join(10)
            assert not thread.is_alive()
