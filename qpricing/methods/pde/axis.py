"""The asset's axis in a forward equation: where the mass starts, and what it is worth at last."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.maths.lagrange import interpolate
from qpricing._numerics.mesh import Mesh

_LEVELS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_WORK = 6e7  # nodes x steps in one solve, which is a second or so
_EIGHT, _ENDS = np.eye(8), np.array([0, 7], dtype=np.intp)


class Axis:
    """Nested grids in z = -side log(S / spot), which crowd around the spot.

    The first node, ``low``, is the barrier, and the last is ``high``. The grid is uniform within
    about ``width`` of the spot, and has ``density`` cells a width there at level 1.
    """

    def __init__(self, low: float, high: float, side: float, width: float, density: float) -> None:
        self.side, self.width = side, width
        self.first, self.last = math.asinh(low / width), math.asinh(high / width)
        self.cells = max(math.ceil(density * (self.last - self.first)), 8)

    def nodes(self, level: int) -> Array:
        """Return the grid."""
        share = np.arange(self.cells * level + 1) / (self.cells * level)
        return self.width * np.sinh(self.first + (self.last - self.first) * share)

    def _position(self, z: Array, level: int) -> Array:
        share = (np.arcsinh(z / self.width) - self.first) / (self.last - self.first)
        return share.clip(0.0, 1.0) * (self.cells * level)

    def start(self, level: int) -> Array:
        """Return today's masses: the weights with which a backward solve would read its price.

        The spot need not be a node, so one a hair from the barrier is as accurate as any.
        """
        position, masses = self._position(np.zeros(1), level), np.zeros(self.cells * level + 1)
        first = min(max(int(position[0]) - 3, 0), len(masses) - 8)
        masses[first : first + 8] = interpolate(_EIGHT, position - first, _ENDS)[:, 0]
        return masses

    def payoffs(self, masses: Array, level: int, log_strikes: Array, sign: float) -> Array:
        """Return the mean of max(1 - (S / strike)^-sign, 0) over the mass that is not knocked out.

        That is a put per unit of strike if sign is -1, and under the share measure a call per
        unit of forward if it is 1. Sums up to each node are smooth, so they can be interpolated.
        """
        slope, z = sign * self.side, self.nodes(level)
        terms = np.array([masses, masses * np.exp(np.minimum(slope * z, 500.0))])
        terms[:, 0] = 0.0
        if slope > 0.0:
            sums = terms[:, :-1].cumsum(axis=1)
        else:
            sums = np.ascontiguousarray(terms[:, :0:-1].cumsum(axis=1)[:, ::-1])
        strikes = -self.side * log_strikes
        position = np.minimum(self._position(strikes, level) - 0.5, len(z) - 2)
        cash, asset = interpolate(sums, position, np.array([0, len(z) - 2], dtype=np.intp))
        value = cash - asset * np.exp(np.minimum(-slope * strikes, 100.0))
        return np.where(strikes > z[0] if slope > 0.0 else strikes < z[-1], value, 0.0)


def levels(axis: Axis, mesh: Mesh, rate_cells: int = 0) -> list[int]:
    """Return the factors by which the grids may be refined in turn."""
    work = axis.cells * sum(mesh.counts)
    return [
        n
        for i, n in enumerate(_LEVELS)
        if i < 4 or work * n * n * max(rate_cells * n, 8) <= _MOST_WORK
    ]
