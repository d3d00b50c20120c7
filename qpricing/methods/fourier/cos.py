"""The Fourier-cosine method."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Values, unwrap
from qpricing._core.errors import warn_if_missed
from qpricing._kernels import series
from qpricing.methods.fourier.base import NEGLIGIBLE, FourierMethod, Problem
from qpricing.methods.fourier.contour import Diverged, contour_prices


class COS(FourierMethod):
    """A cosine series of the damped payoff, its range and length chosen from ``tol``.

    The transform is evaluated once per expiry, for all strikes. Where the series would need
    more than 4096 terms, an adaptive quadrature along the same contour takes over.

    Parameters
    ----------
    approximation : {None, "h1", "h2", "weighted", "exact"}
        How to treat a hybrid that is not affine. "h1" replaces sqrt(v) in the covariances with
        rates by its mean and "h2" by a Gaussian process, as in chapter 2 of Grzelak, "Equity and
        Foreign Exchange Hybrid Models for Pricing Long-Maturity Financial Derivatives".
        "weighted" takes that mean under the weight of the transform itself, which is exact to
        first order in the correlations. "exact" solves a PDE for the transform. None picks the
        best that is fast. An affine model needs none, and ignores it.
    tol : float
        The absolute error allowed per unit of spot, or of a digital's payout.
    sqrt_mean : {"exact", "proxy"}
        For "h1": the exact E[sqrt v], or the papers' fit a + b exp(-ct). Where that fit does
        not exist, the exact mean is used with a warning.
    """

    def _invert(self, problem: Problem) -> tuple[Values, Values]:
        transform, layout, scale, log_asset, log_discount, digital = problem
        value, error, worst, failures = series.invert(
            transform, layout.book, scale, log_asset, log_discount, self.tol, digital
        )
        if failures:
            value, error = self._mend(problem, np.array(value), np.array(error), failures)
            worst = np.max(error) / (1.0 if digital else scale)
        if worst > self.tol:
            warn_if_missed(self, worst, self.tol)
        return value, error

    def _mend(
        self,
        problem: Problem,
        value: Values,
        error: Values,
        failures: list[tuple[int, bool, float]],
    ) -> tuple[Values, Values]:
        """Deal with the expiries whose series did not converge."""
        for e, diverged, modulus in failures:
            if not diverged:
                chosen = np.flatnonzero(problem.layout.group == e)
                try:
                    prices = contour_prices(problem, e, chosen, self.tol)
                except Diverged as stop:
                    raise self._diverged(problem.layout.keys[e], stop.modulus) from None
                value.flat[chosen], error.flat[chosen] = prices
            elif not modulus < NEGLIGIBLE:
                raise self._diverged(problem.layout.keys[e], modulus)
        return unwrap(value), unwrap(error)
