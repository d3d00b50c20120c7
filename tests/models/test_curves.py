"""Curves, step functions and the curves of short-rate models."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import qpricing as qp

TIMES, ZEROS = [0.5, 1, 2, 5, 10, 30], [-0.006, -0.004, 0.001, 0.012, 0.02, 0.018]
INTERPOLATIONS = ["log_linear", "monotone_cubic"]


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_nodes_forwards_and_extrapolation(interpolation):
    curve = qp.Curve.from_zero_rates(TIMES, ZEROS, interpolation)
    np.testing.assert_allclose(curve.zero_rate(TIMES), ZEROS, atol=1e-15)
    assert curve.discount(0) == 1
    integral = quad(curve.forward_rate, 0, 17, points=TIMES[:-1])[0]
    assert curve.discount(17) == pytest.approx(np.exp(-integral), rel=1e-12)
    assert curve.forward_rate(31) == curve.forward_rate(80)
    assert curve.zero_rate(0) == pytest.approx(curve.forward_rate(0))


def test_a_node_at_zero_is_optional():
    t = np.linspace(0, 3, 7)
    with_node = qp.Curve(times=[0, 1, 2], discounts=[1, 0.98, 0.95])
    without = qp.Curve(times=[1, 2], discounts=[0.98, 0.95])
    np.testing.assert_array_equal(with_node.discount(t), without.discount(t))


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
@pytest.mark.parametrize("frequency", [2, 12])
def test_par_swaps_are_repriced(interpolation, frequency):
    curve = qp.Curve.from_par_swaps(TIMES, ZEROS, frequency, interpolation)
    np.testing.assert_allclose(qp.swap_rate(curve, 0, TIMES, frequency), ZEROS, atol=1e-13)


def test_a_par_swap_shorter_than_a_period_is_a_deposit():
    curve = qp.Curve.from_par_swaps([0.25, 1], [0.04, 0.05])
    np.testing.assert_allclose(curve.discount([0.25, 1]), [1 / 1.01, 1 / 1.05], rtol=1e-14)


def test_par_swaps_that_need_a_negative_discount_factor_are_refused():
    with pytest.raises(ValueError, match="rates has 0.5 at tenor 11"):
        qp.Curve.from_par_swaps([10, 11], [0.01, 0.5])


def test_piecewise_holds_each_value_up_to_its_time():
    step = qp.Piecewise(times=[1, 2], values=[0.1, 0.2])
    assert step([0, 1, 1.5, 2, 9]).tolist() == [0.1, 0.1, 0.2, 0.2, 0.2]


def test_vasicek_bonds():
    model = qp.Vasicek(r0=0.05, kappa=0.3, theta=0.03, sigma=0.02)
    peer = ql.Vasicek(0.05, 0.3, 0.03, 0.02)
    for t in 0.1, 0.8, 30.0:
        assert model.discount(t) == pytest.approx(peer.discountBond(0.0, t, 0.05), rel=1e-13)
    slow = qp.Vasicek(r0=0.05, kappa=1e-7, theta=0.03, sigma=0.01)
    assert slow.discount(10) == pytest.approx(0.61672426833251, abs=1e-13)


@pytest.mark.parametrize("interpolation", ["log_linear", "monotone_cubic"])
@pytest.mark.parametrize("frequency", [0.5, 1, 2, 10])
def test_a_curve_gives_back_quotes_with_broken_tenors(frequency, interpolation):
    tenors, rates = [0.1 + 0.2, 1, 2.25, 4], [0.029, 0.03, 0.032, 0.035]
    curve = qp.Curve.from_par_swaps(tenors, rates, frequency, interpolation)
    np.testing.assert_allclose(qp.swap_rate(curve, 0, tenors, frequency), rates, rtol=1e-11)


def test_a_forward_swap_starts_with_its_short_period():
    start, *paid = np.exp(-0.03 * np.array([1, 1.25, 2.25, 3.25]))
    expected = (start - paid[-1]) / np.dot([0.25, 1, 1], paid)
    assert qp.swap_rate(0.03, 1, 2.25) == pytest.approx(expected, rel=1e-13)
    assert qp.swap_rate(0.03, np.empty((0, 2)), 1).shape == (0, 2)
