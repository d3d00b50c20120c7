"""The simulation that a whole book shares, and its bonds at the exposure times."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices
from qpricing._core.spec import derived
from qpricing._core.times import count_before, distinct_times
from qpricing._kernels.maths import elementary
from qpricing._kernels.simulation import revaluation as kernel
from qpricing._numerics.scheme import ONE, Combination, Record
from qpricing.methods.monte_carlo.grid import new_scheme
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.methods.monte_carlo.stopping.walk import add_draw, is_field
from qpricing.models.protocols import CanSimulate
from qpricing.products.paths import Observables


class Needs(NamedTuple):
    """What some trades ask of the simulation.

    Attributes
    ----------
    dates
        Beside the exposure times.
    maturities
        Of the bonds that they read, which only a random field must know.
    rows
        The arrays over all paths that they hold at once.
    bonds
        Those that they hold besides, unless one factor lets them interpolate.
    steps
        The steps a year.
    """

    dates: Array
    maturities: Array
    rows: int
    bonds: int = 0
    steps: float = 0.0


class Worth(NamedTuple):
    """Some trades at one time: their value on each path, and what splits it among them.

    ``shares`` takes a weight for each path, and returns weighted sums that add up over chunks.
    """

    total: Floats
    shares: Callable[[Array], Array]


NOTHING = Worth(0.0, lambda weights: np.empty(0))

Revalue: TypeAlias = Callable[["Scene"], Iterator[Worth]]
"""Yields what some trades are worth at each exposure time in turn."""


class Valuer(Protocol):
    """Some trades, as data that can be sent to another process."""

    @property
    def needs(self) -> Needs:
        """What they ask of the simulation."""

    def bound(self, stage: Stage) -> Revalue:
        """Do what can be done before any path is drawn."""


class Exponentials(NamedTuple):
    """Quantities whose logs are linear in a record, as the kernel takes them."""

    offsets: Array
    loads: Array
    dates: Indices
    rows: Indices

    def part(self, some: slice) -> Exponentials:
        """Return some of them."""
        return Exponentials(self.offsets[some], self.loads[some], self.dates[some], self.rows)


class Bonds(NamedTuple):
    """A market's bonds at one date, with their ``logs`` if those are linear."""

    market: Observables
    column: int
    maturities: Array
    logs: Exponentials | None


class Stage:
    """A scheme for a book; ``columns`` has the position of each exposure time among its dates."""

    def __init__(
        self, model: CanSimulate, times: Array, needs: Sequence[Needs], method: MonteCarlo
    ) -> None:
        self.model, self.times, self.is_field = model, times, is_field(model)
        dates = [times, *(need.dates for need in needs)]
        dates += [need.maturities for need in needs if self.is_field]
        steps = max((need.steps for need in needs), default=0.0)
        self.scheme = new_scheme(model, distinct_times(np.concatenate(dates))[0], method, steps)
        self.observables = model.simulate(self.scheme)
        self.markets = self.observables.markets or (self.observables,)
        self.columns = self.columns_of(times)
        self.has_one_factor = True  # in each market, as far as the bonds asked for have shown

    def columns_of(self, times: Array) -> Indices:
        """Return the positions of some dates."""
        return count_before(self.scheme.dates, times)

    @derived
    def draw(self) -> int:
        """The place in a record of a normal that each path draws once."""
        return add_draw(self.scheme)

    def exponentials(self, *terms: tuple[Floats, Combination, Indices]) -> Exponentials:
        """Return exp(sum of factor x combination), each read at its own columns."""
        count = len(terms[0][2])
        offsets, loads, dates, rows = np.zeros(count), [], [], []
        for factor, combination, columns in terms:
            for row, weight in combination.items():
                if row == ONE:
                    offsets += factor * weight
                elif np.any(factor * weight):
                    loads.append(np.broadcast_to(factor * weight, count))
                    dates.append(columns)
                    rows.append(self.scheme.kept[row])

        shape = len(rows), count
        return Exponentials(
            offsets,
            np.reshape(loads, shape).T.copy(),
            np.reshape(dates, shape).T.astype(np.intp, order="C"),
            np.array(rows, dtype=np.intp),
        )

    def bonds(
        self, market: Observables, columns: Indices, maturities: Sequence[Array]
    ) -> list[Bonds]:
        """Return the bonds of some maturities at each of some dates."""
        dates = self.scheme.dates
        due = [np.maximum(own, dates[c]) for c, own in zip(columns, maturities, strict=True)]
        if self.is_field:
            due = [dates[self.columns_of(own)] for own in due]

        edges = np.cumsum([0, *map(len, due)]).tolist()
        logs = None
        if market.log_bonds is not None and edges[-1]:
            each = columns.repeat(np.diff(edges))
            logs = self.exponentials((1.0, market.log_bonds(each, np.concatenate(due)), each))
        self.has_one_factor &= not edges[-1] or (logs is not None and len(logs.rows) == 1)
        return [
            Bonds(market, int(column), own, logs and logs.part(slice(*edges[i : i + 2])))
            for i, (column, own) in enumerate(zip(columns, due, strict=True))
        ]


class States(Protocol):
    """The states in which some values are found: the paths', or nodes that span them."""

    def spread(self, values: Array) -> Array:
        """Return rows of values in those states as rows on the paths."""

    def gather(self, weights: Array) -> Array:
        """Return the weights on those states that give the same sums as these on the paths."""


class _OwnStates:
    def spread(self, values: Array) -> Array:
        return values

    gather = spread


ON_PATHS = _OwnStates()


class Scene:
    """One chunk of paths."""

    def __init__(self, stage: Stage, record: Record) -> None:
        self.stage, self.record, self.size = stage, record, record.shape[1]
        self._grid: tuple[tuple[int, int], dict[int, kernel.Cubics]] = (-1, -1), {}

    def _exp(self, logs: Combination, column: int) -> Array:
        values = self.record.read_at(logs, column)
        return elementary.evaluate("exp", values if np.ndim(values) else np.full(self.size, values))

    def discount(self, column: int) -> Array:
        """Return one over the bank account."""
        return self._exp(self.stage.observables.log_discount, column)

    def spot(self, column: int) -> Array:
        """Return the asset's price."""
        assert self.stage.observables.log_spot is not None
        return self._exp(self.stage.observables.log_spot, column)

    def on_paths(self, bonds: Bonds) -> Array:
        """Return bonds, (maturity, path)."""
        if bonds.logs is not None:
            return kernel.exponentials(self.record.values, *bonds.logs)
        if not len(bonds.maturities):
            return np.empty((0, self.size))
        return np.ascontiguousarray(bonds.market.bond(self.record, bonds.column, bonds.maturities))

    def in_states(self, bonds: Bonds, nodes: int) -> tuple[Array, States]:
        """Return bonds, (maturity, state); under one factor, at so many of its values."""
        logs = bonds.logs
        if logs is None or len(logs.rows) != 1 or nodes >= self.size:
            return self.on_paths(bonds), ON_PATHS

        place = bonds.column, int(logs.rows[0])
        if self._grid[0] != place:
            self._grid = place, {}
        if nodes not in self._grid[1]:
            factor = self.record.values[place]
            self._grid[1][nodes] = kernel.Cubics(factor, nodes, factor.min(), factor.max())
        grid = self._grid[1][nodes]

        first = np.zeros_like(logs.dates), np.zeros_like(logs.rows)
        return kernel.exponentials(grid.nodes[None, None], logs.offsets, logs.loads, *first), grid
