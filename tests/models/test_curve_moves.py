"""The chain rule from log discounts to nodes, parallel shifts and weighted moves."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

import qpricing as qp
from qpricing.methods.sensitivities import Direction
from qpricing.models.curve_moves import curve_moves, fitted_curve
from qpricing.models.parameters import find, parameters

TIMES = np.array([0.0, 0.3, 1.0, 1.7, 4.0, 12.0])
OPTION = qp.European(strike=100, expiry=1)


@pytest.mark.parametrize("interpolation", ["log_linear", "monotone_cubic"])
def test_shifts_are_those_of_the_moved_curve(interpolation):
    curve = qp.Curve.from_zero_rates([0.5, 1, 3, 10], [0.015, 0.02, 0.024, 0.03], interpolation)
    rates = qp.HullWhite(curve=curve, kappa=0.1, sigma=0.01)
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=rates, dividend=0.01)
    nodes, sigma = (find(parameters(model), f"rates.{x}", "wrt") for x in ("curve", "sigma"))
    moves = [([],), (nodes[1:2],), (sigma,), (nodes,), (nodes, [1, -2, 0, 3]), (nodes + sigma,)]
    directions = [Direction(model, OPTION, *move) for move in moves]
    rows, shifts = curve_moves(directions, fitted_curve(rates))
    assert rows == [1, 3, 4]
    for row, found in zip(rows, shifts.at(TIMES), strict=True):
        up, down = (directions[row].moved(h)[0].log_discount(TIMES) for h in (1e-7, -1e-7))
        np.testing.assert_allclose(found, (up - down) / 2e-7, atol=1e-7)


def test_a_curve_that_two_paths_lead_to_is_left_to_differences():
    curve = qp.Curve.from_zero_rates([1, 3], [0.01, 0.02])
    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=curve, dividend=curve)
    direction = Direction(model, OPTION, find(parameters(model), "rates", "wrt"))
    assert curve_moves([direction], curve) is None


@pytest.mark.parametrize("seed", range(20))
def test_the_monotone_cubic_is_scipy_s(seed):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0.05, 3.0, rng.integers(1, 8)).cumsum()
    forwards = rng.choice([0.0, 1.0], len(times), p=[0.1, 0.9]) * rng.normal(0.01, 0.02, len(times))
    logs = -(forwards * np.diff(times, prepend=0.0)).cumsum()
    curve = qp.Curve(times=times, discounts=np.exp(logs), interpolation="monotone_cubic")
    spline, t = PchipInterpolator([0, *times], [0, *logs]), np.linspace(0.0, times[-1], 50)
    np.testing.assert_allclose(curve.log_discount(t), spline(t), atol=1e-14)
    np.testing.assert_allclose(curve.forward_rate(t), -spline(t, nu=1), atol=1e-13)


def test_a_cubic_at_a_kink_is_left_to_differences():
    curve = qp.Curve.from_zero_rates([1, 2, 5], [0.0, 0.0, 0.01], "monotone_cubic")
    direction = Direction(curve, OPTION, parameters(curve))
    assert curve_moves([direction], curve) is None


@pytest.mark.parametrize("first", [0.0, 0.5])
def test_one_time_is_discounted_as_in_an_array(first):
    curve = qp.Curve.from_zero_rates([first, 1.0, 4.0], [0.01, 0.03, 0.02])
    times = [0.0, 0.2, 0.5, 1.0, 2.5, 4.0, 30.0]
    each = [curve.log_discount(t) for t in times]
    np.testing.assert_allclose(each, curve.log_discount(np.array(times)), rtol=1e-15)
