"""The family of smooth local volatilities that quotes are fitted with.

In each period between expiries, the log of the volatility is a cubic spline in the angle
asinh(log of moneyness / deviation). It turns flat a little beyond the quotes.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing.calibration.leverage.smiles import Smiles

_MOST_PERIODS = 48  # with more expiries, neighbours share one
_MOST_PARAMETERS = 1000  # in all; a step of the search costs their cube
_FEWEST_KNOTS, _MOST_KNOTS = 10, 40
_KNOTS_PER_QUOTE = 1.5
_LEAST_ANGLE, _MOST_ANGLE = 1.0, 3.0  # that knots reach either way, before the margin
_MARGIN = 0.4

# The sizes that a market's log volatility is expected to have. Their squares divide the penalties.
_BEND = 0.6  # of the second derivative in the angle
_SLOPE, _OUTER_SLOPE = 1.0, 0.3  # of the first, and of that in the margins
_CHANGE_OF_SHAPE, _CHANGE_OF_LEVEL = 0.3, 0.5  # as the expiry grows by a factor of e
_SHORTEST_CHANGE = 0.05  # of the expiry's log, so that near expiries may still differ
_COMPARED = np.linspace(-1.5, 1.5, 13)  # the angles at which neighbouring periods are

_CUBIC_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6.0


class Period(NamedTuple):
    """A span of time with one local volatility.

    Attributes
    ----------
    dates
        The positions of its expiries, of which the last ends it.
    knots
        Equally spaced angles, with a parameter each.
    own
        The positions of those parameters.
    """

    dates: range
    deviation: float
    knots: Array
    own: slice

    def basis(self, logs: Array) -> Array:
        """Return each parameter's weight at some logs of moneyness, (point, parameter)."""
        return self.basis_at(np.arcsinh(logs / self.deviation))

    def basis_at(self, angles: Array) -> Array:
        """The same at some angles."""
        count, (columns, weights) = len(self.knots), self._stencils(angles)
        basis = np.zeros((len(angles), count))
        np.add.at(basis, (np.arange(len(angles))[:, None], columns), weights)
        return basis

    def spline(self, parameters: Array, logs: Array) -> Array:
        """Return the log of the volatility at logs of moneyness of any shape."""
        columns, weights = self._stencils(np.arcsinh(logs.ravel() / self.deviation))
        return np.einsum("ij,ij->i", parameters[columns], weights).reshape(logs.shape)

    def _stencils(self, angles: Array) -> tuple[Indices, Array]:
        """Return four parameters and their weights; those at the ends stand for all beyond."""
        count = len(self.knots)
        places = ((angles - self.knots[0]) / (self.knots[1] - self.knots[0])).clip(-1.0, count)
        cells = np.floor(places)
        weights = np.vander(places - cells, 4, increasing=True) @ _CUBIC_B_SPLINE
        return (cells.astype(np.intp)[:, None] + np.arange(-1, 3)).clip(0, count - 1), weights


def periods_for(smiles: Smiles) -> list[Period]:
    """Return periods that cover the expiries, with knots as close as the quotes."""
    count = min(len(smiles.expiries), _MOST_PERIODS)
    most_knots = min(_MOST_KNOTS, _MOST_PARAMETERS // count)
    periods: list[Period] = []
    for dates in np.array_split(np.arange(len(smiles.expiries)), count):
        deviation = float(smiles.deviations[dates[-1]])
        logs = np.concatenate([smiles.logs[smiles.members[date]] for date in dates])
        angles = np.arcsinh(logs / deviation).clip(-_MOST_ANGLE, _MOST_ANGLE)
        low, high = min(angles.min(), -_LEAST_ANGLE), max(angles.max(), _LEAST_ANGLE)
        low, high = low - _MARGIN, high + _MARGIN
        quotes_per_angle = (len(angles) - 1) / len(dates) / max(np.ptp(angles), _MARGIN)
        wanted = math.ceil(_KNOTS_PER_QUOTE * quotes_per_angle * (high - low))
        knots = np.linspace(low, high, min(max(wanted, _FEWEST_KNOTS), most_knots))
        first = periods[-1].own.stop if periods else 0
        own = slice(first, first + len(knots))
        periods.append(Period(range(dates[0], dates[-1] + 1), deviation, knots, own))
    return periods


def roughness(periods: list[Period], expiries: Array) -> Array:
    """Return the matrix of a quadratic penalty on bends, on slopes and on changes with time."""
    matrix = np.zeros((periods[-1].own.stop,) * 2)
    for period in periods:
        spacing = period.knots[1] - period.knots[0]
        slopes = np.diff(np.eye(len(period.knots)), axis=0) / spacing
        bends = np.diff(slopes, axis=0) / spacing
        middles = period.knots[:-1] + 0.5 * spacing
        from_an_end = np.minimum(middles - period.knots[0], period.knots[-1] - middles)
        slopes /= np.where(from_an_end < _MARGIN, _OUTER_SLOPE, _SLOPE)[:, None]
        penalty = bends.T @ bends / _BEND**2 + slopes.T @ slopes
        matrix[period.own, period.own] = spacing * penalty
    for before, after in pairwise(periods):
        change = np.hstack([-before.basis_at(_COMPARED), after.basis_at(_COMPARED)])
        level = change.mean(axis=0)
        of_shape = (change - level).T @ (change - level) / len(_COMPARED) / _CHANGE_OF_SHAPE**2
        elapsed = math.log(expiries[after.dates[-1]] / expiries[before.dates[-1]])
        both = slice(before.own.start, after.own.stop)
        penalty = of_shape + np.outer(level, level) / _CHANGE_OF_LEVEL**2
        matrix[both, both] += penalty / max(elapsed, _SHORTEST_CHANGE)
    return matrix


def first_guess(periods: list[Period], smiles: Smiles) -> Array:
    """Return parameters with each period's forward vol at the money, and the shape of its smile."""
    ends = [period.dates[-1] for period in periods]
    variances = np.diff(smiles.deviations[ends] ** 2, prepend=0.0)
    forward_vols = np.sqrt(variances / np.diff(smiles.expiries[ends], prepend=0.0))
    shares = (forward_vols / smiles.at_the_money[ends]).clip(0.5, 2.0)
    vols = [
        share * smiles.interpolated(end, period.deviation * np.sinh(period.knots))
        for period, end, share in zip(periods, ends, shares, strict=True)
    ]
    return np.log(np.concatenate(vols))
