"""What a backward pass leaves behind: the edges of exercise, and the way forwards again."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Mask
from qpricing._core.stopping import checkpoint
from qpricing.methods.pde.backward.equation import Grid, Interpolation

Flags: TypeAlias = NDArray[np.uint8] | None


class Trail:
    """The transposes of a pass's operations carry probabilities forwards, past the same stops.

    Attributes
    ----------
    retraces
        Whether those are kept.
    edges
        For each date with a stop, the two edges in x of its region, (contract, 2).
    stops_today
        Whether each contract stops today, (contract, start).
    """

    def __init__(self, retraces: bool) -> None:
        self.retraces = retraces
        self.edges: dict[int, Array] = {}
        self.stops_today: Mask = np.zeros((1, 1), dtype=bool)
        self._paths: list[tuple[Array, Array]] = []
        self._operations: list[Callable[[Array], Array]] = []
        self._first_grid: Grid | None = None
        self._times: list[Array] = []
        self._left: list[Array] = []

    def flags(self, steps: int, nodes: int) -> Flags:
        """Return room for the solver to note where it meets an obstacle."""
        return np.empty((steps, nodes), dtype=np.uint8) if self.retraces else None

    def add_edges(self, times: Array, edges: Array) -> None:
        """Note an obstacle's edges at some times, which precede those so far."""
        self._paths.append((times, edges))

    @property
    def edges_today(self) -> Array:
        return self._paths[-1][1][0]

    def edge_paths(self) -> tuple[Array, Array]:
        """Return the times of all steps, and the obstacle's edges then."""
        times, edges = zip(*reversed(self._paths), strict=True)
        return np.concatenate(times), np.concatenate(edges)

    def _add(self, operation: Callable[[Array], Array]) -> None:
        if self.retraces:
            self._operations.append(operation)

    def add_move(self, move: Interpolation) -> None:
        self._add(move.transposed)

    def add_stop(self, time: float, weights: Array) -> None:
        def stop(masses: Array) -> Array:
            masses = masses * (1.0 - weights)
            self._times.append(np.array([time]))
            self._left.append(masses.sum(axis=(1, 2))[:, None])
            return masses

        self._add(stop)

    def add_steps(
        self, grid: Grid, times: Array, steps: Array, vols: Array, stopped: Flags
    ) -> None:
        def march(masses: Array) -> Array:
            rows = np.ascontiguousarray(masses).reshape(len(masses), -1)
            self._times.append(times[1:])
            self._left.append(grid.solver.forth(rows, steps, vols, stopped))
            return rows.reshape(masses.shape)

        self._add(march)

    def start_on(self, grid: Grid) -> None:
        self._first_grid = grid

    def survival(self, starts: Array) -> tuple[Array, Array]:
        """Return the times of every step and stop, and the chances to be alive after each.

        There is a start for each row of chances. Stops today are left out.
        """
        self._times, self._left = [np.zeros(1)], [np.ones((len(starts), 1))]
        if (grid := self._first_grid) is not None:
            lanes, weights = grid.central_lanes(0.0)
            along_x = Interpolation(grid.x, starts).transposed(np.eye(len(starts))[:, :, None])
            masses = np.zeros((len(starts), len(grid.x), grid.lanes))
            masses[:, :, lanes] = along_x * weights
            for operation in reversed(self._operations):
                checkpoint()
                masses = operation(masses)
        return np.concatenate(self._times), np.hstack(self._left)
