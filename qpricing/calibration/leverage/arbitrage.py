"""The quotes that hold a static arbitrage.

Calls per unit of forward must be convex and falling in the moneyness, from 1 at a strike of 0,
and must not fall with the expiry: Davis and Hobson, "The range of traded option prices". The last
is an arbitrage only while rates are fixed, but no local volatility gives it either.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Indices, Mask
from qpricing.calibration.leverage.smiles import Smiles

_SLACK = 1e-12  # of the forward: what rounding may leave in a price that came from elsewhere
_SAME_STRIKE = 1e-12  # relative


def arbitrages(smiles: Smiles) -> dict[str, Mask]:
    """Tell which quotes hold each kind.

    Of a butterfly it is the body, and of a call spread or a calendar spread both legs.
    """
    calls = smiles.time_values + np.maximum(1.0 - smiles.moneyness, 0.0)
    butterfly, spread, calendar = np.zeros((3, len(calls)), dtype=bool)
    later: Indices = np.empty(0, dtype=np.intp)  # the corners of the later expiries' convex hull
    for own in reversed(smiles.members):
        butterfly[own], spread[own] = _within_an_expiry(smiles.moneyness[own], calls[own])
        corners = _corners(smiles.moneyness, calls, np.concatenate([own, later]))
        ceiling = _hull(smiles.moneyness, calls, corners, own)
        own_ceiling = _hull(smiles.moneyness, calls, _corners(smiles.moneyness, calls, own), own)
        too_dear = own[ceiling < own_ceiling - _SLACK]
        if too_dear.size:
            others = np.setdiff1d(corners, own)
            gaps = abs(smiles.logs[too_dear, None] - smiles.logs[others])
            calendar[too_dear] = calendar[others[gaps.argmin(axis=1)]] = True
        later = corners
    return {"butterfly": butterfly, "call spread": spread, "calendar": calendar}


def _within_an_expiry(strikes: Array, calls: Array) -> tuple[Mask, Mask]:
    """Return the butterflies' bodies and the spreads' legs, given increasing strikes."""
    is_new = np.diff(strikes, prepend=0.0) > _SAME_STRIKE * strikes
    place = is_new.cumsum() - 1
    x = np.append(0.0, strikes[is_new])
    y = np.append(1.0, np.bincount(place, calls) / np.bincount(place))
    share = np.diff(x)[:-1] / (x[2:] - x[:-2])
    is_concave = y[1:-1] > y[:-2] + share * (y[2:] - y[:-2]) + _SLACK
    rises = np.diff(y) > _SLACK
    is_leg = rises | np.append(rises[1:], False)
    has_two_prices = abs(calls - y[1:][place]) > _SLACK
    return np.append(is_concave, False)[place], is_leg[place] | has_two_prices


def _corners(strikes: Array, calls: Array, quotes: Indices) -> Indices:
    """Return the quotes on the greatest convex, falling function below them all."""
    ordered = quotes[np.lexsort((calls[quotes], strikes[quotes]))]
    hull = [(-1, 0.0, 1.0)]
    points = zip(ordered.tolist(), strikes[ordered].tolist(), calls[ordered].tolist(), strict=True)
    for quote, x, y in points:
        if y >= hull[-1][2]:
            continue
        while len(hull) > 1:
            (_, x0, y0), (_, x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((quote, x, y))
    return np.array([quote for quote, _, _ in hull[1:]], dtype=np.intp)


def _hull(strikes: Array, calls: Array, corners: Indices, quotes: Indices) -> Array:
    """Return that function at the strikes of some quotes."""
    x, y = np.append(0.0, strikes[corners]), np.append(1.0, calls[corners])
    return np.interp(strikes[quotes], x, y)
