"""How a model describes its simulation: rows of numbers per path, and updates at each step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Indices, Values
from qpricing._core.pool import Pool
from qpricing._kernels.simulation import paths as kernel
from qpricing._numerics.floors import TINY

if TYPE_CHECKING:
    from qpricing._numerics.sobol import Outline

Combination: TypeAlias = Mapping[int, Values]
"""A linear combination of rows: each weight is a number, or an array along the time grid."""

Key: TypeAlias = NDArray[np.uint64]
"""The four words from which every block's random stream derives."""

ONE = 0
"""The row that holds the constant 1, through which a combination gets its offset."""

_DATE_WORK = 4  # recording a row at a date and reading it back, in steps of one row
_TASK_WORK = 2**23  # some milliseconds, which is worth handing to a thread
_LEAST_PIVOT = 1e-12  # a driver with less variance of its own has only rounding left


def combine(*terms: tuple[Values, Combination]) -> dict[int, Values]:
    """Return the sum of (factor, combination) terms."""
    total: dict[int, Values] = {}
    for factor, combination in terms:
        for row, weight in combination.items():
            total[row] = total.get(row, 0.0) + factor * weight
    return total


def at_step_ends(combination: Combination) -> Combination:
    """Turn weights for each time of the grid into those for each step, as it ends."""
    return {row: w[1:] if np.ndim(w) else w for row, w in combination.items()}


