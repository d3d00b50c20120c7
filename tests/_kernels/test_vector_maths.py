"""The vectorised elementary functions against mpmath."""

import mpmath as mp
import numpy as np
import pytest

from qpricing._kernels.maths.elementary import evaluate

RNG = np.random.default_rng(0)
EPS = np.finfo(float).eps


def spread(low, high, signed=True, count=400):
    """Magnitudes spread evenly in the logarithm."""
    x = np.exp(RNG.uniform(np.log(low), np.log(high), count))
    return x * RNG.choice([-1.0, 1.0], count) if signed else x


def errors(name, exact, x):
    with mp.workdps(40):
        true = [exact(mp.mpf(float(value))) for value in x]
        gaps = [abs(mp.mpf(float(v)) - t) for v, t in zip(evaluate(name, x), true, strict=True)]
        return np.array(gaps, dtype=float), np.abs(np.array(true, dtype=float))


@pytest.mark.parametrize(
    ("name", "exact", "x"),
    [
        ("exp", mp.exp, np.append(spread(1e-20, 700), RNG.uniform(-5, 5, 400))),
        ("expm1", mp.expm1, np.append(spread(1e-20, 700), RNG.uniform(-5, 5, 400))),
        ("log", mp.log, np.append(spread(1e-320, 1e308, False), 1 + spread(1e-15, 0.5))),
        ("log1p", mp.log1p, np.append(spread(1e-20, 0.999), spread(1, 1e100, False))),
        ("atan", mp.atan, np.append(spread(1e-20, 1e20), RNG.uniform(-3, 3, 400))),
    ],
)
def test_relative_error_is_a_few_roundings(name, exact, x):
    gap, size = errors(name, exact, x)
    assert (gap / size).max() < 4 * EPS


@pytest.mark.parametrize(("name", "exact"), [("sin", mp.sin), ("cos", mp.cos)])
def test_sine_and_cosine(name, exact):
    x = np.append(spread(1e-10, 1e6), np.pi / 4 * np.arange(-40, 41))
    assert errors(name, exact, x)[0].max() < 2 * EPS


def test_normal_distribution_keeps_its_digits_in_the_tail():
    x = np.append(RNG.uniform(-37, 8, 600), spread(1e-10, 2))
    gap, size = errors("ncdf", mp.ncdf, x)
    assert (gap / size / (8 + x * x)).max() < EPS  # x itself is rounded, which costs x^2


def test_normal_quantile():
    p = np.concatenate([spread(1e-300, 0.5, False), RNG.random(300), 1 - spread(1e-15, 0.1, False)])
    x = evaluate("ndtri", p)
    with mp.workdps(40):
        misses = [
            abs(mp.ncdf(mp.mpf(float(q))) - mp.mpf(float(level))) / mp.npdf(float(q))
            for q, level in zip(x, p, strict=True)
        ]
    assert (np.array(misses, dtype=float) / (1 + abs(x))).max() < 8 * EPS


def test_ends_of_the_ranges():
    def at(name, *x):
        return evaluate(name, np.array(x, dtype=float)).tolist()

    assert at("exp", -np.inf, -800, 0, 800, np.inf) == [0, 0, 1, np.inf, np.inf]
    assert at("log", 0, 1, np.inf) == [-np.inf, 0, np.inf]
    assert at("ncdf", -np.inf, np.inf) == [0, 1]
    assert at("ndtri", 0, 1) == [-np.inf, np.inf]
    assert np.isnan([*at("log", -1, np.nan), *at("exp", np.nan), *at("ncdf", np.nan)]).all()
