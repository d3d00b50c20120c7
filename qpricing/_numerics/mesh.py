"""Nested meshes of time, graded towards every moment at which a hitting density is rough."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.maths.lagrange import interpolate

T = TypeVar("T")

_FIRST = 8  # the finest of the four levels that are always solved
_MOST_KNOTS = 100  # with more, the mesh ignores them and cells take mean coefficients


class Mesh:
    """Cells that are equal in asinh sqrt(t / onset), and crowd together after each knot.

    Parameters
    ----------
    end, knots
        The last time, and those at which coefficients jump.
    onset
        The time by which hits begin; cells grow in proportion to time after it.
    cells
        Roughly the number of cells at level 1, without those that an early onset adds.
    closing
        Whether cells also shrink towards the end, where a payoff is rough.
    fewest
        The least number of cells between two knots at level 1.
    """

    def __init__(
        self,
        end: float,
        knots: Sequence[float],
        onset: float,
        cells: float,
        *,
        closing: bool = False,
        fewest: int = 1,
    ) -> None:
        edges = [0.0]
        for knot in knots:
            if edges[-1] + 1e-7 * end < knot < (1.0 - 1e-7) * end:
                edges.append(knot)
        self.edges = [*(edges if len(edges) <= _MOST_KNOTS else [0.0]), end]
        self.onset, self.closing, self.fewest = min(max(onset, 1e-30 * end), end), closing, fewest
        self.angles = [math.asinh(math.sqrt(t / self.onset)) for t in self.edges]
        self.resize(cells * (0.7 + 0.3 * self.angles[-1]))

    def resize(self, cells: float) -> None:
        """Share this many cells at level 1 among the pieces, rounding up."""
        spans = zip(self.angles, self.angles[1:], strict=False)
        self.counts = [
            max(math.ceil(cells * ((b - a) / self.angles[-1])), self.fewest) for a, b in spans
        ]

    def levels(self, steps: int | None, most: int) -> Sequence[int]:
        """Return levels that end near a user's ``steps``, or else those up to ``most`` steps."""
        if steps is not None:
            self.resize(steps / _FIRST)
            most = 0
        return [2**i for i in range(max(most // sum(self.counts), _FIRST).bit_length())]

    def times(self, level: int) -> Array:
        """Return the ends of the cells; twice the level adds their middles."""
        parts = []
        for piece, count in enumerate(self.counts):
            u = np.arange(count * level + 1) / (count * level)
            if self.closing and piece == len(self.counts) - 1:
                u = np.sin(0.5 * np.pi * u)
            low, high = self.angles[piece : piece + 2]
            t = self.onset * np.sinh(low + (high - low) * u * u if piece else high * u) ** 2
            t[-1] = self.edges[piece + 1]
            parts.append(t[1:] if piece else t)
        return np.concatenate(parts)

    def sampler(self, t: Array) -> Sampler:
        """Prepare to read curves at these times off any level; the mesh must not be closing."""
        angles, ends = np.array(self.angles), np.cumsum([0, *self.counts], dtype=np.intp)
        piece = np.searchsorted(self.edges[1:-1], t)
        span, count = angles[piece + 1] - angles[piece], ends[piece + 1] - ends[piece]
        share = np.maximum(np.arcsinh(np.sqrt(t / self.onset)) - angles[piece], 0.0) / span
        u = np.where(piece, np.sqrt(share), share)
        speed = np.where(piece, 4.0 * u, 2.0) * span * np.sqrt(t * (t + self.onset)) / count
        return Sampler(ends[piece] + count * u, ends, np.maximum(speed, 1e-100))


class Ladder(Generic[T]):
    """What a solver needs on the half mesh of each level; coarse ones are thinned from finer.

    ``compute`` is given the times, and ``halve`` drops every other one from its result.
    """

    def __init__(self, mesh: Mesh, compute: Callable[[Array], T], halve: Callable[[T], T]) -> None:
        self.mesh, self.compute, self.halve = mesh, compute, halve
        self.rungs: dict[int, T] = {}

    def __call__(self, level: int = _FIRST) -> T:
        if level not in self.rungs:
            self.rungs[level] = (
                self.halve(self(2 * level))
                if level < _FIRST
                else self.compute(self.mesh.times(2 * level))
            )
        return self.rungs[level]


class Sampler:
    """Interpolates curves, given as rows of values at the ends of the cells, at fixed times."""

    def __init__(self, positions: Array, edges: Indices, speeds: Array) -> None:
        self.positions, self.edges, self.speeds = positions, edges, speeds

    def values(self, curves: Array, level: int) -> Array:
        return interpolate(curves, level * self.positions, level * self.edges)

    def slopes(self, curves: Array, level: int) -> Array:
        slopes = interpolate(curves, level * self.positions, level * self.edges, True)
        return slopes * (level / self.speeds)
