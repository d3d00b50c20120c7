"""The law of a first passage at given times, under the domestic risk-neutral measure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import in_blocks
from qpricing._core.errors import ApproximationError
from qpricing._laws.forward_vol import black_variance
from qpricing._laws.hitting.bessel import Passage
from qpricing._laws.hitting.gaussian import MOST_STEPS, TARGET, fortet_hits, stopping_time_hits
from qpricing._laws.hitting.linear_state import LinearState
from qpricing._numerics.mesh import Mesh
from qpricing._numerics.richardson import MIDPOINTS, converge
from qpricing.models.piecewise import integral_of, value_at
from qpricing.models.protocols import HasJumpToDefault, LinearHybrid

_NUMBERS_PER_DATE = 16  # up to four curves, on the four meshes of an extrapolation
_BIAS_PER_SHARE = 0.25  # above any that was seen against Fortet's equation, under one factor
_BIAS_DATES = 64


class Hitting(NamedTuple):
    """Each entry has a number for each date."""

    probability: Array
    density: Array
    error: Array
    details: dict[str, Array]


def _certain(probability: float, dates: Array, names: Sequence[str] = ()) -> Hitting:
    values = np.full(len(dates), probability)
    return Hitting(values, 0.0 * values, 0.0 * values, dict.fromkeys(names, values))


def _read(
    curves: Callable[[int], Array],
    mesh: Mesh,
    levels: Sequence[int],
    powers: tuple[float, ...],
    dates: Array,
) -> tuple[Array, Array]:
    """Return the limits of some curves at the dates, then the first one's slope; and its error."""
    solved = cache(curves)

    def read(dates: Array) -> Array:
        sampler = mesh.sampler(dates)

        def at(level: int) -> Array:
            values = solved(level)
            slope = sampler.slopes(values[:1], level) * (dates > 0.0)
            return np.concatenate([sampler.values(values, level), slope * 0.01 * dates])

        values, errors = converge(at, levels, powers, TARGET)
        values[-1] /= np.maximum(0.01 * dates, 1e-300)
        return np.vstack([values, errors[0] + 1e-12]).T

    table = in_blocks(read, _NUMBERS_PER_DATE, dates).T
    return table[:-1], table[-1]


def _cumulated(masses: Array) -> Array:
    return np.append(0.0, masses.cumsum())


def lognormal(model: LinearHybrid, price: float, dates: Array) -> Hitting:
    """Return the law for a Black-Scholes asset; with one rate factor, by Fortet's equation."""
    if price in (0.0, model.spot) or not dates.any():
        return _certain(float(price == model.spot), dates)
    state, level = LinearState(model, account=True), math.log(price / model.spot)
    if state.is_smooth(dates[-1]):
        raise ApproximationError(
            "first_passage needs vol.sigma of at least 1e-4 when rates are stochastic; use simulate"
        )
    laws, side = state.ladder(dates[-1], level, "spot", closing=False), math.copysign(1.0, level)
    levels = laws.mesh.levels(None, 1024 if state.size == 2 else MOST_STEPS)

    def curves(n: int, nodes: int = 8) -> Array:
        if state.size != 2:
            return _cumulated(stopping_time_hits(laws(n), level, side, state.size)[0])[None]
        masses = fortet_hits(laws(n), level, side, nodes)[0]
        return _cumulated(masses.reshape(-1, nodes).sum(axis=1))[None]

    (probability, density), error = _read(curves, laws.mesh, levels, MIDPOINTS, dates)
    if state.size == 2:
        error += 2.0 * abs(laws.mesh.sampler(dates).values(curves(4) - curves(4, 6), 4)[0])
    return Hitting(probability, density, error, {})


def stopping_time_bias(model: LinearHybrid, dates: Array, probability: Array) -> Array:
    """Return a bound on the stopping-time law's bias, from the rates' share of the variance."""
    # All three grow smoothly, so a few dates serve any number.
    t = dates if len(dates) <= _BIAS_DATES else np.quantile(dates, np.linspace(0, 1, _BIAS_DATES))
    own = integral_of(model.vol.deterministic_vol, t, 2.0)
    rates, total = (
        black_variance(model, 0.0, t),
        black_variance(model, model.vol.deterministic_vol, t),
    )
    share = (rates + abs(total - own - rates)) / np.maximum(total, 1e-100)
    share = np.interp(dates, t, share) if len(t) < len(dates) else share
    return _BIAS_PER_SHARE * share * probability * np.sqrt(1.0 - probability)


def defaultable(model: HasJumpToDefault, price: float, dates: Array) -> Hitting:
    """Return the law under JDCEV."""
    names = "before_default", "without_jumps"
    rate = value_at(model.hazard, 0.0)
    rate += model.hazard_slope * (value_at(model.scale, 0.0) * model.vol_per_scale) ** 2
    opening = (dates == 0.0) * (rate if price < model.spot else 0.0)
    if price == model.spot or not dates.any():
        return _certain(float(price == model.spot), dates, names)._replace(density=opening)
    later = dates[dates > 0.0]
    passage = Passage(model, price, later, None)

    def curves(n: int) -> Array:
        rung = passage.rungs(n)
        hits, spared = passage.masses(rung), model.hazard_survival(rung.times[1::2])
        before = _cumulated(hits * spared * passage.ratio(rung))
        reached = before if passage.up else 1.0 - passage.survival(rung, hits)
        free = alone.masses(alone.rungs(n)) if model.hazard_slope else hits
        return np.array([reached, before, _cumulated(free)])

    alone = Passage(model, price, later, None, jumps=False) if model.hazard_slope else passage
    values, error = _read(curves, passage.mesh, passage.levels, passage.powers, dates)
    details = dict(zip(names, values[1:3], strict=True))
    return Hitting(values[0], values[3] + opening, error + passage.floor, details)
