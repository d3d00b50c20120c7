"""The dates on which a simulation lets an American be exercised."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.pool import Pool
from qpricing._core.times import count_before, distinct_times
from qpricing._numerics.floors import TINY
from qpricing.methods._shared.induction import AMERICAN_INTERVALS, Exercise, american_times
from qpricing.methods.monte_carlo.settings import PROBE_KEY, MonteCarlo
from qpricing.methods.monte_carlo.stopping.passes import dual_gap, fitted
from qpricing.models.protocols import CanSimulate, HasCashDividends
from qpricing.products.stopping.plan import Plan

# Dates to each interval of the details. With several features, more would add as much noise to the
# rule as they take from the allowance below.
_FEWEST, _MOST, _MOST_WITH_ONE_FEATURE, _MOST_ASKED = 2, 20, 40, 64

# The upper bound allows for exercise between the dates, by an amount that falls with their spacing.
# A pilot measures it, and the dates are chosen to bring it to this share of the price. Fewer paths
# have more noise, and so get by with a larger share.
_AIM, _AIM_FROM_PATHS = 2e-3, 100_000
_PILOT = MonteCarlo(paths=2)  # the fewest paths that any pass takes


def on_dates(model: CanSimulate, plan: Plan, density: int) -> Plan:
    """Return the plan with so many dates an interval, and one on each side of a dividend."""
    expiry = plan.times[-1]
    times = expiry * (np.arange(density * AMERICAN_INTERVALS + 1) / (density * AMERICAN_INTERVALS))
    if isinstance(model, HasCashDividends):
        drops = np.array(model.dividend.breaks)
        times = np.append(times, drops[drops < expiry])
    times = distinct_times(times)[0]
    return replace(plan, times=times, chosen=np.ones(len(times), dtype=bool))


def date_density(model: CanSimulate, plan: Plan, method: MonteCarlo) -> int:
    """Return the dates to an interval: as many as ``steps_per_year`` asks for, or as are needed."""
    if method.steps_per_year is not None:
        asked = method.steps_per_year * plan.times[-1] / AMERICAN_INTERVALS
        return min(max(math.ceil(asked), 1), _MOST_ASKED)

    coarse = on_dates(model, plan, 1)
    rule = fitted(model, coarse, _PILOT, PROBE_KEY)
    with_allowance, without = (
        dual_gap(model, replace(coarse, anytime=anytime), _PILOT, PROBE_KEY, rule, Pool()).value
        for anytime in (True, False)
    )
    share = ((with_allowance - without) / (rule.values + with_allowance + TINY)).max()
    aim = _AIM * math.sqrt(max(_AIM_FROM_PATHS / method.paths, 1.0))
    most = _MOST if any(rule.features) else _MOST_WITH_ONE_FEATURE
    return min(max(math.ceil(share / aim), _FEWEST), most)


def by_interval(dates: Array, ended: Array, edges: Array) -> Exercise:
    """Return an American's details, given those of its dates."""
    times = american_times(dates[-1])
    interval = count_before(times, dates)
    probability = ended @ (interval[:, None] == np.arange(len(times)))
    return Exercise(times, probability, *edges[..., count_before(dates, times)])
