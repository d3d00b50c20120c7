"""Entries netted by what they are a multiple of, so that each bond is valued only once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices, Mask
from qpricing._core.times import distinct_times, is_after
from qpricing._kernels.simulation import revaluation as kernel
from qpricing._numerics.scheme import Combination
from qpricing.counterparty.entries import Entries, Known, Running
from qpricing.counterparty.shares import ByEntries, ByRows
from qpricing.counterparty.stage import NOTHING, Needs, Revalue, Scene, Stage, States, Worth
from qpricing.products.paths import Observables

_NODES = 64  # of one factor; cubics between them miss a thirty-year bond by about 1e-6

Gates: TypeAlias = Callable[[Indices], Mask]
"""Tells on which paths some groups are held, (group, path)."""


class _Growths(NamedTuple):
    """Distinct running terms; ``Running`` says what each field means."""

    pay: Array
    fixing: Array
    start: Array
    end: Array
    banked: Mask

    def take(self, some: Indices) -> _Growths:
        return _Growths._make(column[some] for column in self)


class _Page(NamedTuple):
    """The groups and the terms that count at one time, and the weights, each (group, term)."""

    groups: Indices
    bonds: Indices
    growths: Indices
    on_bonds: Array
    on_growths: Array


class _Values(NamedTuple):
    """A page's terms on a chunk of paths."""

    bonds: Array
    states: States
    growths: Array

    def of_groups(self, page: _Page) -> Array:
        values = self.states.spread(kernel.combined(page.on_bonds, self.bonds))
        if len(self.growths):
            values += kernel.combined(page.on_growths, self.growths)
        return values

    def shares(self, unit: Array | None, weights: Array) -> Array:
        weights = weights if unit is None else weights * unit
        of_bonds = kernel.weighted_sums(self.bonds, self.states.gather(weights))
        return np.concatenate([of_bonds, kernel.weighted_sums(self.growths, weights)])


def _distinct_growths(running: Running) -> tuple[_Growths, Indices]:
    columns = running.pay, running.fixing, running.start, running.end
    _, positions = distinct_times(np.concatenate([*columns, [0.0]]))
    key, firsts = running.banked.astype(np.intp), np.empty(0, dtype=np.intp)
    for position in positions[:-1].reshape(len(columns), -1):
        pairs = key * len(positions) + position
        _, firsts, key = np.unique(pairs, return_index=True, return_inverse=True)
    return _Growths(*columns, running.banked).take(firsts), key


def _netted(
    entries: Known | Running, group: Indices, term: Indices, shape: tuple[int, int, int]
) -> tuple[Array, Mask]:
    """Return the total amounts, (time, group, term), and where any entry counts."""
    cells = group * shape[2] + term
    stride, size = prod(shape[1:]), prod(shape[1:]) * (shape[0] + 1)

    def totals(amounts: Array | None) -> Array:
        added = np.bincount(entries.first * stride + cells, amounts, size)
        added -= np.bincount(entries.stop * stride + cells, amounts, size)
        return added[: size - stride].reshape(shape).cumsum(axis=0)

    counts = totals(None) > 0
    return np.where(counts, totals(entries.amount), 0.0), counts


