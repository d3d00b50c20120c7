"""Regular schedules of payments, with or without one short period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.checks import Broadcast, Real
from qpricing._core.limits import MAX_CASH_FLOWS, MAX_FREQUENCY, refuse_above
from qpricing._core.times import count_periods, is_after
from qpricing._kernels.bonds import schedules as kernel

FREQUENCY = Broadcast(Real(0.0, MAX_FREQUENCY, strict=True))


def period_edges(count: int, frequency: float) -> Array:
    """Return the years from a schedule's start to the ends of so many whole periods, 0 first."""
    return np.arange(count + 1) / frequency


def require_periods(name: str, length: Array, frequency: Array) -> None:
    """Refuse swaps that have no length, or too many periods."""
    least, most = kernel.extremes(length, frequency)
    if not is_after(least, 0.0):
        raise ValueError(f"{name} must be above 0, got {least:g}")
    refuse_above(f"the number of payments, {name} times frequency,", most, MAX_CASH_FLOWS)


def require_whole_periods(name: str, length: Array, frequency: Array) -> None:
    """Refuse swaps whose lengths do not hold a whole number of periods, or hold too many."""
    odd, most = kernel.check_periods(length, frequency)
    if odd >= 0:
        raise ValueError(
            f"{name} must be a whole number of periods, 1 or more, got {length[odd]:g} years with "
            f"frequency={frequency[odd]:g} payments a year"
        )
    if most > MAX_CASH_FLOWS:
        refuse_above(f"the number of payments, {name} times frequency,", most, MAX_CASH_FLOWS)


class Schedule(NamedTuple):
    """The premium periods of some swaps; those of one frequency share their whole periods.

    Attributes
    ----------
    starts, ends
        Of each period: first the whole ones, and then the last one of each swap.
    first, last
        For each swap, the range of whole periods that come before its last.
    """

    starts: Array
    ends: Array
    first: Indices
    last: Indices

    @classmethod
    def of(cls, maturities: Array, frequencies: Array) -> Schedule:
        """Lay periods out from today, so that a stub comes last."""
        whole = count_periods(maturities, frequencies).astype(np.intp) - 1
        first = np.empty_like(whole)
        starts: list[Array] = []
        ends: list[Array] = []
        for frequency in np.unique(frequencies):
            own = frequencies == frequency
            first[own] = sum(map(len, ends))
            dates = period_edges(whole[own].max(), frequency)
            starts.append(dates[:-1])
            ends.append(dates[1:])
        starts.append(whole / frequencies)
        return cls(np.hstack(starts), np.hstack([*ends, maturities]), first, first + whole)

    def total(self, amounts: Array) -> Array:
        """Sum amounts, which have the periods along their last axis, for each swap."""
        before = amounts.cumsum(axis=-1) - amounts
        return before[..., self.last] - before[..., self.first] + amounts[..., -len(self.last) :]
