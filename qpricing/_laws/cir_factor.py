"""The law of the CIR factor at an expiry, under that expiry's forward measure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.exponentials import decay
from qpricing.models.protocols import HasSquareRootRate

NEARLY_NORMAL = 1e10
"""With a larger mean, a chi-square variable is closer to normal than rounding can resolve."""

# Stand-ins for a volatility and an expiry of 0. The non-centrality divides by sigma^2 times the
# span, which they keep at 1e-100 or more.
_LEAST_SIGMA = 1e-30
_LEAST_SPAN = 1e-40


class ChiSquare(NamedTuple):
    """x is scale / 2 times a non-central chi-square variable."""

    scale: Array
    degrees: Array
    noncentrality: Array

    @property
    def mean(self) -> Array:
        return 0.5 * self.scale * (self.degrees + self.noncentrality)

    @property
    def variance(self) -> Array:
        return self.scale**2 * (0.5 * self.degrees + self.noncentrality)

    def tilted(self, b: Array) -> ChiSquare:
        """Return the law under the measure of a bond that is worth exp(a - b x)."""
        shrink = 1.0 + self.scale * b
        return ChiSquare(self.scale / shrink, self.degrees, self.noncentrality / shrink)


def forward_law(model: HasSquareRootRate, expiries: Array) -> ChiSquare:
    """Return the law at each expiry.

    With h = sqrt(kappa^2 + 2 sigma^2), its terms are written in exp(-h T), which cannot overflow.
    """
    r0, kappa, theta, sigma, _ = model.process
    sigma2 = max(sigma, _LEAST_SIGMA) ** 2
    h = math.sqrt(kappa**2 + 2.0 * sigma2)
    span = np.maximum(decay(h, expiries), _LEAST_SPAN)
    decayed = np.exp(-h * expiries)
    denominator = 2.0 * decayed + (kappa + h) * span
    return ChiSquare(
        scale=sigma2 * span / denominator,
        degrees=np.full(expiries.shape, 4.0 * kappa * theta / sigma2),
        noncentrality=8.0 * r0 * decayed / (sigma2 * span * denominator),
    )
