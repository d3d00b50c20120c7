"""Gauss rules, rules in time, panels and the oscillatory quadrature, against known integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qpricing._numerics.gauss import (
    gauss_hermite,
    gauss_legendre,
    gauss_panels,
    legendre_projection,
    partial_sums,
)
from qpricing._numerics.oscillatory import (
    Expansion,
    adaptive_filon,
    fourier_integrals,
    legendre_series,
)
from qpricing._numerics.panels import decayed_integral, lay_panels
from qpricing._numerics.time_rules import time_rule

ENDS = np.array([0.0, 0.5, 3.0, 20.0])


def decayed(speed, length):
    """The integral of exp(-speed t) from 0 to a length."""
    return -np.expm1(-speed * length) / speed


@pytest.mark.parametrize("count", [1, 4, 16])
def test_gauss_legendre_is_exact_below_twice_its_count(count):
    x, w = gauss_legendre(count)
    powers = np.arange(2 * count)
    assert_allclose(w @ x[:, None] ** powers, 1 / (powers + 1), rtol=1e-13)


def test_gauss_hermite_gives_the_normal_moments():
    x, w = gauss_hermite(5)
    moments = w @ x[:, None] ** np.arange(10)
    assert_allclose(moments, [1, 0, 1, 0, 3, 0, 15, 0, 105, 0], atol=1e-12)


def test_the_projection_recovers_a_legendre_series():
    series = np.array([1.0, -2.0, 0.5, 0.0, 3.0, 0.25])
    x, project = legendre_projection(len(series))
    assert_allclose(np.polynomial.legendre.legval(x, series) @ project, series, atol=1e-13)


def test_partial_sums_integrate_up_to_each_node():
    x, w = gauss_legendre(8)
    assert_allclose(partial_sums(8) @ (w * x**7), x**8 / 8, atol=1e-15)


@pytest.mark.parametrize(("rooted", "power"), [(False, 7.0), (True, 0.5), (True, -0.5)])
def test_each_gauss_panel_is_exact_for_a_power(rooted, power):
    edges = np.array([[0.0, 1.0, 4.0], [2.0, 2.0, 9.0]])
    t, w = gauss_panels(edges, 4, rooted)
    expected = np.diff(edges ** (power + 1)) / (power + 1)
    assert_allclose((w * t**power).sum(axis=-1), expected, rtol=1e-13)


@pytest.mark.parametrize("breaks", [(), (1.0, 30.0)])
@pytest.mark.parametrize("speed", [0.1, 5.0, 300.0])
def test_a_time_rule_resolves_a_layer_at_either_end(speed, breaks):
    t, w = time_rule(ENDS, breaks=breaks, early=speed)
    assert_allclose((w * np.exp(-speed * t)).sum(axis=1), decayed(speed, ENDS), rtol=1e-9)
    t, w = time_rule(ENDS, breaks=breaks, late=speed)
    left = ENDS[:, None] - t
    assert_allclose((w * np.exp(-speed * left)).sum(axis=1), decayed(speed, ENDS), rtol=1e-9)


def test_a_rooted_time_rule_is_exact_for_a_root_that_jumps():
    t, w = time_rule(ENDS, breaks=[1.0], rooted=True)
    values = np.sqrt(t) * np.where(t < 1, 3.0, 1.5)
    assert_allclose((w * values).sum(axis=1), ENDS**1.5 + np.minimum(ENDS, 1) ** 1.5, rtol=1e-13)


def test_panels_tile_each_window_and_stop_at_the_breaks():
    starts, ends = np.array([0.0, 1.5, 2.0]), np.array([0.5, 6.0, 2.0])
    panels = lay_panels(starts, ends, [1.0, 4.0, 9.0], late=50.0)
    assert_allclose(panels.lengths.sum(axis=1), ends - starts)
    assert_allclose(panels.weights.sum(axis=2), panels.lengths, atol=1e-15)
    assert_allclose(panels.integral(panels.times > 4.0), [0, 2, 0], atol=1e-14)


@pytest.mark.parametrize("speed", [0.1, 5.0, 300.0])
def test_panels_resolve_a_layer_at_either_end(speed):
    efolds = speed * ENDS.max()
    panels = lay_panels(0.0, ENDS, (), late=efolds, early=efolds)
    for distance in panels.times, ENDS[:, None, None] - panels.times:
        assert_allclose(panels.integral(np.exp(-speed * distance)), decayed(speed, ENDS), rtol=1e-4)
    assert_allclose(panels.integral(np.sqrt(panels.times)), ENDS**1.5 / 1.5, rtol=1e-13)


@pytest.mark.parametrize("speed", [-0.4, 0.7])
def test_the_decayed_integral_of_a_constant(speed):
    ends = np.array([0.5, 3.0])
    panels = lay_panels(0.0, ends, [1.0, 2.0], late=10.0)
    at_nodes, at_start = decayed_integral(panels, np.ones(panels.times.shape), speed)
    assert_allclose(at_nodes, decayed(speed, ends[:, None, None] - panels.times), atol=1e-9)
    assert_allclose(at_start, decayed(speed, ends), rtol=1e-12)


def normal_and_cauchy(u):
    """The characteristic functions of the two standard laws, moved to a centre of 50."""
    return 50 * u, np.exp(50j * u - np.array([0.5 * u * u, u]))


@pytest.mark.parametrize("distance", [0.0, 1.3, -400.0])
def test_fourier_integrals_give_densities_however_fast_they_oscillate(distance):
    edges = np.array([0.0, 40.0])
    densities, error = fourier_integrals(normal_and_cauchy, edges, 50 + distance, 1e-11, 1e-16, 99)
    normal = np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi)
    assert_allclose(densities, [normal, 1 / (np.pi * (1 + distance**2))], rtol=0, atol=1e-12)
    assert error < 1e-11


def test_fourier_integrals_keep_to_their_panels_and_own_up_to_the_error():
    sizes = []

    def counted(u):
        sizes.append(len(u))
        return normal_and_cauchy(u)

    (normal, _), error = fourier_integrals(counted, np.array([0.0, 40.0]), 50.0, 1e-11, 1e-16, 3)
    assert sum(sizes) == 3 * sizes[0]
    assert 1e-11 < abs(normal - 1 / np.sqrt(2 * np.pi)) < error


def test_the_adaptive_rule_serves_many_frequencies_and_counts_the_tail():
    def expand(u, offsets, radii):
        return Expansion(0 * radii, legendre_series(np.exp(-u + 0j))[None], 0 * radii)

    k, tail = np.array([0.0, 2.0, 1e4]), np.exp(-20.0)
    (densities,), error = adaptive_filon(
        expand,
        np.array([0.0, 1.0, 20.0]),
        k,
        1e-12,
        inherited=0.5,
        too_many=lambda used, added: used > 100,
        tail=tail,
    )
    assert_allclose(densities, 1 / (np.pi * (1 + k**2)), rtol=0, atol=error)
    assert error == pytest.approx(tail / np.pi, rel=1e-3)


@pytest.mark.parametrize("count", [1, 2, 3, 8, 33, 200])
def test_gauss_legendre_has_numpys_nodes_and_integrates_every_power(count):
    nodes, weights = gauss_legendre(count)
    powers = np.arange(2 * count)
    assert_allclose(2 * nodes - 1, np.polynomial.legendre.leggauss(count)[0], rtol=0, atol=1e-15)
    assert_allclose(nodes ** powers[:, None] @ weights, 1 / (powers + 1), rtol=3e-14)
