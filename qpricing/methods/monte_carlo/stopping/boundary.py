"""Read the exercise boundary off the paths that stop and those that do not."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Mask

_FEWEST_OUTSIDE = 0.01  # of the paths; fewer beyond a second edge may be the regression's noise


def edges_of_region(levels: Array, stops: Mask, redemptions: Array) -> tuple[float, float]:
    """Return the boundary and the far boundary, or NaN for one that the paths do not reach.

    They are the ends of the range of levels that misjudges the fewest paths. Of two, the far one
    is that at which stopping pays more.
    """
    order = levels.argsort()
    scores = np.append(0, np.where(stops[order], 1, -1).cumsum())
    stop = int((scores - np.minimum.accumulate(scores)).argmax())
    if not stop:
        return np.nan, np.nan
    start = int(scores[:stop].argmin())

    # Each edge, with the paths that it gets right by keeping them out.
    gains = {start: -scores[start], stop: scores[stop] - scores[-1]}
    found = sorted((at for at in gains if gains[at] > 0), key=gains.__getitem__, reverse=True)
    if len(found) == 2 and gains[found[1]] < _FEWEST_OUTSIDE * len(levels):
        found.pop()
    found.sort(key=lambda at: redemptions[order[at]])
    near, far, *_ = [
        *(float(levels[order[at - 1 : at + 1]].mean()) for at in found),
        np.nan,
        np.nan,
    ]
    return near, far
