"""Exponential decay, matrix exponentials and square roots of covariances, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special

from qpricing._numerics.exponentials import decay, exponential_row, gramian, matrix_exponential
from qpricing._numerics.linear_algebra import (
    fewest_factors,
    loads_of_covariance,
    principal_factors,
    spanning_rows,
    square_root,
)

MATRICES = {
    "zero": np.zeros((2, 2)),
    "nilpotent": np.array([[0.0, 0.0], [1.0, 0.0]]),
    "defective": np.array([[-0.3, 1.0], [0.0, -0.3]]),
    "rotating": np.array([[-0.1, 2.0], [-2.0, -0.1]]),
    "full": np.array([[-1.0, 0.4, 0.2], [0.3, -0.5, 0.1], [1.0, 1.0, 0.0]]),
}
each_matrix = pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)


def loads_of_rank(rank, factors, variables):
    rng = np.random.default_rng(1)
    return rng.normal(size=(factors, rank)) @ rng.normal(size=(rank, variables))


def assert_same_covariance(found, loads):
    expected = loads.T @ loads
    assert_allclose(found.T @ found, expected, rtol=0, atol=1e-12 * expected.max())


@pytest.mark.parametrize("rate", [0.0, 1e-18, 1e-9, 0.3, 500.0, -0.2])
def test_decay_keeps_its_digits_down_to_a_rate_of_zero(rate):
    t = np.array([0.0, 1e-8, 1.0, 50.0])
    expected = t * special.exprel(-rate * t)
    assert_allclose(decay(rate, t), expected, rtol=1e-14)
    assert_allclose(decay(np.full((2, 1), rate), t), [expected, expected], rtol=1e-14)


@each_matrix
def test_matrix_exponentials_match_scipy(matrix):
    t = np.array([[0.0, 1e-9, 0.7], [-2.0, 5.0, 30.0]])
    expected = linalg.expm(t[..., None, None] * matrix)
    assert_allclose(matrix_exponential(matrix, t), expected, rtol=1e-11, atol=1e-14)
    assert_allclose(matrix_exponential(matrix, 0.7), expected[0, 2], rtol=1e-13, atol=1e-15)


def test_a_slow_mode_keeps_its_digits_beside_a_fast_one():
    slow = matrix_exponential(np.diag([-1e4, -1e-3]), 30.0)[1, 1]
    assert slow == pytest.approx(np.exp(-0.03), rel=1e-15, abs=0)


@each_matrix
@pytest.mark.parametrize("count", [3, 1100], ids=["by whole matrices", "by rows"])
def test_a_row_of_the_exponential_matches_scipy(matrix, count):
    t = np.linspace(-2.0, 20.0, count)
    expected = linalg.expm(t[:, None, None] * matrix)[:, -1]
    assert_allclose(exponential_row(matrix, -1, t), expected, rtol=1e-11, atol=1e-12)


@each_matrix
def test_the_gramian_matches_quadrature(matrix):
    noise = np.eye(len(matrix)) + 0.5

    def integrand(s):
        flow = linalg.expm(matrix * s)
        return flow @ noise @ flow.T

    t = np.array([0.0, 0.1, 8.0])
    expected = [integrate.quad_vec(integrand, 0.0, end, epsrel=1e-13)[0] for end in t]
    assert_allclose(gramian(matrix, noise, t), expected, rtol=1e-11)


def test_the_square_root_matches_scipy():
    loads = loads_of_rank(4, 9, 4)
    covariance = loads.T @ loads
    assert_allclose(square_root(covariance), linalg.sqrtm(covariance), rtol=0, atol=1e-11)


def test_a_singular_covariance_has_a_symmetric_square_root():
    loads = loads_of_rank(2, 2, 5)
    root = square_root(loads.T @ loads)
    assert_allclose(root, root.T, rtol=0, atol=1e-14)
    assert_same_covariance(root, loads)


@pytest.mark.parametrize("variables", [6, 150], ids=["principal components", "Cholesky"])
def test_loads_give_back_a_lower_triangle(variables):
    loads = loads_of_rank(3, 3, variables)
    assert_same_covariance(loads_of_covariance(np.tril(loads.T @ loads)), loads)


@pytest.mark.parametrize("reduce", [fewest_factors, principal_factors])
@pytest.mark.parametrize(("factors", "variables"), [(40, 20), (20, 40), (200, 150)])
def test_reductions_keep_the_covariance_with_fewer_factors(reduce, factors, variables):
    loads = loads_of_rank(3, factors, variables)
    reduced = reduce(loads)
    assert_same_covariance(reduced, loads)
    assert 3 <= len(reduced) < min(factors, variables) / 2  # rounding may leave a few more than 3


def test_spanning_rows_rebuild_the_matrix():
    matrix = loads_of_rank(3, 10, 7)
    rows, weights = spanning_rows(matrix, most=5, tolerance=1e-10)
    assert len(rows) == 3
    assert_allclose(weights.T @ matrix[rows], matrix, rtol=0, atol=1e-12)
    assert len(spanning_rows(matrix, most=2, tolerance=1e-10)[0]) == 2
