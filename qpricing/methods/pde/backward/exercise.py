"""When and where the contracts of a solved job end early."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.times import count_through, rounding
from qpricing._numerics.floors import TINY
from qpricing.methods._shared.induction import Exercise, american_times
from qpricing.methods.pde.backward.jobs import PlanJob
from qpricing.methods.pde.backward.layout import Layout
from qpricing.methods.pde.backward.stepper import Nodes
from qpricing.methods.pde.backward.trail import Trail

# The probabilities come from the finest level at which all of them cost no more than the finest
# solve did, but from none below this.
_LEAST_LEVEL = 4


def exercise_of(job: PlanJob) -> Exercise:
    """Return the details, with a row for each contract."""
    layout, plan = job.layout, job.layout.plan
    finest = job.trails[max(job.trails)]
    if plan.anytime:
        times = american_times(plan.times[0])
        levels = _american_levels(layout, finest, times)
    else:
        times = plan.times[plan.may_end]
        levels = _dated_levels(layout, finest)

    alive = _survival(job, times) * ~finest.stops_today.reshape(-1, 1)
    probability = np.diff(1.0 - alive, prepend=0.0)
    low, high = levels * np.reshape(job.scales, (-1, 1))
    has_both = ~np.isnan(low + high)
    rises = plan.grows_with_asset[:, None]
    near = np.where(has_both, np.where(rises, low, high), np.fmax(low, high))
    far = np.where(has_both, np.where(rises, high, low), np.nan)
    return Exercise(times, probability, near, far)


def _survival(job: PlanJob, times: Array) -> Array:
    """Return the chances not to have stopped after today and by each time, (contract, time)."""
    starts = job.layout.starts.repeat(job.layout.plan.size)
    if not len(times):
        return np.empty((len(starts), 0))
    allowed = job.work(max(job.trails)) / len(job.layout.starts)
    level = max(
        level
        for level, trail in job.trails.items()
        if trail.retraces and (level <= _LEAST_LEVEL or job.work(level) <= allowed)
    )
    ends, alive = job.trails[level].survival(starts)
    alive = np.minimum.accumulate(alive.clip(0.0, 1.0), axis=1)

    ends = np.maximum.accumulate(ends)
    before = ends.searchsorted(times + rounding(times), side="right") - 1
    after = np.minimum(before + 1, len(ends) - 1)
    share = ((times - ends[before]) / (ends[after] - ends[before] + TINY)).clip(0.0, 1.0)
    return alive[:, before] + share * (alive[:, after] - alive[:, before])


def _inner(edges: Array) -> Array:
    return np.where(np.isfinite(edges), edges, np.nan)


def _dated_levels(layout: Layout, trail: Trail) -> Array:
    """Return the plan's level at the lower and the upper edge, (2, contract, date)."""
    plan = layout.plan
    dates, own = np.flatnonzero(plan.may_end).tolist(), np.arange(plan.size)
    levels = np.full((2, plan.size, len(dates)), np.nan)
    for column, date in enumerate(dates):
        if date in trail.edges:
            x = _inner(trail.edges[date]).ravel()
            states = Nodes(layout.equation, float(plan.times[date]), layout.paid[date], x)
            levels[..., column] = plan.level(date, states).reshape(plan.size, -1, 2)[own, own].T
    return levels


def _american_levels(layout: Layout, trail: Trail, times: Array) -> Array:
    """Return the asset at the two edges, (2, 1, time)."""
    if not layout.legs[0]:
        return np.full((2, 1, len(times)), np.nan)
    starts, edges = trail.edge_paths()
    edges = _inner(edges)
    x = np.array([np.interp(times, starts, side) for side in edges.T])
    paid = count_through(layout.equation.dividend_times, times)
    for count in set(paid.tolist()):
        own = paid == count
        x[:, own] = layout.equation.spots(times[own], x[:, own], 0.0, count)
    x[:, -1] = layout.plan.edges[0, 0], np.nan  # at expiry, all that is in the money
    return x[:, None]