class Ledger:
    """The entries of one currency; with several ``groups`` each is netted apart."""

    def __init__(self, times: Array, entries: Entries, groups: int, foreign: bool = False) -> None:
        known, running = entries
        self.times, self.foreign = times, foreign
        self.maturities, bond = distinct_times(np.append(known.pay, 0.0))
        self.growths, growth = _distinct_growths(running)
        self._terms = bond[:-1], growth

        shape = len(times), groups
        apart = int(groups > 1)
        on_bonds, has_bond = _netted(
            known, apart * known.group, bond[:-1], (*shape, len(self.maturities))
        )
        on_growths, has_growth = _netted(
            running, apart * running.group, growth, (*shape, len(self.growths.pay))
        )

        held = has_bond.any(axis=2) | has_growth.any(axis=2)
        used = [np.asarray(x) for x in (held, has_bond.any(axis=1), has_growth.any(axis=1))]
        self.pages = []
        for date in range(len(times)):
            own, bonds, growths = (mask[date].nonzero()[0] for mask in used)
            weights = on_bonds[date, own].take(bonds, 1), on_growths[date, own].take(growths, 1)
            self.pages.append(_Page(own, bonds, growths, *weights))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_terms"}

    def by_entries(self, entries: Entries) -> ByEntries:
        """Return how the shares of one netted group go to the trades that its entries name."""
        known, running = entries
        offset = len(self.maturities)
        terms = [np.append(page.bonds, offset + page.growths) for page in self.pages]
        columns = (np.append(*pair) for pair in zip(known[:4], running[:4], strict=True))
        return ByEntries(terms, np.append(self._terms[0], offset + self._terms[1]), *columns)

    def by_groups(self, owners: Indices) -> ByRows:
        """Return how the shares of gated groups go to their trades."""
        return ByRows([owners[page.groups] for page in self.pages])

    @property
    def needs(self) -> Needs:
        pay, fixing, start, end, banked = self.growths
        dates = np.append(fixing, end[banked & ~is_after(end, self.times[-1])])
        rows = max(len(page.groups) + len(page.growths) for page in self.pages)
        bonds = max(len(page.bonds) for page in self.pages)
        return Needs(dates, np.concatenate([self.maturities, pay, start, end]), rows, bonds)

    def bound(self, stage: Stage) -> Revalue:
        values = self._values(stage)

        def revalue(scene: Scene) -> Iterator[Worth]:
            for date, page in enumerate(self.pages):
                if not len(page.groups):
                    yield NOTHING
                    continue
                terms = values(scene, date)
                unit = scene.spot(stage.columns[date]) if self.foreign else None
                total = terms.of_groups(page)[0]
                yield Worth(total if unit is None else total * unit, partial(terms.shares, unit))

        return revalue

    def gated(self, stage: Stage) -> Callable[[Scene, Gates], Iterator[Worth]]:
        """Like ``bound``, for groups that are held on some paths alone."""
        values = self._values(stage)

        def revalue(scene: Scene, gates: Gates) -> Iterator[Worth]:
            for date, page in enumerate(self.pages):
                if len(page.groups):
                    yield of_rows(values(scene, date).of_groups(page) * gates(page.groups))
                else:
                    yield NOTHING

        return revalue

    def _values(self, stage: Stage) -> Callable[[Scene, int], _Values]:
        market = stage.markets[self.foreign]
        bonds = stage.bonds(market, stage.columns, [self.maturities[p.bonds] for p in self.pages])
        growths = _growth_values(stage, market, self.growths, [p.growths for p in self.pages])

        def values(scene: Scene, date: int) -> _Values:
            return _Values(*scene.in_states(bonds[date], _NODES), growths(scene, date))

        return values


def of_rows(rows: Array) -> Worth:
    """Return the worth of rows of values on the paths, each of which has one owner."""
    return Worth(rows.sum(axis=0), partial(kernel.weighted_sums, rows))


def _growth_values(
    stage: Stage, market: Observables, distinct: _Growths, chosen: Sequence[Indices]
) -> Callable[[Scene, int], Array]:
    """Return the function that values each time's running terms, (term, path)."""
    edges = np.cumsum([0, *map(len, chosen)]).tolist()
    pay, fixing, start, end, banked = distinct.take(np.concatenate(chosen))
    now, times = stage.columns.repeat(np.diff(edges)), stage.times.repeat(np.diff(edges))
    fixed, dates = stage.columns_of(fixing), stage.scheme.dates

    # The bank account runs from one column to another, which is the same for a rate that is fixed.
    is_accruing = banked & is_after(end, times)
    until = np.where(banked, stage.columns_of(np.minimum(end, times)), fixed)
    pay = np.maximum(np.where(is_accruing, 0.0, pay), dates[now])
    start, end = (np.maximum(np.where(banked, 0.0, t), dates[fixed]) for t in (start, end))

    def log_discount(columns: Indices) -> Combination:
        marks = stage.scheme.marks[columns]
        return {row: w[marks] if np.ndim(w) else w for row, w in market.log_discount.items()}

    terms: list[tuple[Floats, Combination, Indices]] = [
        (np.where(banked, 1.0, 0.0), log_discount(fixed), fixed),
        (np.where(banked, -1.0, 0.0), log_discount(until), until),
    ]
    if market.log_bonds is not None and len(pay):
        long, short = market.log_bonds(fixed, start), market.log_bonds(fixed, end)
        growth = {row: long[row] - short[row] for row in long}
        terms += [(1.0, growth, fixed), (1.0, market.log_bonds(now, pay), now)]
    logs = stage.exponentials(*terms)

    others = []
    if market.log_bonds is None:
        pairs = stage.bonds(market, fixed, list(np.column_stack([start, end])))
        others = list(zip(pairs, stage.bonds(market, now, list(pay[:, None])), strict=True))

    def values(scene: Scene, date: int) -> Array:
        own = slice(*edges[date : date + 2])
        found = kernel.exponentials(scene.record.values, *logs.part(own))
        for row, (pair, bond) in zip(found, others[own], strict=False):
            row *= np.divide(*scene.on_paths(pair)) * scene.on_paths(bond)[0]
        return found

    return values
