"""The law of a weighted sum of the values that one lognormal martingale takes over time.

Carverhill and Clewlow (1990), "Flexible convolution". With the first value factored out, the sum
is a constant plus a shorter sum of the same kind. So its log is built from the last term back, by
a change of variable and then a normal step, as masses on an even grid.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import in_blocks
from qpricing._core.stopping import checkpoint
from qpricing._kernels.exercise.lattice import spread
from qpricing._kernels.options import formulas
from qpricing._numerics.cardinal import cardinal_tables
from qpricing._numerics.floors import TINY

_REACH = 8.5  # deviations of a step, beyond which lies less than rounding
_NO_MASS = 1e-18
_WIDEST_FEATURE = 0.8  # in the log: the change of variable bends over about 1
_SPARE_NODES = 6  # at each end, for a step that is narrower than the nodes are apart
_ALL_NODES, _NODES_RANGE = 2e5, (1500.0, 2e4)  # at a density of 1: in all grids, and in one
_LARGEST_LOG = 600.0


class SumLaw(NamedTuple):
    """A mixture of lognormals with one ``deviation``; the whole has a mean of 1."""

    masses: Array
    means: Array
    deviation: float

    def puts(self, strikes: Array) -> Array:
        """Return E[max(strike - sum, 0)]."""

        def some(strikes: Array) -> Array:
            means = np.tile(self.means, len(strikes))
            sds, signs = np.full(len(means), self.deviation), np.full(len(means), -1.0)
            puts = formulas.prices("black", means, strikes.repeat(len(self.means)), sds, signs)
            return puts.reshape(len(strikes), -1) @ self.masses

        return in_blocks(some, len(self.means), strikes)


def sum_law(weights: Array, deviations: Array, density: float) -> SumLaw:
    """Return the law of the sum over its mean, with ``density`` nodes in a deviation.

    Each term has a positive weight, and its log a positive deviation from the one before.
    """
    log_rests = np.log(weights[::-1].cumsum()[::-1])
    log_own, log_later = np.log(weights) - log_rests, np.diff(log_rests)
    most_nodes = np.clip(_ALL_NODES / len(weights), *_NODES_RANGE)
    tables = cardinal_tables()

    masses, logs = np.ones(1), np.zeros(1)
    for term in range(len(weights) - 1, 0, -1):
        checkpoint()
        deviation = deviations[term]
        centres = logs - 0.5 * deviation**2
        length = centres[-1] - centres[0] + 2.0 * _REACH * deviation
        feature = min(deviation, deviations[term - 1], _WIDEST_FEATURE)
        spacing = max(feature, length / most_nodes) / density
        start = centres[0] - _REACH * deviation - _SPARE_NODES * spacing
        count = math.ceil(length / spacing) + 2 * _SPARE_NODES + 1
        positions = (centres - start) / spacing
        masses = spread(tables, masses, positions, deviation / spacing, _REACH, count)

        kept = (abs(masses) > _NO_MASS).nonzero()[0]
        masses = masses[kept]
        logs = np.logaddexp(log_own[term - 1], log_later[term - 1] + start + spacing * kept)
    means = np.exp(logs.clip(max=_LARGEST_LOG)) + TINY
    return SumLaw(masses / masses.sum(), means, float(deviations[0]))
