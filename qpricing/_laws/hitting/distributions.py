"""The law of a first passage at given times, under the domestic risk-neutral measure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.blocks import in_blocks
from qpricing._laws.forward_vol import black_variance
from qpricing._laws.hitting.accuracy import ERROR_FLOOR, MOST_STEPS, TARGET
from qpricing._laws.hitting.bessel import BesselFirstPassage
from qpricing._laws.hitting.gaussian import (
    FORTET_NODES,
    NODE_ERROR_MARGIN,
    comparison_nodes,
    fortet_hits,
    stopping_time_hits,
)
from qpricing._laws.hitting.linear_state import LinearState
from qpricing._numerics.floors import SMALL, TINY
from qpricing._numerics.mesh import Mesh
from qpricing._numerics.richardson import MIDPOINTS, converge
from qpricing.models.piecewise import integral_of, value_at
from qpricing.models.protocols import HasJumpToDefault, LinearHybrid

_NUMBERS_PER_DATE = 16  # up to four curves, on the four meshes of an extrapolation
_DENSITY_WEIGHT = 0.01  # on density x time in the error; a derivative converges more slowly
_MOST_FORTET_STEPS = MOST_STEPS // FORTET_NODES  # which makes as many unknowns
_NODE_CHECK_LEVEL = 4  # the nodes' error shows on a coarse mesh, where it is cheap to see
_BIAS_PER_SHARE = 0.25  # above any that was seen against Fortet's equation, under one factor
_BIAS_DATES = 64  # variances grow smoothly, so these serve any number of dates


class Distribution(NamedTuple):
    """The fields of ``HittingDistribution`` that are solved for, with a number for each date."""

    probability: Array
    density: Array
    error: Array
    details: dict[str, Array]


def _constant(probability: float, dates: Array, names: Sequence[str] = ()) -> Distribution:
    values = np.full(len(dates), probability)
    return Distribution(values, 0.0 * values, 0.0 * values, dict.fromkeys(names, values))


def _extrapolate(
    curves: Callable[[int], Array],
    mesh: Mesh,
    levels: Sequence[int],
    powers: tuple[float, ...],
    dates: Array,
) -> tuple[Array, Array, Array]:
    """Return the limits of some curves at the dates, and the first one's slope and error."""
    solved = cache(curves)

    def columns(dates: Array) -> Array:
        interpolator = mesh.interpolator(dates)

        def at(level: int) -> Array:
            values = solved(level)
            slope = interpolator.slopes(values[:1], level) * (dates > 0.0)
            weighted_slope = slope * _DENSITY_WEIGHT * dates
            return np.concatenate([interpolator.values(values, level), weighted_slope])

        limits, errors = converge(at, levels, powers, TARGET)
        limits[-1] /= np.maximum(_DENSITY_WEIGHT * dates, TINY)
        return np.vstack([limits, errors[0] + ERROR_FLOOR]).T

    rows = in_blocks(columns, _NUMBERS_PER_DATE, dates).T
    return rows[:-2], rows[-2], rows[-1]


def _cumulated(masses: Array) -> Array:
    return np.append(0.0, masses.cumsum())


def lognormal(model: LinearHybrid, barrier: float, dates: Array) -> Distribution:
    """Return the law for a Black-Scholes asset; with one rate factor, by Fortet's equation."""
    if barrier in (0.0, model.spot) or not dates.any():
        return _constant(float(barrier == model.spot), dates)
    state = LinearState(model, account=True)
    state.require_noise(dates[-1], "first_passage", "simulate")
    log_barrier = math.log(barrier / model.spot)
    side = math.copysign(1.0, log_barrier)
    moments = state.hierarchy(dates[-1], log_barrier, "spot", graded_end=False)
    by_fortet = state.size == 2
    mesh = moments.mesh
    levels = mesh.levels(None, _MOST_FORTET_STEPS if by_fortet else MOST_STEPS)

    def curves(level: int, nodes: int = FORTET_NODES) -> Array:
        if by_fortet:
            hits = fortet_hits(moments.at(level), log_barrier, side, nodes)
            masses = hits.masses.reshape(-1, nodes).sum(axis=1)
        else:
            masses = stopping_time_hits(moments.at(level), log_barrier, side, state.size).masses
        return _cumulated(masses)[None]

    (probability,), density, error = _extrapolate(curves, mesh, levels, MIDPOINTS, dates)
    if by_fortet:
        gap = curves(_NODE_CHECK_LEVEL) - curves(_NODE_CHECK_LEVEL, comparison_nodes(FORTET_NODES))
        (gap_at_dates,) = mesh.interpolator(dates).values(gap, _NODE_CHECK_LEVEL)
        error += NODE_ERROR_MARGIN * abs(gap_at_dates)
    return Distribution(probability, density, error, {})


def stopping_time_bias(model: LinearHybrid, dates: Array, probability: Array) -> Array:
    """Return a bound on the stopping-time law's bias, from the rates' share of the variance."""
    thinned = len(dates) > _BIAS_DATES
    t = np.quantile(dates, np.linspace(0, 1, _BIAS_DATES)) if thinned else dates
    own = integral_of(model.vol.deterministic_vol, t, 2.0)
    of_rates = black_variance(model, 0.0, t)
    total = black_variance(model, model.vol.deterministic_vol, t)
    cross_term = total - own - of_rates
    share = (of_rates + abs(cross_term)) / np.maximum(total, SMALL)
    if thinned:
        share = np.interp(dates, t, share)
    return _BIAS_PER_SHARE * share * probability * np.sqrt(1.0 - probability)


def _intensity_today(model: HasJumpToDefault) -> Floats:
    vol = value_at(model.scale, 0.0) * model.vol_per_scale
    return value_at(model.hazard, 0.0) + model.hazard_slope * vol**2


def defaultable(model: HasJumpToDefault, barrier: float, dates: Array) -> Distribution:
    """Return the law under JDCEV, where a default passes every barrier below the spot."""
    names = "before_default", "without_jumps"
    # At time 0 only a jump can reach the barrier.
    initial_density = np.zeros(len(dates))
    if barrier < model.spot:
        initial_density[dates == 0.0] = _intensity_today(model)
    if barrier == model.spot or not dates.any():
        constant = _constant(float(barrier == model.spot), dates, names)
        return constant._replace(density=initial_density)
    later = dates[dates > 0.0]
    stock = BesselFirstPassage(model, barrier, later, None)
    diffusion = None  # unless the intensity depends on the price, the stock's own masses serve
    if model.hazard_slope:
        diffusion = BesselFirstPassage(model, barrier, later, None, jumps=False)

    def curves(level: int) -> Array:
        values = stock.hierarchy.at(level)
        masses = stock.masses(values)
        hazard_survival = model.hazard_survival(values.times[1::2])
        before_default = _cumulated(masses * hazard_survival * stock.likelihood_ratio(values))
        reached = before_default if stock.is_upper else 1.0 - stock.survival(values, masses)
        if diffusion is not None:
            masses = diffusion.masses(diffusion.hierarchy.at(level))
        return np.array([reached, before_default, _cumulated(masses)])

    limits, density, error = _extrapolate(curves, stock.mesh, stock.levels, stock.powers, dates)
    details = dict(zip(names, limits[1:], strict=True))
    return Distribution(limits[0], density + initial_density, error + stock.error_floor, details)
