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
_BEND, _SLOPE = 0.6, 0.6
_FEW = 10.0  # samples at a node; the log of a mean of fewer is biased
_RARE = 1e-3  # of a relative variance; less is a grid's error in a far tail
_ALIKE = 2.0  # the log of two densities' ratio, beyond which one of them is such an error


class Marginal(NamedTuple):
    """Sums over the states at some nodes.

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
    width
        Means are smoothed in the angle asinh(log / width).
    """

    logs: Array
    masses: Array
    variances: Array
    domestic: Array
    foreign: Array
    samples: float
    width: float


class Conditional:
    """The smoothed means of a Marginal, as functions of the log of the moneyness.

    ``densities`` are the market's K^2 p(K) at its nodes, or None if rates are fixed. The model's
    own would not do: they follow the leverage at once, and would make it oscillate.
    """

    def __init__(self, marginal: Marginal, densities: Array | None) -> None:
        logs, masses, variances, _, _, samples, width = marginal
        is_seen = (samples * masses > _FEW) & (variances > _RARE * masses)
        is_seen[[0, -1]] = False  # they hold all that lies beyond
        means = np.zeros((2, len(logs)))
        if densities is not None:
            own = masses * np.exp(2.0 * logs) / np.gradient(np.exp(logs))
            is_seen &= abs(np.log(np.maximum(own, SMALL) / densities)) < _ALIKE
            means[1] = is_seen * 2.0 * _rate_flows(marginal) / densities
        means[0, is_seen] = np.log(variances[is_seen] / masses[is_seen])
        angles = np.arcsinh(logs / width)
        weights = samples * masses * is_seen + SMALL
        rows = smoothed(angles, means, weights, _SLOPE**-2, _BEND**-2)
        self._surface = Surface(marginal.logs, rows)

    def at(self, logs: Array) -> Array:
        """Return two rows: the log of the relative mean of v, and the rates' share."""
        rows = np.array([logs, logs])
        self._surface.read(np.arange(len(rows)), rows)
        return rows


def _rate_flows(marginal: Marginal) -> Array:
    """Return E[(K y_domestic - S y_foreign) 1(S > K)] at each node.

    The means of y_domestic and of S y_foreign are 0, which removes the constants and some noise.
    """
    x, masses = np.exp(marginal.logs), marginal.masses
    domestic = marginal.domestic - masses * (marginal.domestic.sum() / masses.sum())
    foreign = x * (marginal.foreign - masses * (x @ marginal.foreign / (x @ masses)))
    return x * _above(domestic, masses) - _above(foreign, masses)


def _above(terms: Array, masses: Array) -> Array:
    """Return the sum above each node of terms that add up to 0, from the nearer end."""
    from_below = 0.5 * terms - terms.cumsum()
    from_above = terms[::-1].cumsum()[::-1] - 0.5 * terms
    return np.where(masses.cumsum() < 0.5, from_below, from_above)
