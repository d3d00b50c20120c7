"""The control variate estimate, by least squares on sums over the samples."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.methods.monte_carlo.chunks import scatter

_SAMPLES_PER_VARIABLE = 10  # with no more, fitted slopes would add more noise than they remove
_COLLINEAR = 1e-10  # of a control's mean square; less variance may be what rounding left
_CONSTANT = 1e-26  # a control is of order 1, so with a deviation of 1e-13 it is all rounding
_ROUNDING_VARIANCE = 1e-28  # of the payoff's mean square: its long sums keep about 14 digits


def regress(sums: Array, by_scramble: Array | None = None) -> tuple[Array, Array]:
    """Return the means and standard errors of the payoffs, after regression on the controls.

    ``sums`` holds, for each payoff, the sums of all products of (1, controls..., payoff). The
    controls have mean zero, so the estimate is the regression's intercept. With Sobol points the
    error comes from ``by_scramble``, which has the first row of each scramble's own sums.
    """
    count = sums[0, 0, 0]
    means = sums[:, 0, 1:] / count
    covariance = sums[:, 1:, 1:] / count - means[:, :, None] * means[:, None, :]
    variables = means.shape[1]
    scrambles = None if by_scramble is None else by_scramble[..., 1:] / by_scramble[..., :1]
    controls = variables - 1 if count > _SAMPLES_PER_VARIABLE * variables else 0
    # Sweep out one control at a time, skipping those that are constant or add nothing new.
    for j in range(controls):
        pivot = covariance[:, j, j]
        useful = pivot > _COLLINEAR * sums[:, j + 1, j + 1] / count + _CONSTANT
        useful = useful & as_before(("useful", len(useful)), useful)
        inverse = np.divide(1.0, pivot, out=np.zeros(len(pivot)), where=useful)
        slopes = covariance[:, j] * inverse[:, None]
        means = means - slopes * means[:, j, None]
        if scrambles is not None:
            scrambles = scrambles - slopes * scrambles[..., j, None]
        covariance = covariance - slopes[:, :, None] * covariance[:, j, None, :]
    mean_square = sums[:, -1, -1] / count
    if count < 2:
        return means[:, -1], np.sqrt(mean_square)
    variance = np.maximum(covariance[:, -1, -1], 0.0) / (count - 1 - controls)
    if scrambles is not None:
        variance = scatter(scrambles[..., -1]) ** 2
    return means[:, -1], np.sqrt(variance + _ROUNDING_VARIANCE * mean_square)
