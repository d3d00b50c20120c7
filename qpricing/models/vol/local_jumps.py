"""The search for the times at which a user's local volatility jumps.

A smooth function changes about as much over each half of a short span, and one that jumps does not.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qpricing._core.arrays import Array

_PROBES = np.array([-0.1, 0.0, 0.1])  # x, per root of a year up to one; a jump may spare the spot
_CELLS = 1024  # of the first scan, in pairs; even in sqrt(t), as term structures crowd near 0
_FIRST_ROOT = 1e-5  # of t over the horizon; a function may have no value at time 0
_UNEVEN = 0.1  # share of a pair's change by which its two cells must differ to be searched
_LEAST_JUMP = 1e-9  # a smaller change in the volatility may be the function's own noise
_PARTS = 16  # of a cell at each refinement; few wide calls cost less than many bisections
_REFINEMENTS = 9  # take a cell below 3e-14 of the horizon
_OUTLIER = 4.0  # times the median part's change; a smooth function's parts become alike
_DECIMALS = 10  # coarser than the last cell, so that a jump at a round time is found exactly


def find_jumps(local_vol: Callable[[Array, Array], Array], horizon: float) -> tuple[float, ...]:
    """Return the times before the horizon at which ``local_vol(t, x)`` jumps."""
    x = _PROBES * min(math.sqrt(horizon), 1.0)
    t = horizon * np.linspace(_FIRST_ROOT, 1.0, _CELLS + 1) ** 2
    changes = np.diff(local_vol(t[:, None], x), axis=0)
    first, second = changes[::2], changes[1::2]
    allowed = _UNEVEN * (abs(first) + abs(second)) + _LEAST_JUMP
    suspect = (abs(first - second) > allowed).any(axis=1).repeat(2)
    starts = t[:-1][suspect]
    widths = np.diff(t)[suspect]

    # Follow the part of each cell that changes most, for as long as it stands out.
    for _ in range(_REFINEMENTS):
        if not starts.size:
            break
        widths = widths / _PARTS
        t = starts[:, None] + widths[:, None] * np.arange(_PARTS + 1)
        sizes = abs(np.diff(local_vol(t[..., None], x), axis=1)).max(axis=2)
        stands_out = sizes.max(axis=1) > _OUTLIER * np.median(sizes, axis=1) + _LEAST_JUMP
        starts = (starts + widths * sizes.argmax(axis=1))[stands_out]
        widths = widths[stands_out]
    return tuple(time for time in starts.round(_DECIMALS).tolist() if 0.0 < time < horizon)
