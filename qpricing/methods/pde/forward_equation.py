"""What every forward (Fokker-Planck) equation shares: its grids, its start and its refinement.

Such an equation carries the probabilities of the nodes on from today, so one solve prices every
strike. A subclass lays out the grids for its model, and gives the coefficients to ``adi.march``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpricing._core.arrays import Array
from qpricing._numerics.mesh import Mesh
from qpricing._numerics.richardson import DIFFERENCES, FEWEST_LEVELS, converge
from qpricing.methods.pde.axis import Axis

SURVEY_LEVEL = 4
"""Of the times at which the law is looked at to place the axis; its extremes need no finer."""

# Levels grow by less than 2, since doubling multiplies the work by 4 or 8.
_LEVELS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_MOST_WORK = 6e7  # nodes x steps in one solve, which is a second or so
_LANES = 8  # the kernel pads the rate's axis to a multiple of this many nodes


class ForwardEquation:
    """Grids in time, the asset and perhaps a rate factor, which are refined together.

    Attributes
    ----------
    rate_cells
        Of the factor's axis at level 1; 0 if there is none.
    levels
        The factors by which the grids may be refined in turn.
    """

    powers = DIFFERENCES
    """Of the step, in the error of a solve."""

    def __init__(self, mesh: Mesh, axis: Axis, rate_cells: int = 0) -> None:
        self.mesh, self.axis, self.rate_cells = mesh, axis, rate_cells
        cells = axis.cells * sum(mesh.counts)
        self.levels = [
            level
            for i, level in enumerate(_LEVELS)
            if i < FEWEST_LEVELS or cells * level**2 * max(rate_cells * level, _LANES) <= _MOST_WORK
        ]

    def initial_masses(self, level: int) -> Array:
        """Return today's masses as (asset, factor); the factor starts at its middle node."""
        rate_nodes = self.rate_cells * level + 1
        masses = np.zeros((self.axis.cells * level + 1, rate_nodes))
        masses[:, rate_nodes // 2] = self.axis.initial_masses(level)
        return masses

    def converge(
        self, at: Callable[[int], Array], weights: Array, tol: float
    ) -> tuple[Array, Array]:
        """Return the limit of ``at(level)`` and its error, once error x weights is within tol."""
        return converge(at, self.levels, self.powers, tol, weights)
