"""An exact quantile at each time, from only as many of the samples as lie beyond it."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import NUMBER_BYTES, refuse_beyond_memory

_COPIES = 4  # of the tail: as many again wait beside it, and joining them makes a copy


class Tail:
    """Takes so many samples at each time, in any order, and keeps those of the shorter tail."""

    def __init__(self, times: int, count: int, level: float) -> None:
        self.sign = 1.0 if level < 0.5 else -1.0
        self.rank = (count - 1) * min(level, 1.0 - level)
        self.scatter = max(math.sqrt(count * level * (1.0 - level)), 1.0)  # of the true one's rank
        self.kept = min(math.ceil(self.rank + self.scatter) + 1, count)
        what = "times x the paths beyond the quantile"
        refuse_beyond_memory(what, times * self.kept, _COPIES * NUMBER_BYTES)
        self.parts: list[Array] = []

    def add(self, samples: Array) -> None:
        """Take samples, (time, path)."""
        self.parts.append(self.sign * samples)
        if sum(part.shape[1] for part in self.parts) > 2 * self.kept:
            self.parts = [self._tail()]

    def _tail(self) -> Array:
        samples = self.parts[0] if len(self.parts) == 1 else np.hstack(self.parts)
        samples.partition(self.kept - 1, axis=1)
        return samples[:, : self.kept].copy()

    def quantile(self) -> tuple[Array, Array]:
        """Return it, between ranks as NumPy does, and its standard error from those beside it."""
        ordered = np.sort(self._tail(), axis=1)
        ranks = np.clip(self.rank + self.scatter * np.array([-1.0, 0.0, 1.0]), 0, self.kept - 1)
        below = np.minimum(ranks.astype(np.intp), self.kept - 2)
        low, middle, high = (
            ordered[:, below] + (ranks - below) * (ordered[:, below + 1] - ordered[:, below])
        ).T
        return self.sign * middle + 0.0, (high - low) * self.scatter / (ranks[2] - ranks[0])
