"""The backward solver's kernels, against dense linear algebra."""

from functools import reduce

import numpy as np
import pytest

from qpricing._kernels.pde import stencils
from qpricing._kernels.pde.marching import Solver
from qpricing.methods.pde.backward.equation import Coefficients

X = np.exp(np.sinh(np.linspace(-1.0, 1.0, 15)))
V, Y = np.linspace(0.0, 0.7, 5) ** 2, np.linspace(-0.05, 0.05, 3)
THETA = 0.4
STEP = Coefficients(
    length=np.array([0.3]), vol=0.9, drift=0.02, v_drift=0.06, v_reversion=1.5, v_vol=0.5,
    y_drift=0.001, y_reversion=0.1, y_vol=0.02, coupling=-1.0, quanto=1.0, rho_xv=-0.6, rho_xy=0.3,
    rho_vy=0.2,
)  # fmt: skip
AXES = [(V, Y), (V, np.zeros(1)), (np.ones(1), Y), (np.ones(1), np.zeros(1))]


def solver(v, y):
    return Solver(X, v, y, np.array([X, 0 * X, 0 * X]), THETA)


def differences(z):
    """The first derivative with one-sided ends, the same without ends, and half the second."""
    if len(z) == 1:
        return np.zeros((3, 1, 1))
    first = np.gradient(np.eye(len(z)), z, axis=0)
    inner, half = np.zeros((2, len(z), len(z)))
    for i in range(1, len(z) - 1):
        inner[i] = first[i]
        half[i, i - 1 : i + 2] = np.linalg.inv(np.vander(z[i - 1 : i + 2]))[0]
    return first, inner, half


def dense_step(v, y, s):
    """The matrix of one modified Craig-Sneyd step."""
    (dx, cx, hx), (dy, cy, hy), (dv, cv, hv) = map(differences, (X, y, v))
    ix, iy, iv, d = np.eye(len(X)), np.eye(len(y)), np.eye(len(v)), np.diag

    def on(*factors):
        return reduce(np.kron, factors)

    along_x = on(d(X) @ dx, d(s.drift + s.coupling * y), iv) + on(d(s.vol * X) ** 2 @ hx, iy, d(v))
    along_x -= on(ix, d(s.rate + s.y_rate * y), iv)
    along_v = on(ix, iy, d(s.v_drift - s.v_reversion * v) @ dv + s.v_vol**2 * d(v) @ hv)
    along_y = on(ix, d(s.y_drift - s.y_reversion * y) @ dy + s.y_vol**2 * hy, iv)
    mixed = s.rho_xv * s.v_vol * s.vol * on(d(X) @ cx, iy, d(v) @ cv)
    mixed += s.rho_xy * s.y_vol * s.vol * on(d(X) @ cx - s.quanto * ix, cy, d(np.sqrt(v)))
    mixed += s.rho_vy * s.v_vol * s.y_vol * on(ix, cy, d(np.sqrt(v)) @ cv)

    dt, one, own = s.length[0], np.eye(len(mixed)), along_x + along_v + along_y
    stages = [one - THETA * dt * part for part in (along_x, along_v, along_y)]
    inverse = np.linalg.inv(reduce(np.matmul, stages))
    explicit = dt * (own + mixed)
    return one + inverse @ (one + dt * ((0.5 - THETA) * own + 0.5 * mixed) @ inverse) @ explicit


@pytest.mark.parametrize(("v", "y"), AXES)
def test_a_step_back_is_the_scheme(v, y):
    step = STEP._replace(rate=0.03, y_rate=1.0)
    rows = np.eye(len(X) * len(v) * len(y))
    solver(v, y).back(rows, step.table(), X[None])
    assert rows == pytest.approx(dense_step(v, y, step).T, abs=1e-12)


@pytest.mark.parametrize(("v", "y"), AXES)
def test_a_step_forth_is_its_transpose_and_keeps_the_mass(v, y):
    rows = np.eye(len(X) * len(v) * len(y))
    left = solver(v, y).forth(rows, STEP.table(), X[None], None)
    assert rows == pytest.approx(dense_step(v, y, STEP), abs=1e-12)
    assert left == pytest.approx(1.0, abs=1e-12)


def test_arrays_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="must fit"):
        solver(V, Y).back(np.zeros((1, 7)), STEP.table(), X[None])


def test_the_step_function_is_of_fourth_order():
    def worst(count):
        z = np.linspace(-8.0, 8.0, count + 1)
        roots = np.linspace(0.3, 1.3, 41)[:, None]
        weights = stencils.above(np.sinh(z - roots)[:, :, None])[:, :, 0]
        sums = (weights * z * np.exp(-0.5 * z**2)).sum(axis=1) * (z[1] - z[0])
        return abs(sums - np.exp(-0.5 * roots[:, 0] ** 2)).max()

    assert worst(160) < min(worst(80) / 12, 1e-5)
    assert not stencils.above(np.zeros((1, 9, 2))).any()


def test_interpolation_is_exact_for_quintics_and_linear_beyond():
    points = np.array([0.4, 1.0, 3.1, 0.0])
    positions, weights = stencils.lagrange(X, points)
    assert (X[positions] ** 5 * weights).sum(axis=1)[:3] == pytest.approx(points[:3] ** 5)
    assert (X[positions] ** 2 * weights).sum(axis=1)[3] == pytest.approx(-X[0] * X[1])


def test_a_region_has_edges_unless_it_reaches_an_end():
    margins = np.array([(X - 0.6) * (1.5 - X), X - 1.1, -X])
    expected = [[0.6, 1.5], [1.1, np.inf], [np.nan, np.nan]]
    np.testing.assert_allclose(stencils.region(margins, X, 0.0), expected, atol=1e-3)
