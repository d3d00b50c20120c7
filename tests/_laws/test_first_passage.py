"""The hitting distribution, and the kernels behind it against plain NumPy."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_mean, heston
from scipy import linalg, special, stats

import qpricing as qp
from qpricing._kernels.hitting import volterra
from qpricing._kernels.maths import lagrange, linear_sde
from qpricing.methods import MonteCarlo, StoppingTime


def stock(rates, **more):
    return qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=rates, **more)


@pytest.mark.parametrize("level", [100.01, 130])
def test_a_lognormal_stock_has_the_inverse_gaussian_law(level):
    times, distance = np.array([[5, 0.01], [0, 1]]), np.log(level / 100)
    law = stats.invgauss(0.04 / (0.05 * distance), scale=distance**2 / 0.04)
    for model in (stock(0.07), qp.JDCEV(spot=100, rates=0.07, scale=0.2, elasticity=0)):
        found = qp.first_passage(model, level, times)
        assert np.all(np.abs(found.probability - law.cdf(times)) <= found.error + 1e-9)
        np.testing.assert_allclose(found.survival, law.sf(times), atol=1e-6)
        np.testing.assert_allclose(found.density, law.pdf(times), rtol=1e-3, atol=1e-5)
        assert not found.approximate and "density" in repr(found)


def test_the_law_under_stochastic_rates_is_the_true_one():
    model = stock(qp.HullWhite(curve=0.04, kappa=0.1, sigma=0.03), rho_spot_rate=-0.5)
    times = np.linspace(0, 15, 61)
    found = qp.first_passage(model, 135, times)
    gaps = np.maximum(
        np.log(135 / qp.simulate(model, times, MonteCarlo(paths=60_000, rng=1)).spot), 0
    )
    alive = -np.expm1(-2 * gaps[:, 1:] * gaps[:, :-1] / (0.04 * 0.25))
    assert_mean(alive.cumprod(axis=1)[:, 9::10], found.survival[10::10])
    assert not found.approximate
    two = qp.GaussianRates(curve=0.04, kappa=[0.1, 0.1], sigma=[0.015, 0.015], correlation=1)
    rough = qp.first_passage(stock(two, rho_spot_rate=-0.5), 135, times)
    assert rough.approximate and 1e-3 < np.abs(rough.survival - found.survival).max() < 0.05


def test_the_three_laws_of_a_defaultable_stock():
    """0.144 and 0.200 come from an independent finite-difference program."""
    model = qp.JDCEV(spot=50, rates=0.05, scale=20, elasticity=-1, hazard=0.02, hazard_slope=1)
    found = qp.first_passage(model, 25, 5)
    assert found.details == pytest.approx({"before_default": 0.144, "without_jumps": 0.2}, abs=5e-4)
    swap = qp.EDS(trigger=25, maturity=5, frequency=0.2)
    premium = qp.price(model, swap, qp.methods.PDE()).details["premium"]
    assert found.survival == pytest.approx(premium / (5 * model.discount(5)), abs=1e-6)
    default = qp.first_passage(model, 0, [0, 2])
    np.testing.assert_allclose(default.survival, model.survival([0, 2]), atol=1e-8)
    assert default.density[0] == pytest.approx(0.18)


def test_edges():
    assert qp.first_passage(stock(0.0), 100, 0).probability == 1
    assert qp.first_passage(stock(0.0), 0, 3).probability == 0
    assert qp.first_passage(stock(0.0), 90, []).density.shape == (0,)
    with pytest.raises(ValueError, match="level"):
        qp.first_passage(stock(0.0), -1, 1)
    with pytest.raises(qp.UnsupportedError, match="simulate"):
        qp.first_passage(qp.Equity(spot=1, vol=heston(0.04, 1, 0.04, 0.3, 0), rates=0), 2, 1)


def test_memory_is_linear_in_the_steps():
    model = stock(qp.HullWhite(curve=0.04, kappa=0.1, sigma=0.01))
    option = qp.Barrier(strike=100, expiry=5, barrier=135, knock="up-and-out", kind="put")
    expected = qp.price(model, option, StoppingTime()).value
    tracemalloc.start()
    found = qp.price(model, option, StoppingTime(steps=4000)).value
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 4000 and found == pytest.approx(expected, abs=1e-4)


def test_the_linear_system_and_the_gaussian_kernel_against_dense_algebra():
    generator = np.array([[0, 1, -1], [0, -0.3, 0.5], [0, 0, -4.0]])
    root = np.array([[0.2, 0, 0], [0.01, 0.02, 0], [0, -0.01, 0.03]])
    times = np.linspace(0, 1.7, 41) ** 2
    flows, covariances = linear_sde.moments(generator, (root @ root.T)[None], np.zeros(0), times)
    block = np.block([[-generator, root @ root.T], [np.zeros((3, 3)), generator.T]])
    for i in (1, 20, 40):  # Van Loan's formula
        whole = linalg.expm(block * times[i])
        np.testing.assert_allclose(covariances[i], whole[3:, 3:].T @ whole[:3, 3:], atol=1e-11)
    mean, variance, matrix = 0.03 * times - 0.2, covariances[:, 0, 0], np.zeros((20, 20))
    for i, j in zip(*np.tril_indices(20), strict=True):
        t, s = 2 * i + 2, 2 * j + 1
        joint = (linalg.expm(generator * (times[t] - times[s])) @ covariances[s])[0, 0]
        centre = mean[t] - joint / variance[s] * mean[s]
        matrix[i, j] = special.ndtr(centre / np.sqrt(variance[t] - joint**2 / variance[s]))
    matrix -= np.diag(0.0861093 * (matrix.diagonal() - 0.5))
    kernel = volterra.Gaussian(mean, flows, covariances, 1.0, 3)
    beyond = special.ndtr(mean[2::2] / np.sqrt(variance[2::2]))
    masses = kernel.solve(kernel.beyond())
    np.testing.assert_allclose(masses, np.linalg.solve(matrix, beyond), atol=1e-12)
    np.testing.assert_allclose(kernel.apply(masses), beyond, atol=1e-14)


def test_interpolation_is_exact_for_piecewise_polynomials():
    def curve(x):
        return np.where(x <= 9, x**7, 9.0**7 - (x - 9) ** 3)

    at, edges = np.linspace(-0.4, 12, 30), np.array([0, 9, 12], dtype=np.intp)
    values = curve(np.arange(13.0))[None]
    np.testing.assert_allclose(lagrange.interpolate(values, at, edges)[0], curve(at), atol=1e-6)
    slope = np.where(at <= 9, 7 * at**6, -3 * (at - 9) ** 2)
    np.testing.assert_allclose(lagrange.interpolate(values, at, edges, True)[0], slope, atol=1e-6)