class Scheme:
    """A simulation under construction.

    Attributes
    ----------
    grid : ndarray
        The times, from 0.
    steps : ndarray
        The length of each step.
    dates : ndarray
        The times at which the kept rows are recorded; they are ``grid[marks]``.
    euler : bool
        Whether the user asked for Euler steps.
    at_dates_only : bool
        Set before the model is added, if no update will follow the model's and the normals are
        random. The model may then leave a row unfinished between the dates.
    """

    def __init__(self, grid: Array, marks: Indices, euler: bool) -> None:
        self.grid, self.marks, self.euler = grid, marks, euler
        self.at_dates_only = False
        self.steps = np.diff(grid)
        self.dates = grid[marks]
        self.kept: dict[int, int] = {}  # row -> its position in a record
        self._initial = [1.0]
        self._normals: dict[int, int] = {}  # row -> the step from which it is no longer drawn
        self._minor: set[int] = set()
        self._at_dates: set[int] = set()
        self._updates: list[kernel.Update] = []
        self._outlines: dict[int, Outline | None] = {}  # by the points of a scramble

    @property
    def middles(self) -> Array:
        """The middle of each step, at which a coefficient that jumps on the grid is read."""
        return self.grid[:-1] + 0.5 * self.steps

    def rows(self, *initial: float) -> list[int]:
        """Allocate consecutive rows with these starting values."""
        self._initial.extend(initial)
        return list(range(len(self._initial) - len(initial), len(self._initial)))

    def normal(self, minor: bool = False) -> int:
        """Allocate a row of independent standard normals, redrawn before every step.

        A ``minor`` one only adds detail within a step, so Sobol points are not spent on it.
        """
        (row,) = self.rows(0.0)
        if minor:
            self._minor.add(row)
        self.draw_until(row, len(self.steps))
        return row

    def with_same_normals(self) -> Scheme:
        """Return a view whose ``normal`` hands out the rows of normals so far again, in order.

        All else that is added to the view is added to this scheme. So a second model that asks
        for its normals in the order of the first is simulated beside it, on the same numbers.
        """
        return _SameNormals(self, list(self._normals))

    def at_every_step(self) -> Scheme:
        """Return a view that records its kept rows at every time of the grid."""
        view = copy(self)
        view.marks, view.dates = np.arange(len(self.grid)), self.grid
        return view

    def draw_until(self, row: int, step: int) -> None:
        """Say from which step on nothing reads a row of normals."""
        self._normals[row] = step

    def draw_at_dates(self, row: int) -> None:
        """Say that only the steps that end at a date read a row of normals."""
        self._at_dates.add(row)

    def is_normal(self, row: int) -> bool:
        """Tell whether a row holds fresh normals."""
        return row in self._normals

    def keep(self, *rows: int) -> None:
        """Have these rows recorded at every date."""
        for row in rows:
            if row != ONE:
                self.kept.setdefault(row, len(self.kept))

    def add(self, update: kernel.Update) -> None:
        """Append an update; at each step they run in the order in which they were added."""
        self._updates.append(update)

    def assign(self, targets: Mapping[int, Combination]) -> None:
        """Append an update that sets rows, all at once, to combinations weighted per step."""
        if not targets:
            return
        inputs = sorted({row for combination in targets.values() for row in combination})
        varies = any(np.ndim(w) for c in targets.values() for w in c.values())
        matrix = np.zeros((len(self.steps) if varies else 1, len(targets), len(inputs)))
        column = {row: j for j, row in enumerate(inputs)}
        for i, combination in enumerate(targets.values()):
            for row, weight in combination.items():
                matrix[:, i, column[row]] = weight
        outputs = list(targets)
        # A result may go straight to its row unless a later one still reads the old value.
        scratch = []
        for i, row in enumerate(outputs):
            read_later = row in column and matrix[:, i + 1 :, column[row]].any()
            scratch.append(self.rows(0.0)[0] if read_later else row)
        self.add(kernel.Linear(inputs, outputs, scratch, matrix))

    def materialise(self, combination: Combination) -> int:
        """Return a row that holds a combination from this point of each step on."""
        if len(combination) == 1:
            ((row, weight),) = combination.items()
            if np.all(weight == 1.0):
                return row
        (row,) = self.rows(0.0)
        self.assign({row: combination})
        return row

    def sum_normals(self, ends: Indices) -> list[int]:
        """Keep a row for each row of normals so far: its sum over a period, as a standard normal.

        The periods end after these increasing counts of steps. A sum of no normals is 0.
        """
        from qpricing._kernels.simulation.branching import SumNormals  # few jobs need it

        steps = np.arange(len(self.steps))
        period = ends.searchsorted(steps, side="right")
        variances = self.steps[:, None] * (steps[:, None] < list(self._normals.values()))
        totals = np.zeros((len(ends) + 1, len(self._normals)))
        np.add.at(totals, period, variances)
        weights = np.sqrt(variances / np.maximum(totals[period], TINY))

        rows = self.rows(*[0.0] * len(self._normals))
        if rows:  # it comes first, since an update may overwrite its normals
            goes_on = np.diff(period, prepend=-1) == 0
            self._updates.insert(0, SumNormals(list(self._normals), rows[0], goes_on, weights))
        self.keep(*rows)
        return rows

    def branch(self, ends: Indices, width: int) -> None:
        """After these counts of steps, restart each ``width`` neighbouring paths from the first.

        The first is then an ordinary path, and the others are further draws of each of its periods.
        """
        from qpricing._kernels.simulation.branching import Branch

        states = [row for row in range(len(self._initial)) if not self.is_normal(row)]
        self._updates.insert(0, Branch(states, np.isin(np.arange(len(self.steps)), ends), width))

    @property
    def work(self) -> int:
        """A rough measure of the cost of one path, in steps of one row."""
        stepping = len(self.steps) * len(self._initial)
        recording = _DATE_WORK * len(self.dates) * (len(self.kept) + 1)
        return stepping + recording

    @property
    def row_count(self) -> int:
        """The rows that a path has."""
        return len(self._initial)

    def run(
        self,
        key: Key,
        first: int,
        blocks: int,
        antithetic: bool,
        points: int = 0,
        held: Array | None = None,
        start: int = 0,
        out: Array | None = None,
    ) -> Array:
        """Simulate some blocks of paths and return the record (date, kept row, path).

        With ``points``, each run of so many paths from the very first is a scramble of Sobol's.
        With ``held``, blocks leave their rows there, and resume from them after ``start`` steps.
        The record is written into ``out``, if that is given.
        """
        updates, initial, drawn = self._updates, self._initial, self._normals
        if points and (outline := self._outline(points)):
            updates, initial = [outline.update, *updates], initial + [0.0] * outline.rows
            drawn = drawn | dict.fromkeys(outline.determined, 0)
        return kernel.run(
            tuple(updates),
            np.array(initial),
            np.array(list(drawn), dtype=np.intp),
            np.array(list(self.kept), dtype=np.intp),
            self.marks,
            key,
            first,
            blocks,
            antithetic,
            np.array(list(drawn.values()), dtype=np.intp),
            np.array([row in self._at_dates for row in drawn], dtype=np.uint8),
            held,
            start,
            out,
        )

    def run_on(self, threads: Pool, key: Key, first: int, blocks: int, antithetic: bool) -> Array:
        """Return what ``run`` does, with the blocks shared among a pool's threads."""
        record = np.empty((len(self.marks), len(self.kept), blocks * kernel.BLOCK_SIZE))
        share = max(_TASK_WORK // (kernel.BLOCK_SIZE * self.work), 1)

        def fill(start: int) -> None:
            count = min(share, blocks - start)
            part = record[..., start * kernel.BLOCK_SIZE : (start + count) * kernel.BLOCK_SIZE]
            self.run(key, first + start, count, antithetic, out=part)

        starts = range(0, blocks, share)
        for _ in threads.map(fill, starts, len(starts)):
            pass
        return record

    def _outline(self, points: int) -> Outline | None:
        from qpricing._numerics.sobol import outline  # few jobs need it

        if points not in self._outlines:
            motions = {row: until for row, until in self._normals.items() if row not in self._minor}
            self._outlines[points] = outline(self.grid, motions, points, len(self._initial))
        return self._outlines[points]


class _SameNormals(Scheme):
    """Shares the rows and updates of another scheme, and repeats its normals."""

    def __init__(self, scheme: Scheme, normals: Sequence[int]) -> None:
        vars(self).update(vars(scheme))
        self._unused = iter(normals)

    def normal(self, minor: bool = False) -> int:
        return next(self._unused)


class _Factor(NamedTuple):
    """A row of independent normals, and its column of the Cholesky factor: each driver's load."""

    row: int
    column: Array


class Drivers:
    """Correlated Brownian motions, as combinations of a scheme's independent normals.

    The matrix is factorised in the order in which drivers are first asked for, so the first is
    a row of normals itself, and a driver that is never used costs nothing. A matrix that changes
    with time has the steps along a third axis, and so has every load on a row of normals.
    """

    def __init__(self, scheme: Scheme, correlation: Array) -> None:
        self.scheme, self.correlation = scheme, correlation
        self._factors: dict[int, dict[int, _Factor]] = {}  # by order, then by driver
        self._members = np.arange(len(correlation))

    @property
    def vary(self) -> bool:
        """Whether the correlations change with time."""
        return self.correlation.ndim > 2

    def part(self, members: Sequence[int]) -> Drivers:
        """Return some of the drivers, numbered from 0 and still tied to the others."""
        part = Drivers(self.scheme, self.correlation)
        part._factors, part._members = self._factors, self._members[list(members)]
        return part

    def is_correlated(self, driver: int) -> bool:
        """Tell whether a driver is correlated with any other, in this part or outside it."""
        with_each = self.correlation[self._members[driver]]
        return bool(np.count_nonzero(with_each.any(axis=1) if self.vary else with_each) > 1)

    def own(self, driver: int, order: int = 0) -> int:
        """Return the row of normals that a driver adds to those asked for before it."""
        known = self._factors.setdefault(order, {})
        index = int(self._members[driver])
        if index not in known:
            known[index] = _Factor(self.scheme.normal(order > 0), self._column(index, known))
        return known[index].row

    def _column(self, index: int, known: Mapping[int, _Factor]) -> Array:
        """Return the next column of the Cholesky factor, which is 0 if it adds nothing."""
        column = self.correlation[index].copy()
        for _, earlier in known.values():
            column -= earlier[index] * earlier
        column[list(known)] = 0.0
        if self.vary:
            return column / np.sqrt(np.where(column[index] > _LEAST_PIVOT, column[index], np.inf))
        return column / np.sqrt(column[index]) if column[index] > _LEAST_PIVOT else 0.0 * column

    def loads(self, driver: int, order: int = 0) -> dict[int, Values]:
        """Like ``shock``, for a reader that needs the normals only while they are drawn anyway."""
        self.own(driver, order)
        index = self._members[driver]
        factors = self._factors[order].values()
        if self.vary:
            return {row: column[index] for row, column in factors if column[index].any()}
        return {row: column[index] for row, column in factors if column[index] != 0.0}

    def shock(self, driver: int, order: int = 0) -> Combination:
        """Return a driver's increment over a step divided by the root of the step's length.

        A higher ``order`` gives its integral against that Legendre polynomial over the step,
        scaled likewise to a standard normal; different orders are independent.
        """
        shock = self.loads(driver, order)
        for row in filter(self.scheme.is_normal, shock):
            self.scheme.draw_until(row, len(self.scheme.steps))
        return shock

    def recast(self, members: Sequence[int], drifts: Sequence[Combination]) -> Drivers:
        """Return some drivers, each with a drift a year, as if they were the first asked for.

        Their own normals are then rows that an update fills from this set's.
        """
        chosen = self._members[list(members)]
        fresh = Drivers(self.scheme, self.correlation[np.ix_(chosen, chosen)])
        known = fresh._factors.setdefault(0, {})
        root_steps = np.sqrt(self.scheme.steps)
        for index, (member, drift) in enumerate(zip(members, drifts, strict=True)):
            column = fresh._column(index, known)
            # The drifted shock, less what the earlier drivers explain of it.
            terms = [(1.0, self.shock(member)), (root_steps, drift)]
            terms += [(-earlier[index], {row: 1.0}) for row, earlier in known.values()]
            is_explained = column[index] == 0.0  # then any normal serves
            own = combine((1.0 / np.where(is_explained, np.inf, column[index]), combine(*terms)))
            if is_explained.any():
                spare = {self.scheme.normal(): 1.0 * is_explained}
                own = spare if is_explained.all() else own | spare
            known[index] = _Factor(self.scheme.materialise(own), column)
        return fresh


class Record:
    """Simulated rows at the dates; arrays are laid out (date, path)."""

    def __init__(self, scheme: Scheme, values: Array) -> None:
        self.scheme, self.values = scheme, values

    def __getitem__(self, row: int) -> Array:
        return self.values[:, self.scheme.kept[row]]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of dates and of paths."""
        return self.values.shape[0], self.values.shape[2]

    def read(self, combination: Combination, exponential: bool = False) -> Array:
        """Evaluate a combination of kept rows that is weighted per grid time, or exp of that."""
        scheme, rows = self.scheme, [row for row in combination if row != ONE]
        weights = np.empty((len(rows) + 1, len(scheme.marks)))
        for place, row in enumerate([*rows, ONE]):
            weight = combination.get(row, 0.0)
            weights[place] = weight[scheme.marks] if getattr(weight, "ndim", 0) else weight
        places = np.array([scheme.kept[row] for row in rows], dtype=np.intp)
        return kernel.read(self.values, places, weights, exponential)

    def read_at(self, combination: Combination, date: int) -> Values:
        """Evaluate such a combination at one date; it is a number if it holds no random row."""
        mark = self.scheme.marks[date]
        weights = {row: w[mark] if getattr(w, "ndim", 0) else w for row, w in combination.items()}
        total = weights.pop(ONE, 0.0)
        for row, weight in weights.items():
            total = total + (self[row][date] if weight == 1.0 else weight * self[row][date])
        return total
