"""The simulation engine: its schemes, its errors, and its promises on bits, memory and Ctrl-C."""

import os
import signal
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_mean, assert_within_errors, column, heston
from scipy import stats

import qpricing as qp
from qpricing._numerics.scheme import Record, Scheme
from qpricing.methods import MonteCarlo
from qpricing.models.square_root import SquareRoot
from qpricing.products.paths import Paths
from tools.tables.heston_hull_white import cases

KEY = np.arange(4, dtype=np.uint64)
HYBRID = qp.Equity(
    spot=100,
    vol=heston(0.05, 0.3, 0.05, 0.6, -0.3),
    rates=qp.HullWhite(curve=0.02, kappa=0.05, sigma=0.015),
    dividend=0.01,
    rho_spot_rate=0.6,
    rho_vol_rate=-0.2,
)
CALLS = qp.European(strike=[80, 100, 130], expiry=[[0.5], [2]])


def one_process(process, steps, dt, euler=False, blocks=4):
    """Return the normals and the stage's rows, (row, step, path)."""
    scheme = Scheme(dt * np.arange(steps + 1.0), np.arange(1, steps + 1), euler)
    shock = scheme.normal()
    scheme.keep(shock, *process.evolve(scheme, shock, rooted=True))
    return scheme.run(KEY, 0, blocks, False).transpose(1, 0, 2)


def andersen(process, v, z, dt):
    """The quadratic-exponential step as Andersen prints it."""
    _, kappa, theta, sigma, _ = process
    fall = np.exp(-kappa * dt)
    mean = theta + (v - theta) * fall
    variance = sigma**2 * (1 - fall) / kappa * (v * fall + theta * (1 - fall) / 2)
    psi = variance / mean**2
    ratio = 2 / np.minimum(psi, 1.5)
    b2 = ratio - 1 + np.sqrt(ratio * (ratio - 1))
    p = (psi - 1) / (psi + 1)
    exponential = np.maximum(np.log((1 - p) / stats.norm.sf(z)), 0) * mean / (1 - p)
    return np.where(psi <= 1.5, mean / (1 + b2) * (np.sqrt(b2) + z) ** 2, exponential)


@pytest.mark.parametrize("dt", [1 / 64, 0.5])
def test_the_kernel_takes_andersens_step(dt):
    process = SquareRoot(0.04, 0.5, 0.04, 1.0, -0.9)
    z, v, *_ = one_process(process, 20, dt)
    np.testing.assert_allclose(v[1:], andersen(process, v[:-1], z[1:], dt), rtol=1e-9, atol=1e-14)


def martingale_move(process, v, z, dt):
    """The asset's move that v' explains, less the log of its exponential's mean by quadrature."""
    _, kappa, _, sigma, rho = process
    weight = np.tanh(0.5 * kappa * dt) / kappa
    tilt = rho * (1 + kappa * weight) / sigma - 0.5 * rho**2 * weight
    nodes = np.linspace(-8, 8, 400_001)
    growths = np.exp(tilt * (andersen(process, v, nodes, dt) - v))
    return tilt * (andersen(process, v, z, dt) - v) - np.log(
        np.average(growths, weights=stats.norm.pdf(nodes))
    )


@pytest.mark.parametrize(
    ("v0", "sigma", "dt"),
    [(0.04, 1, 1 / 26), (0.001, 1, 1 / 26), (0.5, 1, 0.2), (0.001, 1, 0.2), (0.04, 1e-4, 0.01)],
    ids=["series", "exponential series", "long", "long exponential", "nearly normal"],
)
def test_every_form_of_the_martingale_correction_is_andersens(v0, sigma, dt):
    process = SquareRoot(v0, 0.5, 0.04, sigma, -0.9)
    z, _, _, _, move, *_ = one_process(process, 1, dt, blocks=1)[:, 0]
    np.testing.assert_allclose(move, martingale_move(process, v0, z, dt), rtol=0, atol=1e-9)


@pytest.mark.parametrize("rho_spot_rate", [0.0, 0.6])
def test_the_assets_own_noise_may_be_drawn_once_for_each_date(rho_spot_rate):
    model = replace(HYBRID, rho_spot_rate=rho_spot_rate, rho_vol_rate=0.0)

    def samples(at_dates_only, first):
        scheme = Scheme(np.linspace(0, 1, 17), np.array([0, 5, 6, 16]), False)
        scheme.at_dates_only = at_dates_only
        observables = model.simulate(scheme)
        paths = Paths(observables, Record(scheme, scheme.run(KEY, first, 160, False)))
        returns = np.diff(np.log(paths.spot)).T
        mixed = returns[2] * paths.short_rate[:, 3], returns[1] * paths.variance[:, 1]
        return *returns, returns[0] * returns[2], *mixed

    for once, stepwise in zip(samples(True, 0), samples(False, 160), strict=True):
        assert stats.ks_2samp(once, stepwise).pvalue > 1e-3


def test_the_kernel_takes_eulers_step_with_full_truncation():
    process, dt, state = SquareRoot(0.04, 0.5, 0.04, 1.0, -0.9), 0.05, 0.04
    normals, values, *_ = one_process(process, 20, dt, euler=True)
    for z, value in zip(normals, values, strict=True):
        v = np.maximum(state, 0)
        state = state + 0.5 * (0.04 - v) * dt + np.sqrt(v * dt) * z
        np.testing.assert_allclose(value, np.maximum(state, 0), atol=1e-9)


