"""Lay the dimensions of Sobol's sequence out on Brownian bridges.

The first dimensions give each motion's end, and each further one cuts the longest span in two.
Later dimensions are no better spread than random numbers, and cost more, so the steps within the
last spans are random.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array
from qpricing._kernels.simulation.sobol import SobolBridge

_MOST_DIMENSIONS = 256
_FEWEST_DIMENSIONS, _DRAWS_PER_DIMENSION = 32, 4  # a dimension costs several random normals
_BITS = 32
_DRAWN = 2**14  # points at once, while passing over them
_UNCUT = 2**20  # the rank of a single step, which comes after any other


class Outline(NamedTuple):
    """The update, the rows that it takes, and the rows of normals that need no random draws."""

    update: SobolBridge
    rows: int
    determined: list[int]


class _Span(NamedTuple):
    """Some steps of one motion. Spans sort by length, the longest first, and then by dimension."""

    rank: int
    dimension: int
    motion: int
    start: int
    stop: int


@cache
def _directions(bits: int) -> NDArray[np.uint32]:
    """Return the direction numbers, (dimension, bit); SciPy's point 2^k differs by number k."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(_MOST_DIMENSIONS, scramble=False, bits=_BITS)
    sequence.random(1)
    directions = np.empty((_MOST_DIMENSIONS, bits), dtype=np.uint32)
    last = np.zeros(_MOST_DIMENSIONS, dtype=np.uint32)
    for bit in range(bits):
        while (left := 2**bit - sequence.num_generated) > 0:
            last = _digits(sequence.random(min(left, _DRAWN))[-1])
        point = _digits(sequence.random(1)[0])
        directions[:, bit], last = point ^ last, point
    return directions


def _digits(point: Array) -> NDArray[np.uint32]:
    return (point * 2.0**_BITS).astype(np.uint32)


def outline(grid: Array, motions: Mapping[int, int], points: int, first_row: int) -> Outline | None:
    """Return the bridges, given each motion's row of normals and the steps that it takes.

    Each scramble has so many ``points``, a power of 2. There is nothing to do without a motion.
    """
    rows = [row for row, steps in motions.items() if steps][:_MOST_DIMENSIONS]
    if not rows:
        return None
    parents = [-1] * len(rows)
    splits = [(0.0, math.sqrt(grid[motions[row]])) for row in rows]

    def span(dimension: int, motion: int, start: int, stop: int) -> _Span:
        rank = round(math.log2(grid[-1] / (grid[stop] - grid[start])))
        return _Span(rank if stop - start > 1 else _UNCUT, dimension, motion, start, stop)

    spans = sorted(span(j, j, 0, motions[row]) for j, row in enumerate(rows))
    affordable = max(sum(motions.values()) // _DRAWS_PER_DIMENSION, _FEWEST_DIMENSIONS)
    while len(parents) < min(affordable, _MOST_DIMENSIONS) and spans[0].rank < _UNCUT:
        _, whole, motion, start, stop = heapq.heappop(spans)
        middle = 0.5 * (grid[start] + grid[stop])
        cut = start + 1 + int(abs(grid[start + 1 : stop] - middle).argmin())
        heapq.heappush(spans, span(whole, motion, start, cut))
        heapq.heappush(spans, span(len(parents), motion, cut, stop))

        share = (grid[stop] - grid[cut]) / (grid[stop] - grid[start])
        parents.append(whole)
        splits.append((share, math.sqrt(share * (grid[cut] - grid[start]))))

    dimensions = np.full((len(grid) - 1, len(rows)), -1, dtype=np.intp)
    weights = np.zeros((*dimensions.shape, 3))
    for _, dimension, motion, start, stop in spans:
        steps, left = np.diff(grid[start : stop + 1]), grid[stop] - grid[start:stop]
        dimensions[start:stop, motion] = dimension
        roots = np.sqrt(steps)
        weights[start:stop, motion] = np.transpose([roots / left, np.sqrt(1 - steps / left), roots])

    directions = _directions(points.bit_length() - 1)[: len(parents)]
    update = SobolBridge(
        directions, first_row, parents, np.array(splits), rows, dimensions, weights
    )
    determined = [row for row, own in zip(rows, weights[..., 1].T, strict=True) if not own.any()]
    return Outline(update, len(parents), determined)
