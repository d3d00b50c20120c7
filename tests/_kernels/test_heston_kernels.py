"""The kernels of Heston's transforms, against mpmath and against each other."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import qpricing as qp
from qpricing._kernels.options import formulas
from qpricing._kernels.transforms.heston import HestonTransform, real_log_moments
from qpricing._kernels.transforms.root_basis import galerkin
from qpricing._kernels.transforms.sqrt_mean import sqrt_mean


@pytest.mark.parametrize("shape", [1e-3, 0.4, 3.0, 25.0, 39.0, 45.0, 60.0, 62.0, 500.0])
def test_the_mean_root_on_both_sides_of_the_change_of_series(shape):
    v0, kappa, sigma = 0.04, 0.5, 0.3
    times = np.geomspace(1e-4, 30.0, 70)
    found = sqrt_mean(v0, kappa, shape * sigma**2 / (2 * kappa), sigma, times)
    with mp.workdps(30):
        scales = [-(sigma**2) * mp.expm1(-kappa * t) / (2 * kappa) for t in times]
        ratio = mp.gamma(mp.mpf(shape) + 0.5) / mp.gamma(shape)
        expected = [
            float(mp.sqrt(c) * ratio * mp.hyp1f1(-0.5, shape, -v0 * mp.exp(-kappa * t) / c))
            for c, t in zip(scales, times, strict=True)
        ]
    np.testing.assert_allclose(found, expected, rtol=3e-13)


@pytest.mark.parametrize("power", [-6.0, -0.5, 1.2, 3.0, 12.0])
@pytest.mark.parametrize(
    "process",
    [
        (0.04, 1.5, 0.06, 0.6, -0.7),
        (0.04, 0.1, 0.06, 1.0, 0.9),
        (0.09, 0.0, 0.0, 0.4, 0.0),
        (0.04, 2.0, 0.06, 1e-9, -0.5),
        (0.04, 0.0, 0.06, 0.0, 1.0),
    ],
)
def test_real_moments_solve_the_riccati_equation_until_it_explodes(process, power):
    v0, kappa, theta, sigma, rho = process
    times = np.geomspace(0.01, 40.0, 25)

    def slope(t, y):
        d = y[0]
        rise = 0.5 * power * (power - 1) - (kappa - rho * sigma * power) * d
        return rise + 0.5 * (sigma * d) ** 2, kappa * theta * d

    def explosion(t, y):
        return y[0] - 1e9

    explosion.terminal = True
    run = solve_ivp(slope, (0, 40), (0, 0), t_eval=times, events=explosion, rtol=1e-10, atol=1e-13)
    expected = np.full(len(times), np.inf)
    expected[: len(run.t)] = v0 * run.y[0] + run.y[1]
    found = real_log_moments(HestonTransform(process, times), power)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("power", [0.01, 0.7, 1.0, 4.0])
@pytest.mark.parametrize("centre", [0.1, 9.0])
def test_the_basis_is_orthonormal_and_multiplies_by_the_root(power, centre):
    width, mean, size = 0.3, 0.2, 20
    matrices, values, masses = galerkin(centre, width, power, 0.1, 0.0, mean, 0.2, size)
    np.testing.assert_allclose((values * masses) @ values.T, np.eye(size), atol=1e-11)

    def moment(order):
        """In x = s^power, which has no singular weight."""

        def density(x):
            s = x ** (1 / mp.mpf(power))
            return s**order * mp.exp(-(((s - centre) / width) ** 2) / 2)

        edges = [0, *(max(centre + n * width, 0.01) ** power for n in range(-9, 10, 3))]
        return mp.quad(density, edges)

    assert matrices[0, 0, 3] + mean == pytest.approx(float(moment(1) / moment(0)), rel=1e-7)


@given(st.floats(0.01, 3.0), st.floats(-4.0, 4.0), st.floats(0.01, 30.0), st.booleans())
def test_a_gap_that_is_surely_within_a_vol_is_within_it(vol, deviations, expiry, is_call):
    sd = vol * expiry**0.5
    strike, d1 = np.exp(deviations * sd), 0.5 * sd - deviations
    value = qp.black.price(1.0, strike, expiry, vol, "call" if is_call else "put")
    vega = np.sqrt(expiry / (2 * np.pi)) * np.exp(-0.5 * d1**2)
    one, sign = np.ones(1), np.array([1.0 if is_call else -1.0])
    terms = one, one, expiry * one, np.zeros(1, np.intp), strike * one, sign
    gap = 1.001e-3 * vega + 1e-15 * max(strike, 1.0)
    assert not formulas.are_within_vol(value * one, gap * one, 1e-3, 0.0, *terms)
    assert formulas.are_within_vol(value * one, gap * one, 1e-3, gap, *terms)