@pytest.mark.parametrize("dt", [1 / 32, 0.5])
def test_each_step_is_a_martingale_and_keeps_the_mean_of_the_root(dt):
    process = SquareRoot(0.002, 0.3, 0.05, 0.6, -0.7)
    rows = one_process(process, 1, dt, blocks=2000)[:, 0]
    assert_mean(np.exp(rows[4]), 1.0)
    assert_mean(rows[6], process.root_mean(np.array([dt]))[0])


def test_the_normals_are_standard_and_independent():
    z = one_process(SquareRoot(1, 1, 1, 1), 100, 0.01, blocks=8)[0]
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    for a, b in (z[1:], z[:-1]), (z[:, 1:], z[:, :-1]), (z[:, 256:], z[:, :-256]):
        assert abs(np.mean(a * b)) < 4 / np.sqrt(a.size)
        assert abs(np.mean((a * a - 1) * (b * b - 1))) < 8 / np.sqrt(a.size)


@pytest.mark.parametrize("case", list(cases()), ids=lambda c: f"{c[0]}-{c[2].expiry}")
def test_grzelaks_tables_at_the_default_steps(case, thorough):
    _, model, calls, smile = case
    t, vols = calls.expiry, column(smile, "iv_full_scale")
    expected = qp.black.price(model.forward(t), calls.strike, t, vols, discount=model.discount(t))
    method = MonteCarlo(paths=1_000_000 if thorough else 40_000, rng=1)
    assert_within_errors(qp.price(model, calls, method), expected)


@pytest.mark.parametrize("product", [CALLS, qp.Digital(strike=[80, 100], expiry=2, kind="put")])
@pytest.mark.parametrize(
    "settings",
    [{}, {"antithetic": False}, {"control": False}, {"scheme": "euler", "steps_per_year": 400}],
)
def test_every_setting_agrees_with_the_transform(product, settings):
    result = qp.price(HYBRID, product, MonteCarlo(paths=20_000, rng=2, **settings))
    assert_within_errors(result, qp.price(HYBRID, product).value)


def test_simulated_assets_and_bonds_are_martingales():
    times = np.array([0, 1, 5])
    paths = qp.simulate(HYBRID, times, MonteCarlo(paths=20_000, rng=3))
    assert_mean(paths.discount, HYBRID.discount(times))
    assert_mean(paths.discount * paths.spot, 100 * np.exp(-0.01 * times))
    assert_mean(paths.discount * paths.bond(12), HYBRID.discount(12))
    assert_mean(paths.variance, 0.05)


def test_the_standard_error_is_the_scatter_of_the_estimates():
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=HYBRID.rates)
    runs = [qp.price(model, CALLS, MonteCarlo(paths=10_000, rng=seed)) for seed in range(200)]
    scores = np.array([(run.value - qp.price(model, CALLS).value) / run.error for run in runs])
    assert 0.92 < np.mean(abs(scores) < 1.96) < 0.98


def test_workers_never_change_the_bits():
    method = MonteCarlo(paths=30_001, rng=4)
    alone, shared = (qp.price(HYBRID, CALLS, method, workers=n) for n in (1, 3))
    assert np.array_equal(alone.value, shared.value)
    assert np.array_equal(alone.error, shared.error)
    one, many = (qp.simulate(HYBRID, [0.2], method, workers=n).spot for n in (1, 3))
    assert np.array_equal(one, many)
    assert not np.array_equal(alone.value, qp.price(HYBRID, CALLS, MonteCarlo(paths=30_001)).value)


def test_workers_share_the_fit_of_a_rule_without_changing_its_bits():
    note = qp.PRDC(times=[0.5, 1], foreign_coupon=0.1, domestic_coupon=0.08, exercise=[0.5])
    method = MonteCarlo(paths=40_000, rng=4)
    alone, shared = (qp.price(HYBRID, note, method, workers=n) for n in (1, 3))
    assert (alone.value, alone.error) == (shared.value, shared.error)


def test_memory_does_not_grow_with_the_paths():
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=HYBRID.rates)
    peaks = []
    for paths in 1000, 100_000, 2_000_000:
        tracemalloc.start()
        qp.price(model, CALLS, MonteCarlo(paths=paths, rng=0))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_job_of_hours(workers):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            qp.price(HYBRID, CALLS, MonteCarlo(paths=10**10), workers=workers)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_a_fat_tail_is_priced_from_puts_or_else_warned_of():
    model = qp.Equity(spot=1, vol=heston(0.01, 0.1, 0.01, 2, 0.7), rates=0.03)
    calls, method = qp.European(strike=[0.8, 1.1, 3], expiry=3), MonteCarlo(paths=40_000, rng=1)
    assert_within_errors(qp.price(model, calls, method), qp.price(model, calls).value)
    with pytest.warns(qp.AccuracyWarning, match="fat a tail"):
        qp.price(model, qp.ForwardStart(moneyness=1.1, start=1, expiry=3), method)


def test_defaults_that_no_path_shows_are_within_the_error():
    model = qp.JDCEV(spot=1, rates=0, scale=0.08, elasticity=-0.1, hazard=0.1)
    for kind in qp.European, qp.Digital:
        options = kind(strike=1, expiry=1 / 365, kind=["call", "put"])
        for seed in range(4):
            result = qp.price(model, options, MonteCarlo(paths=1000, rng=seed))
            assert_within_errors(result, qp.price(model, options).value)
