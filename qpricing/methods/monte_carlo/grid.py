"""The time grid of a simulation."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import MAX_STEPS, refuse_above
from qpricing.methods.monte_carlo import MonteCarlo
from qpricing.models.base import Model
from qpricing.models.scheme import Scheme

_FEWEST_TO_A_DATE = 32  # by default, where steps are not exact


def new_scheme(model: Model, dates: Array, method: MonteCarlo, wanted: float = 0.0) -> Scheme:
    """Return an empty scheme whose grid holds the dates and the model's breaks.

    ``wanted`` is the product's own default for the steps a year.
    """
    dates = np.unique(dates)
    knots = np.unique(np.concatenate([[0.0], dates, [t for t in model._breaks if t < dates[-1]]]))
    lengths = np.diff(knots)
    density: Array | float | None = method.steps_per_year
    if density is None:
        density = max(model._default_steps, wanted)
        if density:
            density = np.maximum(density, _FEWEST_TO_A_DATE / dates[dates.searchsorted(knots[1:])])
    counts = np.maximum(np.ceil(lengths * np.maximum(density, model._fewest_steps) - 1e-9), 1.0)
    refuse_above("the number of time steps (see steps_per_year)", counts.sum(), MAX_STEPS)
    ends = np.append(0, counts.cumsum()).astype(np.intp)
    grid = np.interp(np.arange(ends[-1] + 1), ends, knots)
    return Scheme(grid, ends[knots.searchsorted(dates)], method.scheme == "euler")
