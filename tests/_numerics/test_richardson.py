"""Richardson extrapolation, on functions of the step whose limits are known."""

import math

import numpy as np
import pytest

from qpricing._numerics.richardson import (
    DIFFERENCES,
    EVEN_POWERS,
    FEWEST_LEVELS,
    MIDPOINTS,
    converge,
    correction,
    extrapolations,
    limit_weights,
)

DOUBLING = (1, 2, 4, 8, 16, 32, 64, 128)
GRADUAL = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
WEIGHT_ROUNDING = 1e-13  # they invert a matrix with entries up to 8^6; no error includes this


class Midpoints:
    """The midpoint rule for the integrals of exp(a x) over [0, 1]; it notes each level."""

    def __init__(self, *rates):
        self.rates, self.solved = np.array(rates), []
        self.exact = np.expm1(self.rates) / self.rates

    def __call__(self, level):
        self.solved.append(level)
        return np.exp(np.outer(self.rates, (np.arange(level) + 0.5) / level)).mean(axis=1)


@pytest.mark.parametrize("powers", [MIDPOINTS, DIFFERENCES, EVEN_POWERS])
@pytest.mark.parametrize("levels", [DOUBLING, GRADUAL])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_each_further_level_cancels_one_power(powers, levels, count):
    weights, steps = limit_weights(levels[:count], powers), 1.0 / np.array(levels[:count])
    assert weights.sum() == pytest.approx(1.0, abs=1e-13)
    for power in powers[: count - 1]:
        assert weights @ steps**power == pytest.approx(0.0, abs=1e-13)


def test_even_powers_give_rombergs_weights():
    romberg = np.array([-1, 84, -1344, 4096]) / 2835
    assert limit_weights((1, 2, 4, 8), EVEN_POWERS) == pytest.approx(romberg, abs=1e-14)


def test_a_correction_cancels_its_power():
    coarse, fine = 7.0 + 3.0 * np.array([[0.3], [0.1]]) ** 1.5
    assert fine + correction(fine, coarse, 3.0, 1.5) == pytest.approx(7.0, abs=1e-14)


def test_levels_are_solved_once_and_only_when_needed():
    rule = Midpoints(1.0)
    limits = extrapolations(rule, GRADUAL, EVEN_POWERS, 4)
    before, _ = next(limits)
    assert rule.solved == [2, 3, 4, 6]
    limit, change = next(limits)
    assert rule.solved == [2, 3, 4, 6, 8]
    assert change == abs(limit - before)


def test_a_limit_forgets_all_but_the_latest_levels():
    def solve(level):
        return np.array([1e3 if level == 1 else 5.0 + level**-2.0 - level**-3.0])

    first, second, *_ = (limit for limit, _ in extrapolations(solve, DOUBLING, DIFFERENCES, 4))
    assert abs(first - 5.0) > 0.1
    assert second == pytest.approx(5.0, abs=1e-13)


def test_complex_results_have_real_changes():
    rule = Midpoints(0.5 + 3j)
    *_, (limit, change) = extrapolations(rule, GRADUAL, EVEN_POWERS, 2)
    assert limit == pytest.approx(rule.exact, abs=1e-13)
    assert change.dtype == float


@pytest.mark.parametrize("levels", [DOUBLING, GRADUAL])
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_the_error_is_within_tol_and_covers_the_true_one(levels, tol):
    rule = Midpoints(-4.0, 1.0, 3.0)
    limit, error = converge(rule, levels, EVEN_POWERS, tol)
    assert error.max() <= tol
    assert (abs(limit - rule.exact) <= error + WEIGHT_ROUNDING * rule.exact).all()


def test_a_loose_tolerance_solves_the_fewest_levels():
    rule = Midpoints(1.0)
    converge(rule, DOUBLING, EVEN_POWERS, math.inf)
    assert rule.solved == list(DOUBLING[:FEWEST_LEVELS])


def test_a_result_of_no_weight_does_not_prolong_the_refinement():
    alone, ignored, counted = Midpoints(1.0), Midpoints(1.0, 9.0), Midpoints(1.0, 9.0)
    converge(alone, DOUBLING, EVEN_POWERS, 1e-6)
    converge(ignored, DOUBLING, EVEN_POWERS, 1e-6, np.array([1.0, 0.0]))
    converge(counted, DOUBLING, EVEN_POWERS, 1e-6)
    assert alone.solved == ignored.solved < counted.solved


def test_levels_that_run_out_report_their_error():
    rule = Midpoints(9.0)
    limit, error = converge(rule, DOUBLING[:5], EVEN_POWERS, 1e-12)
    assert rule.solved == list(DOUBLING[:5])
    assert 1e-12 < abs(limit - rule.exact) <= error


def test_one_lucky_change_does_not_end_the_refinement():
    results = {1: 1.0, 2: 0.3, 4: 0.6}
    weights = limit_weights((1, 2, 4, 8), DIFFERENCES)
    third_limit = limit_weights((1, 2, 4), DIFFERENCES) @ list(results.values())
    results[8] = (third_limit - weights[:3] @ list(results.values())) / weights[3]
    limit, error = converge(lambda n: np.array([results[n]]), DOUBLING[:4], DIFFERENCES, 1e-6)
    assert limit == pytest.approx(third_limit, abs=1e-13)
    assert error > 1e-3


def test_results_keep_their_shape():
    table = np.arange(6.0).reshape(2, 3)
    limit, error = converge(lambda n: table + n**-2.5, DOUBLING, MIDPOINTS, 1e-9)
    assert limit == pytest.approx(table, abs=1e-12)
    assert error.shape == table.shape
