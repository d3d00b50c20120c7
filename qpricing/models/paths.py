"""Simulated paths, as users and payoffs see them."""

from __future__ import annotations

from enum import Enum

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.checks import TIME
from qpricing._core.spec import derived
from qpricing._core.times import count_before, is_after
from qpricing.models.scheme import Dynamics, Record


class Paths:
    """Paths under the domestic risk-neutral measure; every array is (path, time).

    With antithetic sampling, paths 2i and 2i + 1 are twins.

    Attributes
    ----------
    times : ndarray
        The times of the columns.
    """

    def __init__(self, dynamics: Dynamics, record: Record) -> None:
        self._dynamics, self._record = dynamics, record
        self.times = record.scheme.dates

    def __len__(self) -> int:
        return self._record.shape[1]

    def __repr__(self) -> str:
        return f"<Paths: {len(self):,} paths at {len(self.times):,} times>"

    @derived
    def spot(self) -> Array:
        """The stock or the exchange rate."""
        if self._dynamics.log_spot is None:
            raise AttributeError("a rates model has no spot")
        return np.exp(self._record.read(self._dynamics.log_spot)).T

    @derived
    def variance(self) -> Array:
        """The instantaneous variance of the asset, or a rates model's stochastic variance."""
        if self._dynamics.variance is None:
            raise AttributeError("this model has no variance")
        return self._dynamics.variance(self._record).T

    @derived
    def short_rate(self) -> Array:
        """The domestic short rate."""
        return self._dynamics.short_rate(self._record).T

    @derived
    def discount(self) -> Array:
        """One over the domestic bank account: multiply a payment by it to value it today."""
        return np.exp(self._record.read(self._dynamics.log_discount)).T

    def bond(self, maturity: float) -> Array:
        """Return the zero-coupon bond that pays 1 at ``maturity``; it is 1 from then on."""
        due = np.array([TIME("maturity", maturity)])
        column = self._index(due)[0]
        if column < len(self.times) and not is_after(self.times[column], due[0]):
            due[0] = self.times[column]
        prices = np.ones(self._record.shape)
        for date in np.flatnonzero(self.times < due).tolist():
            prices[date] = self._bonds(date, due)[0]
        return prices.T

    def _index(self, times: Array) -> Indices:
        """Return the columns of some of the recorded times."""
        return count_before(self.times, times)

    def _bonds(self, date: int, maturities: Array) -> Array:
        """Return bonds, (maturity, path), at the date of that index."""
        return self._dynamics.bond(self._record, date, maturities)

    def __getitem__(self, name: str) -> Array:
        """Return a quantity that only some models have, such as ``"foreign_discount"``."""
        if isinstance(name, Enum):
            name = name.value
        if not isinstance(name, str):
            raise TypeError("Paths is not an array; index one of its own, as in paths.spot[:, -1]")
        if name not in self._dynamics.others:
            raise KeyError(f"this model's paths offer {list(self._dynamics.others)}, not {name!r}")
        return self._dynamics.others[name](self._record).T
