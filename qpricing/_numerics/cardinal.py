"""Interpolation on evenly spaced nodes, by the polynomial through those nearest each cell."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpricing._core.arrays import Array

_ORDER = 12  # nodes; the kernels that read the tables check it


@cache
def cardinal_tables() -> Array:
    """Return two polynomials for each node around a cell, as (2, power, node).

    Their variable t is the distance from the cell's middle. The first is the node's weight in the
    interpolant at t. The second is its weight in the interpolant's integral from t on, less the 0
    or 1 that it would have in a plain sum of the nodes beyond t.
    """
    from numpy.polynomial import polynomial

    nodes = np.arange(_ORDER) - 0.5 * (_ORDER - 1)
    tables = np.zeros((2, _ORDER + 1, _ORDER))
    for j, node in enumerate(nodes):
        others = np.delete(nodes, j)
        tables[0, :-1, j] = polynomial.polyfromroots(others) / np.prod(node - others)

    tables[1] = -polynomial.polyint(tables[0, :-1], lbnd=0.5)
    in_a_cell = polynomial.polyval(-0.5, tables[1])
    in_later_cells = in_a_cell.cumsum() - in_a_cell
    tables[1, 0] += in_later_cells - (nodes > 0.0)
    return tables
