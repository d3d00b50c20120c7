"""Tables from which a local volatility is simulated.

A step adds a z + b z^2, less its martingale correction, to x, for a standard normal z. The tables
hold (a, b) on a grid of x. A deviation is the root of the variance's integral over one step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.limits import refuse_above
from qpricing._numerics.scheme import Scheme
from qpricing.models.protocols import HasLocalVol

_MAX_TABLES = 40_000  # time steps, for a volatility that depends on time
_LENGTH_DECIMALS = 9  # steps whose logs agree this far differ by rounding, and share a table
_TOTAL_NODES = 2**17  # over all tables, which bounds the calls of a user's function
_FEWEST_NODES, _MOST_NODES = 128, 1024  # in one; they trade interpolation error against set-up
_RANGE = 6.0  # deviations of W that a table covers each way; two paths in a billion end beyond
_LEAST_WIDTH = 1e-9  # of a table, which would be 0 without volatility

# The expansion fails for large deviations, so they are capped, at the larger of these two.
_CAP_OVER_SPOT = 2.0  # times the deviation at x = 0, so that a flat volatility is never capped
_LEAST_CAP = 0.7
_LARGEST_B = 0.2  # below 1/4, from which the square of the asset would have no mean

# Where the volatility falls like exp(-steepness x), the Bessel step replaces the expansion.
_STEEP_CHANGE = 0.15  # of the log of the volatility over one deviation, from which it does so
_LEAST_STEEPNESS = 0.02  # the Bessel step's moments cancel as the steepness nears 0
_MOST_STEEPNESS = 20.0  # that of the steepest CEV; a jump in x would give any value
_NO_DEVIATION = 1e-30  # stands for 0, so that a region without volatility has no steepness
_ABSORBED = 30.0  # steepness x deviation at which a step is as good as sure to end at 0
_BRACKET_CENTRE, _BRACKET_RADIUS = 2.0, 16.0  # of log(-b): from a b as good as 0 to absorption
_BISECTIONS = 22  # leave b within about 1e-5 of itself


class Tables(NamedTuple):
    """The first arguments of a LocalStep.

    Attributes
    ----------
    coefficients
        (a, b), as (table, node, 2).
    origins, densities
        The x of each table's first node, and its nodes per unit of x.
    table_of_step
        The table that each step reads.
    """

    coefficients: Array
    origins: Array
    densities: Array
    table_of_step: Indices


def tabulate(vol: HasLocalVol, spot: float, scheme: Scheme, limit: float, falls: Array) -> Tables:
    """Return the tables for a scheme's steps, for x within +-limit; at -limit it is absorbed.

    By each time of the grid, drops have taken the shares ``falls`` of the spot.
    """
    steps, table_of_step = _tabulated_steps(vol, scheme)
    refuse_above("the time steps of a local volatility", len(steps), _MAX_TABLES)
    nodes = min(max(_TOTAL_NODES // len(steps), _FEWEST_NODES), _MOST_NODES) | 1  # odd
    distances = _RANGE * np.sqrt(scheme.grid[steps + 1]) * [[-1.0], [1.0]]
    low, high = vol.reach(spot, scheme.grid[-1], distances, limit)
    if falls[-1]:
        low = _lowest_after(vol, spot, scheme.grid[-1], distances[0], limit, low, falls[steps])
    spacing = np.maximum(high - low, _LEAST_WIDTH) / (nodes - 1)
    x = low[:, None] + spacing[:, None] * np.arange(nodes)

    # The function is called twice: at the spot and the nodes, then either side of each node.
    centres = _deviations(vol, spot, scheme, steps, np.column_stack([0.0 * low, x]))
    at_spot, here = centres[:, :1], centres[:, 1:]
    cap = np.maximum(_CAP_OVER_SPOT * at_spot, _LEAST_CAP)
    offset = math.sqrt(3.0) * np.minimum(here, cap)
    sides = _deviations(vol, spot, scheme, steps, np.hstack([x - offset, x + offset]))
    below, above = sides[:, :nodes], sides[:, nodes:]

    coefficients = _smooth_step(*(np.minimum(part, cap) for part in (below, here, above)))
    log_fall = np.log((below + _NO_DEVIATION) / (above + _NO_DEVIATION))
    steepness = log_fall / (2.0 * offset + _NO_DEVIATION)
    steep = (steepness * here > _STEEP_CHANGE) & (steepness > _LEAST_STEEPNESS)
    if steep.any():
        coefficients[steep] = _bessel_step(steepness[steep].clip(max=_MOST_STEEPNESS), here[steep])
    coefficients[low <= -limit, 0] = 0.0  # what falls this far stays there
    return Tables(coefficients, low, 1.0 / spacing, table_of_step)


def _lowest_after(
    vol: HasLocalVol,
    spot: float,
    horizon: float,
    distances: Array,
    limit: float,
    low: Array,
    falls: Array,
) -> Array:
    """Return how far x gets with drops: whether they come after its own fall, or before it."""
    least = math.exp(-limit)
    after = np.log(np.maximum(np.exp(low) - falls, least))
    start = max(1.0 - falls.max(), least)
    before = math.log(start) + vol.reach(spot * start, horizon, distances, limit)
    lowest = np.minimum(after, np.where(falls > 0.0, before, low))
    return np.where(np.exp(low) - falls <= least, -limit, np.maximum(lowest, -limit))


def _tabulated_steps(vol: HasLocalVol, scheme: Scheme) -> tuple[Indices, Indices]:
    """Return the steps that get a table, and for every step the table that it reads.

    If time does not matter, steps of one length share that of the last, which reaches furthest.
    """
    count = len(scheme.steps)
    if not vol.is_time_homogeneous:
        return np.arange(count), np.arange(count)
    backwards = np.log(scheme.steps[::-1]).round(_LENGTH_DECIMALS)
    _, from_end, tables = np.unique(backwards, return_index=True, return_inverse=True)
    return count - 1 - from_end, tables[::-1].copy()


def _deviations(vol: HasLocalVol, spot: float, scheme: Scheme, steps: Indices, x: Array) -> Array:
    """Return the deviations over the tabulated steps at x, which is (step, node).

    The variance is integrated by the midpoint rule, on spans between the grid's times and jumps.
    """
    if vol.is_time_homogeneous:
        return vol.local_vol(spot, 0.0, x) * np.sqrt(scheme.steps[steps, None])
    edges = np.union1d(scheme.grid, vol.jump_times(spot, scheme.grid[-1]))
    step_of_span = scheme.grid.searchsorted(edges[1:]) - 1
    lengths = np.diff(edges)[:, None]
    middles = edges[1:, None] - 0.5 * lengths
    variances = lengths * vol.local_vol(spot, middles, x[step_of_span]) ** 2
    return np.sqrt(np.add.reduceat(variances, edges.searchsorted(scheme.grid[:-1])))


def _smooth_step(below: Array, here: Array, above: Array) -> Array:
    """Return (a, b) of a step that is of second order in the weak sense.

    The arguments are the step's deviation at x and sqrt(3) deviations either side. Differences
    over that distance stand for derivatives, so kinks do no harm.
    """
    b = np.clip((above - below) / math.sqrt(48.0), -_LARGEST_B, _LARGEST_B)
    a = here * (1.0 - 1.5 * b) + (above - 2.0 * here + below) / 12.0
    return np.stack([a, b], axis=-1)


def _bessel_step(steepness: Array, deviation: Array) -> Array:
    """Return (a, b) where the volatility falls like exp(-steepness x), and no expansion holds.

    With the asset as numeraire, exp(2 steepness x) is then a squared Bessel process. The step
    matches its first two moments: the first gives a for any b, and bisection on the second gives b.
    """
    variance = np.minimum(deviation, _ABSORBED / steepness) ** 2
    drift = steepness * (2.0 * steepness + 1.0) * variance
    log_first = np.log1p(drift)
    log_second = np.log((1.0 + drift) ** 2 + 4.0 * steepness**2 * variance * (1.0 + 0.5 * drift))

    log_minus_b = np.full(len(steepness), _BRACKET_CENTRE)
    radius = _BRACKET_RADIUS
    for _ in range(_BISECTIONS):
        b = -np.exp(log_minus_b)
        slope, intercept = _log_moment(2.0 * steepness, b)
        a_squared = (log_first - intercept) / slope
        slope, intercept = _log_moment(4.0 * steepness, b)
        is_too_wide = (a_squared > 0.0) & (a_squared * slope + intercept > log_second)
        radius *= 0.5
        log_minus_b += np.where(is_too_wide, radius, -radius)
    return np.stack([np.sqrt(a_squared.clip(0.0)), b], axis=-1)


def _log_moment(power: Array, b: Array) -> tuple[Array, Array]:
    """Return the slope and the intercept, in a^2, of log E[exp((1 + power) x)] over a step."""
    precision = 1.0 - 2.0 * b  # of z, once its law is tilted by exp(x)
    tilted_precision = 1.0 - 2.0 * (1.0 + power) * b  # and by exp((1 + power) x)
    slope = 0.5 * (1.0 + power) * power / (tilted_precision * precision)
    return slope, 0.5 * ((1.0 + power) * np.log(precision) - np.log(tilted_precision))
