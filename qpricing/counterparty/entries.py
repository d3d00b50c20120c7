"""Linear trades as entries, each of which counts from one time until another.

A group is a trade, or one of the swaps that an option may turn into.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices, Mask
from qpricing._core.times import count_before
from qpricing.products.curves import DiscountCurve
from qpricing.products.legs import Legs


class Known(NamedTuple):
    """Worth ``amount`` times the bond due at ``pay``, at the exposure times ``first:stop``."""

    group: Indices
    first: Indices
    stop: Indices
    amount: Array
    pay: Array


class Running(NamedTuple):
    """Likewise, times a growth that the path has set.

    That is P(fixing, start) / P(fixing, end). If ``banked`` it is the bank account's growth from
    start to end; until the end it is the growth so far, and there is no bond.
    """

    group: Indices
    first: Indices
    stop: Indices
    amount: Array
    pay: Array
    fixing: Array
    start: Array
    end: Array
    banked: Mask


class Entries(NamedTuple):
    """Those of one currency."""

    known: Known
    running: Running

    def in_runs(self, count: int) -> Iterator[tuple[int, Entries]]:
        """Yield so many groups at a time, numbered afresh, after the number of the first."""
        known, running = self
        firsts = np.arange(0, np.append(known.group, running.group).max(initial=-1) + 1, count)
        rows = []
        for group in (known.group, running.group):
            order = group.argsort(kind="stable")
            rows.append(np.split(order, group[order].searchsorted(firsts[1:])))

        for first, of_known, of_running in zip(firsts.tolist(), *rows, strict=False):
            some = Known._make(column[of_known] for column in known)
            others = Running._make(column[of_running] for column in running)
            some, others = (
                some._replace(group=some.group - first),
                others._replace(group=others.group - first),
            )
            yield first, Entries(some, others)

    def regrouped(self, groups: Indices) -> Entries:
        """Return them with a new number for each group."""
        known, running = self
        return Entries(
            known._replace(group=groups[known.group]), running._replace(group=groups[running.group])
        )


_NO_INDEX, _NO_TIME = np.empty(0, dtype=np.intp), np.empty(0)
_NO_KNOWN = Known(_NO_INDEX, _NO_INDEX, _NO_INDEX, _NO_TIME, _NO_TIME)
_NONE = Entries(_NO_KNOWN, Running(*_NO_KNOWN, _NO_TIME, _NO_TIME, _NO_TIME, np.empty(0, bool)))


def together(parts: Iterable[Entries]) -> Entries:
    """Return all of them."""
    known, running = zip(_NONE, *parts, strict=True)
    return Entries(
        Known._make(map(np.concatenate, zip(*known, strict=True))),
        Running._make(map(np.concatenate, zip(*running, strict=True))),
    )


def _counting(
    times: Array, group: Indices, since: Floats, until: Array, *terms: Array
) -> list[Array]:
    """Return the columns of the entries that count at some time, the first of terms the amount."""
    first, stop = np.broadcast_arrays(count_before(times, since), count_before(times, until))
    counts = (first < stop) & (terms[0] != 0.0)
    return [column[counts] for column in (group, first, stop, *terms)]


def payments(
    times: Array,
    group: Indices,
    pay: Array,
    amount: Array,
    since: Floats = 0.0,
    until: Array | None = None,
) -> Entries:
    """Return known amounts, which by default count from today until they are paid."""
    columns = _counting(times, group, since, pay if until is None else until, amount, pay)
    return _NONE._replace(known=Known._make(columns))


def floating_legs(
    times: Array,
    legs: Legs,
    curves: tuple[DiscountCurve, DiscountCurve],
    principal: Array,
    since: Floats = 0.0,
) -> Entries:
    """Return the floating interest on each swap's principal, given the two curves.

    Until its rate is set a period is two bonds, and from then on it is what the path has set.
    """
    leg, (discounting, projecting) = legs.floating, curves
    long, short = legs.floating_bonds(legs.discounts(discounting), projecting)
    start, end, pay = (legs.times[position] for position in (leg.start, leg.end, leg.pay))
    group, size = leg.swap, principal[leg.swap]
    since = np.broadcast_to(since, legs.size)[group]

    is_known = leg.start == leg.end
    opens = np.where(is_known, pay, start if legs.overnight else np.maximum(leg.fixing, 0.0))
    closes = np.where(is_known | legs.overnight, end, opens)

    def running(since: Array, until: Array, amount: Array) -> Entries:
        banked = np.full(len(group), legs.overnight)
        columns = _counting(times, group, since, until, amount, pay, opens, start, end, banked)
        return _NONE._replace(running=Running._make(columns))

    opened, closed = np.maximum(opens, since), np.maximum(closes, since)
    return together((
        payments(times, group, start, size * long, since, opens),
        payments(times, group, end, -size * short, since, closes),
        running(opened, closes, size * long),
        running(closed, pay, size * long / short),
        payments(times, group, pay, -size, closed),
    ))  # fmt: skip


def swaps(
    times: Array,
    legs: Legs,
    curves: tuple[DiscountCurve, DiscountCurve],
    size: Array,
    rate: Array,
    spread: Floats = 0.0,
    since: Floats = 0.0,
) -> Entries:
    """Return swaps that pay a fixed rate on their ``size``, each from its own time on."""
    since = np.broadcast_to(since, legs.size)
    parts = [floating_legs(times, legs, curves, size, since)]
    for leg, interest in ((legs.fixed, -size * rate), (legs.floating, size * spread)):
        amounts = interest[leg.swap] * leg.accrual
        parts.append(payments(times, leg.swap, legs.times[leg.pay], amounts, since[leg.swap]))
    return together(parts)
