"""The alternating-direction kernel against dense matrices and a Gaussian expectation."""

import numpy as np
import pytest

from qpricing._kernels.pde.adi import march


def differences(nodes):
    first, second = np.zeros((2, len(nodes), len(nodes)))
    for i in range(1, len(nodes) - 1):
        inverse = np.linalg.inv(np.vander(nodes[i - 1 : i + 2] - nodes[i], increasing=True))
        first[i, i - 1 : i + 2], second[i, i - 1 : i + 2] = inverse[1:]
    return first, second


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize("count", [1, 8, 11])
def test_a_step_is_the_dense_scheme(forward, count):
    rng = np.random.default_rng(count)
    x, y = np.cumsum(rng.uniform(0.5, 1, 19)), np.cumsum(rng.uniform(0.5, 1, count)) - 3
    variance, drift, killing, covariance = rng.uniform(0.1, 1, (4, 19))
    killing[[0, -1]] = 0
    (dx, dxx), (dy, dyy), same = differences(x), differences(y), np.eye(count)
    own = variance[:, None] * dxx + drift[:, None] * dx - np.diag(killing)
    pull = 0.1 - 0.4 * y
    rate = 0.7 * dyy + pull[:, None] * dy
    if count > 1:
        rate[0, :2] = np.array([-1, 1]) * pull[0] / (y[1] - y[0])
        rate[-1, -2:] = np.array([-1, 1]) * pull[-1] / (y[-1] - y[-2])
    parts = [
        np.kron(covariance[:, None] * dx, dy),
        np.kron(own, same) + 0.3 * np.kron(dx, np.diag(y)),
        np.kron(np.eye(19), rate),
    ]
    mixed, along_x, along_y = (0.6 * (part.T if forward else part) for part in parts)
    one, start = np.eye(19 * count), rng.normal(size=19 * count)
    implicit = (one - along_x / 3) @ (one - along_y / 3)
    right = (mixed + along_x + along_y) @ start
    right += (mixed / 2 + (along_x + along_y) / 6) @ np.linalg.solve(implicit, right)
    expected = (start + np.linalg.solve(implicit, right)).reshape(19, count)
    values, totals = march(
        start.reshape(19, count), x, y, np.array([0.6]), variance=variance, drift=drift,
        killing=killing, covariance=covariance, coupling=0.3, y_variance=0.7, y_drift=0.1,
        reversion=0.4, forward=forward,
    )  # fmt: skip
    np.testing.assert_allclose(values, expected, atol=1e-12)
    assert totals[0] == pytest.approx(expected[1:].sum(), abs=1e-11)


def test_second_order_convergence():
    def error(n):
        x = y = np.linspace(-8, 8, 2 * n + 1)
        payoff = np.cos(x[:, None] + 0 * y)
        values, _ = march(
            payoff, x, y, np.full(n, 1 / n), variance=2, covariance=0.5, coupling=1, y_variance=1
        )
        return values[n, n] - np.exp(-0.5 * (2 + 0.5 + 1 / 3))

    assert error(32) / error(64) == pytest.approx(4, rel=0.03)
