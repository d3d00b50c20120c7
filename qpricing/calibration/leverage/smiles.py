"""Quotes of Europeans without their curves: Black vols by expiry and by strike over forward."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.times import distinct_times
from qpricing._kernels.options import formulas, implied
from qpricing._numerics.floors import SMALL
from qpricing._vols.terms import NEAR_CEILING

_FAR, _FAR_POWER = 4.5, 8  # the deviations from which quotes count less, and how fast


class Smiles:
    """Some quotes, in any order. A time value is undiscounted, and per unit of forward.

    Attributes
    ----------
    expiries
        The distinct ones, in order.
    dates, moneyness, vols, weights
        For each quote: the position of its expiry, its strike over its forward, and the rest.
    members
        For each expiry its quotes, by increasing strike.
    at_the_money
        For each expiry the vol at the forward, or the nearest to it.
    deviations
        For each expiry about that of the asset's log; they never fall.
    nearness
        For each quote: 1 near the money, and falling to 0 where a grid's vols are poor.
    """

    def __init__(self, expiries: Array, moneyness: Array, vols: Array, weights: Array) -> None:
        self.expiries, self.dates = distinct_times(expiries)
        self.moneyness, self.vols, self.weights = moneyness, vols, weights
        self.logs = np.log(moneyness)
        self.signs = np.where(moneyness >= 1.0, 1.0, -1.0)
        self._times, self._ones = self.expiries[self.dates], np.ones(len(vols))
        order = np.lexsort((moneyness, self.dates))
        self.members: list[Indices] = np.split(
            order, np.flatnonzero(np.diff(self.dates[order])) + 1
        )
        self.at_the_money = np.array(
            [self.interpolated(date, np.zeros(1))[0] for date in range(len(self.expiries))]
        )
        self.deviations = np.maximum.accumulate(self.at_the_money * np.sqrt(self.expiries))
        distances = abs(self.logs) / (vols * np.sqrt(self._times))
        self.nearness = 1.0 / (1.0 + (distances / _FAR) ** _FAR_POWER) ** 2

    def with_vols(self, vols: Array) -> Smiles:
        """Return the same quotes at other vols."""
        return Smiles(self._times, self.moneyness, vols, self.weights)

    def interpolated(self, date: int, logs: Array) -> Array:
        """Return rough vols at an expiry, and at some logs of moneyness."""
        own = self.members[date]
        return np.interp(logs, self.logs[own], self.vols[own])

    @property
    def time_values(self) -> Array:
        """Those of the quotes."""
        deviations = self.vols * np.sqrt(self._times)
        return formulas.prices("black", self._ones, self.moneyness, deviations, self.signs)

    def implied(self, time_values: Array) -> Array:
        """Return the vols of these time values, or the nearest that exist."""
        possible = time_values.clip(SMALL, NEAR_CEILING * np.minimum(self.moneyness, 1.0))
        vols = np.empty(len(possible))
        terms = self._ones, self.moneyness, self._times, self.signs, self._ones
        implied.implied_vols(False, vols, possible, *terms)
        return vols

    def vegas(self, vols: Array) -> Array:
        """Return the derivatives of the time values in the vols."""
        deviations = vols * np.sqrt(self._times)
        d = 0.5 * deviations - self.logs / deviations
        return np.sqrt(self._times / (2.0 * np.pi)) * np.exp(-0.5 * d * d)
