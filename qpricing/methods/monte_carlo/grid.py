"""The time grid of a simulation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats, Indices
from qpricing._core.limits import MAX_STEPS, refuse_above
from qpricing._numerics.scheme import Scheme
from qpricing.methods.monte_carlo.choices import as_before
from qpricing.methods.monte_carlo.settings import MonteCarlo
from qpricing.models.protocols import CanSimulate, HasUnevenSteps

_FEWEST_TO_A_DATE = 32  # by default, where steps are not exact, so that near dates get enough
_DENSEST_UNKNOWN = 1280.0  # steps a year for a payoff that may not look at returns: 5 a day
_APPROACH = 8.0  # steps in which their length falls by a factor of e, ahead of shorter ones
_ABRUPT = 2.0  # a step over the next one's length, beyond which steps shorten gradually
_COUNT_ROUNDING = 1e-9  # a count of steps this far above a whole number is that number


class Periods(NamedTuple):
    """The spans between dates whose returns a payoff depends on.

    ``densest`` bounds the steps a year that are spent on them.
    """

    starts: Array
    ends: Array
    densest: float = np.inf

    @classmethod
    def between(cls, dates: Array) -> Periods:
        """Return the periods of a payoff that is unknown but for its dates."""
        edges = np.unique(np.append(0.0, dates))
        return cls(edges[:-1], edges[1:], _DENSEST_UNKNOWN)


def new_scheme(
    model: CanSimulate,
    dates: Array,
    method: MonteCarlo,
    wanted: float = 0.0,
    periods: Periods | None = None,
    each_date: bool = True,
) -> Scheme:
    """Return an empty scheme whose grid holds the dates and the model's breaks.

    ``wanted`` is the product's own default for the steps a year. Without ``each_date``, near
    dates get no more steps for being near.
    """
    dates = np.unique(dates)
    breaks = [t for t in model.breaks if t < dates[-1]]
    knots = np.unique(np.concatenate([[0.0], dates, breaks]))
    lengths = np.diff(knots)
    density: Floats | None = method.steps_per_year
    if density is None:
        density = max(model.default_steps, wanted)
        if density and each_date:
            next_dates = dates[dates.searchsorted(knots[1:])]
            density = np.maximum(density, _FEWEST_TO_A_DATE / next_dates)
        if isinstance(model, HasUnevenSteps):
            density = np.maximum(density, model.steps_between(knots))
    counts = _whole(lengths * np.maximum(density, model.fewest_steps))
    refuse_above("the number of time steps (see steps_per_year)", counts.sum(), MAX_STEPS)
    if periods is not None and method.steps_per_year is None and model.default_steps:
        places = _refined(lengths, counts, _period_densities(model, knots, periods))
    else:
        places = _places(counts)
    places = as_before(("steps", len(knots)), places)
    grid = np.interp(places, np.arange(len(knots)), knots)
    marks = places.searchsorted(knots.searchsorted(dates))
    return Scheme(grid, marks, method.scheme == "euler")


def _whole(steps: Array) -> Array:
    """Round counts of steps up, to at least 1."""
    return np.maximum(np.ceil(steps - _COUNT_ROUNDING), 1.0)


def _places(counts: Array) -> Array:
    """Return equal steps between knots, on a scale on which knot i is at i."""
    ends = np.append(0.0, counts.cumsum())
    return np.interp(np.arange(ends[-1] + 1.0), ends, np.arange(len(ends)))


def _period_densities(model: CanSimulate, knots: Array, periods: Periods) -> Array:
    """Return the steps a year that the periods need between each knot and the next."""
    first = knots.searchsorted(periods.starts)
    last = knots.searchsorted(periods.ends)
    live = last > first
    lengths = (periods.ends - periods.starts)[live]
    counts = model.period_steps(lengths, float(knots[-1]))
    densities = np.where(counts > 1.0, np.minimum(counts / lengths, periods.densest), 0.0)
    return _largest_over(first[live], last[live], densities, len(knots) - 1)


def _largest_over(first: Indices, last: Indices, values: Array, size: int) -> Array:
    """Return, at each position, the largest of the values whose range first:last holds it.

    A range is two overlapping blocks whose length is a power of 2, and a block is two halves.
    """
    largest = np.zeros(size)
    powers = np.log2(last - first).astype(int)
    for power in range(powers.max(initial=0), -1, -1):
        own = powers == power
        block = 2**power
        np.maximum.at(largest, first[own], values[own])
        np.maximum.at(largest, last[own] - block, values[own])
        if half := block // 2:
            largest[half:] = np.maximum(largest[half:], largest[:-half])
    return largest


def _refined(lengths: Array, counts: Array, densities: Array) -> Array:
    """Return ``_places`` with the steps that periods add, as far as MAX_STEPS allows."""
    added = np.maximum(_whole(lengths * densities) - counts, 0.0)
    room = MAX_STEPS - counts.sum()
    if added.sum() > room:
        return _places(counts + np.floor(added * (room / added.sum())))
    return _graded(lengths, counts + added, densities, room - added.sum())


def _graded(lengths: Array, counts: Array, densities: Array, room: float) -> Array:
    """Return ``_places`` with steps that shorten gradually ahead of much shorter ones.

    A short return depends on the law of the variance at its start, and near 0 that law is only as
    fine as the steps before it. None is added if that could take more than ``room``.
    """
    places = _places(counts)
    steps = lengths / counts
    ratios = steps[:-1] * densities[1:]
    ahead = np.flatnonzero(ratios > _ABRUPT)
    terms = np.arange(1.0, _APPROACH * np.log(ratios[ahead].max(initial=1.0)))
    if not terms.size or len(ahead) * len(terms) > room:
        return places
    # Distances back from the knot, in steps of the interval that it ends.
    back = _APPROACH * np.expm1(terms / _APPROACH) / ratios[ahead, None]
    inside = back < np.minimum(_APPROACH, counts[ahead, None])
    graded = ahead[:, None] + 1.0 - back / counts[ahead, None]
    return np.union1d(places, graded[inside])
