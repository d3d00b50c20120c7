"""From the sums that the paths leave at each time to each trade's share of the exposure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Indices


class ByRows(NamedTuple):
    """At each time, each sum belongs to one trade."""

    owners: Sequence[Indices]

    @property
    def counts(self) -> list[int]:
        """Of the sums at each time."""
        return list(map(len, self.owners))

    def allocated(self, sums: Array, trades: int) -> Array:
        """Return each trade's total, given all the times' sums end to end."""
        return np.bincount(np.concatenate(self.owners), sums, trades).astype(float)


class ByEntries(NamedTuple):
    """At each time, each sum is of one of the ``terms``; entries say who holds how much of it."""

    terms: Sequence[Indices]
    term: Indices
    owner: Indices
    first: Indices
    stop: Indices
    amount: Array

    @property
    def counts(self) -> list[int]:
        """Of the sums at each time."""
        return list(map(len, self.terms))

    def allocated(self, sums: Array, trades: int) -> Array:
        """Return each trade's total, given all the times' sums end to end."""
        so_far = np.zeros((len(self.terms) + 1, self.term.max(initial=0) + 1))
        so_far[np.arange(1, len(so_far)).repeat(self.counts), np.concatenate(self.terms)] = sums
        so_far = so_far.cumsum(axis=0)
        held = so_far[self.stop, self.term] - so_far[self.first, self.term]
        return np.bincount(self.owner, self.amount * held, trades).astype(float)


Allocation: TypeAlias = ByRows | ByEntries


class Shares(NamedTuple):
    """The means of all the sums, which run time by time and then allocation by allocation."""

    allocations: Sequence[Allocation]
    means: Array
    trades: int

    def weighted(self, by_time: Array) -> Array:
        """Return each trade's share of the positive exposure, weighted over the times."""
        counts = np.array([allocation.counts for allocation in self.allocations], dtype=np.intp)
        counts = counts.reshape(-1, len(by_time)).T
        time, whose = (index.ravel().repeat(counts.ravel()) for index in np.indices(counts.shape))
        weighted = (self.means * by_time[time])[whose.argsort(kind="stable")]

        total = np.zeros(self.trades)
        parts = np.split(weighted, counts.sum(axis=0).cumsum())
        for allocation, sums in zip(self.allocations, parts, strict=False):
            total += allocation.allocated(sums, self.trades)
        return total
