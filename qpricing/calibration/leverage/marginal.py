"""What the variance and the rates do on average, given the spot.

With y the excess of a short rate over today's forward rate, a model has the market's calls if

    local variance = L^2 E[v | S = K] + 2 E[(K y_domestic - S y_foreign) 1(S > K)] / (K^2 p(K)),

where the local variance is Dupire's for fixed rates, and means and the density p are under the
forward measure. See Guyon and Henry-Labordere, "The smile calibration problem solved". The last
term is the rates' share.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.simulation.leverage import Surface
from qpricing._numerics.floors import SMALL
from qpricing._numerics.linear_algebra import smoothed

# The sizes that a conditional mean's derivatives in the angle are expected to have, over the noise
# of one sample. Where samples are few they decide, and the mean turns flat.
_BEND, _SLOPE = 2.0, 2.0
_RARE = 1e-3  # of a relative variance; less is a grid's error in a far tail


class Marginal(NamedTuple):
    """Sums over the states at nodes that are equally spaced in some angle.

    Attributes
    ----------
    logs
        Of the nodes' moneyness.
    masses
        Their probabilities under the forward measure.
    variances
        Those times the mean there of v, over its mean under the risk-neutral measure.
    domestic, foreign
        Those times the mean there of a short rate, plus any constant.
    samples
        The number of independent paths that would be as accurate, which sets the smoothing.
    spacing
        In the angle.
    """

    logs: Array
    masses: Array
    variances: Array
    domestic: Array
    foreign: Array
    samples: float
    spacing: float


class Conditional:
    """The smoothed means of a Marginal, as functions of the log of the moneyness."""

    def __init__(self, marginal: Marginal) -> None:
        _, masses, variances, _, _, samples, spacing = marginal
        is_seen = (masses > SMALL) & (variances > _RARE * masses)
        is_seen[[0, -1]] = False  # they hold all that lies beyond
        sizes = np.where(is_seen, masses, 1.0)
        means = np.array(
            [np.log(np.where(is_seen, variances / sizes, 1.0)), _rates(marginal) / sizes]
        )
        penalties = 1.0 / (_SLOPE * spacing) ** 2, 1.0 / (_BEND * spacing**2) ** 2
        rows = smoothed(means, samples * masses * is_seen + SMALL, *penalties)
        self._surface = Surface(marginal.logs, rows)

    def at(self, logs: Array) -> Array:
        """Return two rows: the log of the relative mean of v, and the rates' share."""
        rows = np.array([logs, logs])
        self._surface.read(np.arange(len(rows)), rows)
        return rows


def _rates(marginal: Marginal) -> Array:
    """Return the rates' share times the mass at each node.

    The means of y_domestic and of S y_foreign are 0, which removes the constants and some noise.
    """
    x, masses = np.exp(marginal.logs), marginal.masses
    domestic = marginal.domestic - masses * (marginal.domestic.sum() / masses.sum())
    foreign = x * (marginal.foreign - masses * (x @ marginal.foreign / (x @ masses)))
    return 2.0 * (x * _above(domestic, masses) - _above(foreign, masses)) * np.gradient(x) / x**2


def _above(terms: Array, masses: Array) -> Array:
    """Return the sum above each node of terms that add up to 0, from the nearer end."""
    from_below = 0.5 * terms - terms.cumsum()
    from_above = terms[::-1].cumsum()[::-1] - 0.5 * terms
    return np.where(masses.cumsum() < 0.5, from_below, from_above)
