"""Scrambled Sobol points on Brownian bridges."""

from dataclasses import replace

import numpy as np
import pytest
from catalogue import ASSETS, MODELS, PRODUCTS
from exercise_cases import REFERENCES
from scipy.stats import norm, qmc

import qpricing as qp
from qpricing._numerics.scheme import Scheme
from qpricing._numerics.sobol import _directions
from qpricing.methods import MonteCarlo

SOBOL = MonteCarlo(paths=4096, sampler="sobol", rng=1)
STOCK = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.25), rates=0.03)
ASIAN = qp.Asian(strike=100, times=np.arange(1, 25) / 12)


def normals(grid, motions, paths, points):
    scheme = Scheme(grid, np.arange(1, len(grid)), euler=False)
    scheme.keep(*(scheme.normal() for _ in range(motions)))
    return scheme.run(np.arange(4, dtype=np.uint64), 0, paths // 256, False, points)


def test_the_direction_numbers_span_scipys_points():
    spanned = np.zeros((1, 256), dtype=np.uint32)
    for direction in _directions(9).T:
        spanned = np.vstack([spanned, spanned ^ direction])
    theirs = qmc.Sobol(256, scramble=False).random(512)
    np.testing.assert_array_equal(np.unique(spanned / 2**32, axis=0), np.unique(theirs, axis=0))


def test_each_scramble_is_a_net_of_its_own():
    uniforms = norm.cdf(normals(np.array([0.0, 3.0]), 2, 2048, 1024)[0])
    for first, second in uniforms.reshape(2, 2, 1024).swapaxes(0, 1):
        assert (
            len(set(zip((32 * first).astype(int), (32 * second).astype(int), strict=True))) == 1024
        )
    assert not np.isin(uniforms[0, :1024], uniforms[0, 1024:]).any()


def test_the_steps_are_independent_standard_normals():
    grid = np.append(0, np.random.default_rng(0).uniform(0.01, 1, 60).cumsum())
    samples = normals(grid, 2, 2**16, 4096).reshape(120, -1)
    np.testing.assert_allclose(samples @ samples.T / 2**16, np.eye(120), atol=0.025)
    ends = np.sqrt(np.diff(grid)) @ samples[::2] / np.sqrt(grid[-1])
    assert abs(ends.mean()) < 1e-4  # random paths would miss by 4e-3


@pytest.mark.parametrize("name", MODELS)
def test_every_model_agrees_with_random_paths(name):
    kinds = ("European", "Barrier") if name in ASSETS else ("Swaption", "PathPayoff")
    for product in map(PRODUCTS.get, kinds):
        sobol = qp.price(MODELS[name], product, SOBOL)
        random = qp.price(MODELS[name], product, MonteCarlo(paths=10_000, rng=2))
        assert np.all(abs(sobol.value - random.value) <= 4.5 * np.hypot(sobol.error, random.error))


@pytest.mark.parametrize(
    ("model", "product", "control"),
    [
        (STOCK, ASIAN, False),
        (STOCK, qp.Digital(strike=110, expiry=1), True),
        (ASSETS["Heston-HullWhite"], qp.European(strike=100, expiry=0.5), True),
        (MODELS["GaussianRates"], qp.Swaption(strike=-0.005, expiry=2, tenor=3), True),
    ],
)
def test_the_error_matches_the_scatter_across_seeds(model, product, control):
    runs = [qp.price(model, product, replace(SOBOL, rng=i, control=control)) for i in range(60)]
    ratio = np.std([run.value for run in runs], ddof=1) / np.mean([run.error for run in runs])
    assert 0.6 < ratio < 1.25


def test_it_is_twenty_times_as_accurate_on_an_asian():
    method = replace(SOBOL, paths=2**16, control=False)
    runs = [qp.price(STOCK, ASIAN, replace(method, rng=seed)) for seed in range(8)]
    error = np.mean([run.error for run in runs])
    assert 20 * error < qp.price(STOCK, ASIAN, replace(method, sampler="random")).error
    assert abs(np.mean([run.value for run in runs]) - qp.price(STOCK, ASIAN).value) < 1.5 * error


@pytest.mark.parametrize(("paths", "drawn"), [(2, 4096), (2**16, 2**16), (100_000, 102_400)])
def test_the_paths_are_rounded_up_and_reported(paths, drawn):
    method = replace(SOBOL, paths=paths)
    assert qp.price(STOCK, PRODUCTS["European"], method).details["paths"] == drawn
    assert len(qp.simulate(STOCK, [1], method)) == drawn


def test_workers_change_nothing_and_simulate_has_the_same_paths():
    method = replace(SOBOL, paths=50_000, control=False)
    result = qp.price(STOCK, ASIAN, method)
    assert qp.price(STOCK, ASIAN, method, workers=2).error == result.error
    average = qp.simulate(STOCK, ASIAN.times, method).spot.mean(axis=1)
    assert np.maximum(average - 100, 0).mean() * STOCK.discount(2) == pytest.approx(result.value)


def test_regression_and_greeks_take_it():
    model, product, expected, *_ = REFERENCES["hw-swaption-flat"]
    details = qp.price(model, product, replace(SOBOL, paths=30_000)).details
    assert details["lower"] < expected < details["upper"]
    call = qp.European(strike=100, expiry=1)
    found = qp.greeks(STOCK, call, "delta", replace(SOBOL, paths=2**16))
    assert (
        abs(found["delta"] - qp.greeks(STOCK, call, "delta")["delta"]) < 4 * found.errors["delta"]
    )
