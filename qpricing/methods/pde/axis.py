"""The asset's axis in a forward equation: where the mass starts, and what it is worth at last."""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing._kernels.maths.lagrange import interpolate

_STENCIL = 8  # the nodes of ``interpolate``; an axis has at least as many cells
_UNIT_VECTORS = np.eye(_STENCIL)
_STENCIL_ENDS = np.array([0, _STENCIL - 1], dtype=np.intp)

# Of S / spot at a node and of spot / strike, so that even their product does not overflow.
_MOST_NODE_EXPONENT = 500.0
_MOST_STRIKE_EXPONENT = 100.0


class Axis:
    """Nested grids in z = -side log(S / spot), which crowd around the spot.

    The first node, ``low``, is the barrier, and the last is ``high``. The grid is uniform within
    about ``width`` of the spot, and has ``density`` cells a width there at level 1.
    """

    def __init__(self, low: float, high: float, side: float, width: float, density: float) -> None:
        self.side, self.width = side, width
        self.first_angle = math.asinh(low / width)
        self.span = math.asinh(high / width) - self.first_angle
        self.cells = max(math.ceil(density * self.span), _STENCIL)

    def nodes(self, level: int) -> Array:
        """Return the grid, which is uniform in the angle asinh(z / width)."""
        share = np.arange(self.cells * level + 1) / (self.cells * level)
        return self.width * np.sinh(self.first_angle + self.span * share)

    def _position(self, z: Array, level: int) -> Array:
        """Where each z is, counted in nodes from the first."""
        share = (np.arcsinh(z / self.width) - self.first_angle) / self.span
        return share.clip(0.0, 1.0) * (self.cells * level)

    def initial_masses(self, level: int) -> Array:
        """Return today's masses: the weights with which a backward solve would read its price.

        The spot need not be a node, so one a hair from the barrier is as accurate as any.
        """
        masses = np.zeros(self.cells * level + 1)
        position = self._position(np.zeros(1), level)
        centred = int(position[0]) + 1 - _STENCIL // 2
        first = min(max(centred, 0), len(masses) - _STENCIL)
        weights = interpolate(_UNIT_VECTORS, position - first, _STENCIL_ENDS)
        masses[first : first + _STENCIL] = weights[:, 0]
        return masses

    def payoffs(self, masses: Array, level: int, log_strikes: Array, sign: float) -> Array:
        """Return the mean of max(1 - (S / strike)^-sign, 0) over the mass that is not knocked out.

        That is a put per unit of strike if sign is -1, and under the share measure a call per
        unit of forward if it is 1. Sums up to each node are smooth, so they can be interpolated.
        """
        z, strikes = self.nodes(level), -self.side * log_strikes
        slope = sign * self.side  # the payoff is 1 - exp(slope (z - strike))
        terms = np.array([masses, masses * np.exp(np.minimum(slope * z, _MOST_NODE_EXPONENT))])
        terms[:, 0] = 0.0
        if slope > 0.0:
            sums = terms[:, :-1].cumsum(axis=1)
            can_pay = strikes > z[0]
        else:
            sums = np.ascontiguousarray(terms[:, :0:-1].cumsum(axis=1)[:, ::-1])
            can_pay = strikes < z[-1]
        # Each sum belongs halfway between two nodes.
        last = len(z) - 2
        position = np.minimum(self._position(strikes, level) - 0.5, last)
        cash, asset = interpolate(sums, position, np.array([0, last], dtype=np.intp))
        value = cash - asset * np.exp(np.minimum(-slope * strikes, _MOST_STRIKE_EXPONENT))
        return np.where(can_pay, value, 0.0)
