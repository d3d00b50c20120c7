"""Where times fall among the tenor dates of a Libor market."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices

_OVERSHOOT = 1e-9  # years by which a date may pass the last tenor date through rounding


def locate(tenor_dates: Array, t: Floats) -> tuple[Indices, Array]:
    """Return the period that ends at or after each time, and the share of it that is left."""
    latest = np.max(t, initial=0.0)
    if latest > tenor_dates[-1] + _OVERSHOOT:
        raise ValueError(
            f"times of the LiborMarket end at {tenor_dates[-1]:g}, but a date at {latest:g} is "
            "needed"
        )
    period = tenor_dates[1:-1].searchsorted(t)
    start, end = tenor_dates[period], tenor_dates[period + 1]
    return period, (end - t) / (end - start)
