"""The regression against a dense least-squares twin, and on functions that it can represent."""

import numpy as np
from scipy.interpolate import BSpline

from qpricing._numerics import spline_regression as sr

RNG = np.random.default_rng(0)
FEATURES = np.array([[1, 0, 0], [0.5, 2, 0], [1, 1, 0]]) @ RNG.normal(size=(3, 3001)) + 3
SHOCKS = RNG.normal(size=(3, 3001))


def fitted(target, weights=None):
    shock_map = sr.shock_directions(np.array([SHOCKS[0] + SHOCKS[1], SHOCKS[2]]), SHOCKS)
    weights = np.ones(len(target)) if weights is None else weights
    return sr.fit(sr.whitening(FEATURES, None), shock_map, FEATURES, SHOCKS, target, weights)


def test_the_variables_are_white_and_a_redundant_feature_is_dropped():
    matrix = sr.whitening(FEATURES, guide=FEATURES[1])
    variables = matrix[:, :-1] @ FEATURES + matrix[:, -1:]
    np.testing.assert_allclose(variables @ variables.T / 3001, np.eye(2), atol=1e-10)
    assert np.corrcoef(variables[0], FEATURES[1])[0, 1] > 1 - 1e-10


def test_it_equals_dense_penalised_least_squares():
    target, weights = RNG.normal(size=3001) + FEATURES[0] ** 2, RNG.integers(2, size=3001) * 1.0
    fit = fitted(target, weights)
    feature_map, shock_map, pairs, levels, cells = fit.basis

    main, *others = feature_map[:, :-1] @ FEATURES + feature_map[:, -1:]
    variables = np.vstack([np.ones(3001), np.clip(others, -5, 5), shock_map @ SHOCKS])
    terms = [variables[a] * variables[b] - (a == b >= len(feature_map)) for a, b in pairs]
    position = 0.5 * cells * (1 + main / np.sqrt(16 + main**2))
    splines = BSpline.design_matrix(position, np.arange(-2.0, cells + 3), 2).toarray()
    design = np.hstack([term[:, None] * splines for term in terms])

    normal = design.T * weights @ design
    for term in range(len(terms)):
        for first in term * (cells + 2) + np.arange(cells):
            own = slice(first, first + 3)
            normal[own, own] += sr._MINOR_PENALTY if term else sr._MAIN_PENALTY
    parts = design * np.linalg.solve(normal, design.T @ (weights * target))
    expected = [part.sum(axis=1) for part in np.hsplit(parts, [levels * (cells + 2)])]
    np.testing.assert_allclose(fit.parts(FEATURES, SHOCKS), expected, atol=1e-4)


def test_the_hedge_takes_the_noise_and_leaves_the_mean():
    mean, noise = np.tanh(FEATURES[0] - 3) + 0.1 * FEATURES[1], 5 * (SHOCKS[0] + SHOCKS[1])
    fit = fitted(mean + noise)
    level, hedge = fit.parts(FEATURES, SHOCKS)
    assert np.median(abs(level - mean)) < 0.01
    assert np.median(abs(hedge - noise)) < 0.03
    np.testing.assert_array_equal(fit.parts(FEATURES), [level, 0 * level])
