"""Nested meshes of time, graded towards every moment at which a hitting density is rough.

The mesh of level n cuts each cell of level 1 into n. Its half mesh, which is that of level 2 n,
has the ends of its cells at even positions and their middles at odd ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.maths.lagrange import interpolate
from qpricing._numerics.floors import SMALL
from qpricing._numerics.richardson import FEWEST_LEVELS

T = TypeVar("T")

_BASE_LEVEL = 2 ** (FEWEST_LEVELS - 1)  # the finest of the levels that are always solved
_MOST_KNOTS = 100  # with more, the mesh ignores them and cells take mean coefficients
_SHORTEST_PIECE = 1e-7  # of the last time; the cells of a shorter one would be lost to rounding
_EARLIEST_ONSET = 1e-30  # of the last time; it bounds the angle, and so the number of cells

# The cells asked for are scaled by a constant plus a multiple of the last angle. An early onset
# thus adds cells, though fewer than would keep their size: a trade of accuracy for work.
_CONSTANT_SHARE = 0.7
_SHARE_PER_ANGLE = 0.3


class Mesh:
    """Cells that are equal in the angle asinh sqrt(t / onset), and crowd together after each knot.

    Parameters
    ----------
    end, knots
        The last time, and those at which coefficients jump; these cut the mesh into pieces.
    onset
        The time by which hits begin; cells grow in proportion to time after it.
    cells
        Roughly the number of cells at level 1, without those that an early onset adds.
    graded_end
        Whether cells also shrink towards the end, where a payoff is rough.
    fewest
        The least number of cells in a piece at level 1.
    """

    def __init__(
        self,
        end: float,
        knots: Sequence[float],
        onset: float,
        cells: float,
        *,
        graded_end: bool = False,
        fewest: int = 1,
    ) -> None:
        self.graded_end, self.fewest = graded_end, fewest
        self.edges = _piece_edges(end, knots)
        self.onset = min(max(onset, _EARLIEST_ONSET * end), end)
        self.angles = [math.asinh(math.sqrt(t / self.onset)) for t in self.edges]
        self.resize(cells * (_CONSTANT_SHARE + _SHARE_PER_ANGLE * self.angles[-1]))

    def resize(self, cells: float) -> None:
        """Share this many cells at level 1 among the pieces, rounding up."""
        shares = [(high - low) / self.angles[-1] for low, high in pairwise(self.angles)]
        self.counts = [max(math.ceil(cells * share), self.fewest) for share in shares]

    def levels(self, steps: int | None, most: int) -> Sequence[int]:
        """Return the levels 1, 2, 4, ... that have up to ``most`` cells, and at least four.

        Given a user's ``steps``, return just four, and resize so that the last has about so many.
        """
        if steps is None:
            finest = max(most // sum(self.counts), _BASE_LEVEL)
        else:
            self.resize(steps / _BASE_LEVEL)
            finest = _BASE_LEVEL
        return [2**i for i in range(finest.bit_length())]

    def times(self, level: int) -> Array:
        """Return the ends of the cells; twice the level adds their middles."""
        parts = []
        for piece, count in enumerate(self.counts):
            u = np.arange(count * level + 1) / (count * level)
            if self.graded_end and piece == len(self.counts) - 1:
                u = np.sin(0.5 * np.pi * u)
            low, high = self.angles[piece : piece + 2]
            # Time is quadratic in u at the start of each piece; in the first, the angle does that.
            angles = low + (high - low) * u * u if piece else high * u
            t = self.onset * np.sinh(angles) ** 2
            t[-1] = self.edges[piece + 1]
            parts.append(t[1:] if piece else t)
        return np.concatenate(parts)

    def interpolator(self, t: Array) -> Interpolator:
        """Prepare to read curves at these times off any level; the end must not be graded."""
        angles = np.array(self.angles)
        edges = np.cumsum([0, *self.counts], dtype=np.intp)
        piece = np.searchsorted(self.edges[1:-1], t)
        span = angles[piece + 1] - angles[piece]
        count = edges[piece + 1] - edges[piece]
        # Invert ``times`` for u, and differentiate it.
        share = np.maximum(np.arcsinh(np.sqrt(t / self.onset)) - angles[piece], 0.0) / span
        u = np.where(piece, np.sqrt(share), share)
        jacobians = np.where(piece, 4.0 * u, 2.0) * span * np.sqrt(t * (t + self.onset)) / count
        return Interpolator(edges[piece] + count * u, edges, np.maximum(jacobians, SMALL))


def _piece_edges(end: float, knots: Sequence[float]) -> list[float]:
    """Return 0, the knots that the mesh respects, and the end."""
    starts = [0.0]
    for knot in knots:
        if starts[-1] + _SHORTEST_PIECE * end < knot < (1.0 - _SHORTEST_PIECE) * end:
            starts.append(knot)
    return [*starts, end] if len(starts) <= _MOST_KNOTS else [0.0, end]


class MeshHierarchy(Generic[T]):
    """What a solver needs on the half mesh of each level, which is a power of 2.

    ``compute`` is given the times, and ``coarsen`` drops every other one from its result. The
    levels that are always solved are coarsened from the finest of them, and so cost one call.
    """

    def __init__(
        self, mesh: Mesh, compute: Callable[[Array], T], coarsen: Callable[[T], T]
    ) -> None:
        self.mesh, self.compute, self.coarsen = mesh, compute, coarsen
        self.by_level: dict[int, T] = {}

    def times(self, level: int = _BASE_LEVEL) -> Array:
        """Return the half mesh of a level."""
        return self.mesh.times(2 * level)

    def at(self, level: int = _BASE_LEVEL) -> T:
        """Return the values on the half mesh of a level."""
        if level not in self.by_level:
            if level < _BASE_LEVEL:
                self.by_level[level] = self.coarsen(self.at(2 * level))
            else:
                self.by_level[level] = self.compute(self.times(level))
        return self.by_level[level]


class Interpolator:
    """Reads curves, given as rows of values at the ends of a level's cells, at fixed times.

    Parameters
    ----------
    positions, edges
        Of the times and of the pieces' ends, counted in cells of level 1.
    jacobians
        The derivative of time in that position, at each of the times.
    """

    def __init__(self, positions: Array, edges: Indices, jacobians: Array) -> None:
        self.positions, self.edges, self.jacobians = positions, edges, jacobians

    def values(self, curves: Array, level: int) -> Array:
        """Return the curves, as (curve, time)."""
        return interpolate(curves, level * self.positions, level * self.edges)

    def slopes(self, curves: Array, level: int) -> Array:
        """Return their derivatives in time."""
        per_cell = interpolate(curves, level * self.positions, level * self.edges, slope=True)
        return per_cell * (level / self.jacobians)
