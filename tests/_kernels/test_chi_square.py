"""The non-central chi-square kernel against mpmath and SciPy."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from qpricing._kernels.maths.chi_square import tails


def mixture(x, df, nc, power, scale):
    """Both truncated moments as Poisson mixtures of incomplete gamma functions."""
    j = np.arange(int(nc + 400))
    shape = df / 2 + j
    weights = np.exp(
        stats.poisson.logpmf(j, nc / 2)
        + power * np.log(2 / scale)
        + special.gammaln(shape + power)
        - special.gammaln(shape)
    )
    return [weights @ f(shape + power, x / 2) for f in (special.gammainc, special.gammaincc)]


def test_both_tails_keep_their_digits():
    rng = np.random.default_rng(1)
    for _ in range(600):
        df, nc = 10 ** rng.uniform(-2, 3.3), 10 ** rng.uniform(-2, 3.7)
        power = rng.choice([0.0, rng.uniform(0, 3), -rng.uniform() * max(df / 2 - 1, 0.0) ** 0.8])
        x = max(np.sqrt(df + nc) + rng.uniform(-9, 9), 0.01) ** 2
        args = x, df, nc, power, nc + df
        np.testing.assert_allclose(tails(*args), mixture(*args), rtol=5e-11, atol=1e-100)


@pytest.mark.parametrize("nc", [1e3, 1e6, 1e10, 1e16])
@pytest.mark.parametrize("z", [-6.0, -0.3, 0.0, 2.0])
def test_large_non_centrality(nc, z):
    """With one degree of freedom X is the square of a normal; with three, 1 / sqrt X is simple."""
    x = (nc**0.5 + z) ** 2
    with mp.workdps(40):
        gap = mp.sqrt(x) - mp.sqrt(nc)
        expected = float(mp.ncdf(gap)), float(mp.ncdf(-gap))
    np.testing.assert_allclose(tails(x, 1.0, nc), expected, rtol=1e-12)
    np.testing.assert_allclose(tails(x, 3.0, nc, -0.5, nc), expected, rtol=1e-12)


def test_many_degrees_of_freedom():
    df = 1e14
    z = np.array([-3.0, 0.0, 1.0])
    np.testing.assert_allclose(tails(df + z * (2 * df) ** 0.5, df, 0)[0], special.ndtr(z), 1e-5)


def test_edges():
    lower, upper = tails([-1.0, 0.0, np.inf], [[0.0], [3.0]], 2.0)
    np.testing.assert_allclose(lower, [[0, np.exp(-1), 1], [0, 0, 1]], atol=1e-16)
    np.testing.assert_allclose(lower + upper, 1.0)
    assert tails([0.0, np.inf], 0.0, 1e9)[0].tolist() == [0.0, 1.0]
    assert tails(1.0, 0.0, 0.0)[0] == 1.0
    assert tails([], 1.0, 1.0)[0].shape == (0,)
