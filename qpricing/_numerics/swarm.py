"""Paths that are all stepped together, so that what they do next may depend on all of them."""

from __future__ import annotations

import copy

import numpy as np

from qpricing._kernels.simulation.paths import BLOCK_SIZE
from qpricing._numerics.scheme import Key, Record, Scheme


class Swarm:
    """Some blocks of antithetic paths of a finished scheme, which stop at each of its dates."""

    def __init__(self, scheme: Scheme, key: Key, blocks: int) -> None:
        self._scheme, self._key, self._date = scheme, key, 0
        self._held = np.empty((blocks, scheme.row_count * BLOCK_SIZE))

    def advance(self) -> Record:
        """Step to the next date, and return the record of that one alone."""
        date, whole, blocks = self._date, self._scheme, len(self._held)
        self._date += 1
        stage = copy.copy(whole)
        stage.marks, stage.dates = whole.marks[date : date + 1], whole.dates[date : date + 1]
        start = int(whole.marks[date - 1]) if date else 0
        values = stage.run(self._key, date * blocks, blocks, True, held=self._held, start=start)
        return Record(stage, values)
