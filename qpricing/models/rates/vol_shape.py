"""What quadratures must know of a user's bond volatility: how fast it bends, and where it jumps."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from qpricing._core.arrays import Array
from qpricing.models.rates.vol_function import OUT_OF_DOMAIN, VolFunction
from qpricing.models.step_counts import round_up_to_power_of_2

_TENORS = np.append(0.0, np.geomspace(1e-3, 1.0, 20))  # a fast factor shows only at short ones
_LEAST_TENOR = 1e-9  # a function may have no value at T = t
_LEAST_SLOPE = 1e-12  # stands for that of a factor which is flat
_SLOWEST = 1.0  # a year of tenors cannot vouch for anything slower
_FASTEST = 256.0  # the shortest tenor resolves little more, and a kink would ask for no end

# The search for jumps looks at the one-year bond. If the function is not defined that far, it is
# tried for bonds of up to 30 and of up to 10 years.
_HORIZONS = (64, 29, 9)
_CELLS_PER_YEAR = 64  # jumps a week apart still fall in different cells
_LEAST_JUMP = 1e-8  # of the largest volatility; a smaller one may be the function's noise
_UNEVEN = 0.2  # share by which a cell's move must differ from both neighbours' to be searched
_BISECTIONS = 36  # take a cell down to 2e-13 years
_DECIMALS = 11  # coarser than that, so that a jump at a round time is found exactly


def fastest_speed(vol: VolFunction) -> float:
    """Estimate the fastest rate at which b changes with the tenor, as a power of 2.

    It is the ratio of b's second derivative to its first, which is kappa for Hull and White.
    """
    slopes = np.diff(vol(0.0, _TENORS + _LEAST_TENOR), axis=0) / np.diff(_TENORS)[:, None]
    curvatures = np.diff(slopes, axis=0) / (0.5 * (_TENORS[2:] - _TENORS[:-2]))[:, None]
    speeds = abs(curvatures).max(axis=0) / (abs(slopes).max(axis=0) + _LEAST_SLOPE)
    return round_up_to_power_of_2(np.clip(speeds.max(), _SLOWEST, _FASTEST))


def jump_times(vol: VolFunction) -> tuple[float, ...]:
    """Search for the times t at which b jumps, as far as the function is defined."""
    for horizon in _HORIZONS:
        with suppress(*OUT_OF_DOMAIN), np.errstate(all="ignore"):
            return _jumps_before(vol, horizon)
    return ()


def _jumps_before(vol: VolFunction, horizon: int) -> tuple[float, ...]:
    """Bisect each cell whose move is unlike its neighbours'; a move that survives is a jump."""

    def one_year_vol(t: Array) -> Array:
        return vol(t, t + 1.0)

    grid = np.arange(horizon * _CELLS_PER_YEAR + 1) / _CELLS_PER_YEAR
    vols = one_year_vol(grid)
    least = _LEAST_JUMP * abs(vols).max()
    moves = np.diff(vols, axis=0)
    padded = np.pad(moves, ((1, 1), (0, 0)), mode="reflect")
    mismatch = np.minimum(abs(moves - padded[2:]), abs(moves - padded[:-2])).max(axis=1)
    cells = np.flatnonzero(mismatch > least + _UNEVEN * abs(moves).max(axis=1))
    if not cells.size:
        return ()

    low, high = grid[cells], grid[cells + 1]
    before, after = vols[cells], vols[cells + 1]
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        between = one_year_vol(middle)
        in_first_half = abs(between - before).max(axis=1) > abs(after - between).max(axis=1)
        low = np.where(in_first_half, low, middle)
        high = np.where(in_first_half, middle, high)
        before = np.where(in_first_half[:, None], before, between)
        after = np.where(in_first_half[:, None], between, after)
    is_jump = abs(after - before).max(axis=1) > least
    found = np.unique(high[is_jump].round(_DECIMALS))
    return tuple(found[found > 0.0].tolist())
