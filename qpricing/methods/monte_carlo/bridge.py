"""Watch levels continuously in a simulation, by a Brownian bridge across each step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.errors import warn
from qpricing._kernels.simulation.passage_steps import Bridge, PayingBridge, crossing_slopes
from qpricing._numerics.floors import TINY
from qpricing._numerics.scheme import Scheme, at_step_ends
from qpricing.models.piecewise import Piecewise, value_at
from qpricing.models.protocols import (
    HasCashDividends,
    HasDeterministicVol,
    HasJumpToDefault,
    HasLeverageEffect,
    HybridAsset,
    SimulatedAsset,
    VolatilityPart,
)
from qpricing.products.paths import Observables

# Steps a year. Each trades time for the bias that comes from what the bridge holds constant.
_FEWEST_STEPS = 12.0  # where that is only the drift, and a deterministic volatility
_STEPS_WITH_LEVERAGE = 100.0  # where it allows for the variance's mean move towards the level
_STEPS_WITHOUT_LEVERAGE = 250.0  # where it knows nothing of how the variance moves

# A payment at the hit is discounted to the hit's mean time in its step. That errs by at most an
# eighth of the square of the step's interest, and as a rule by a twenty-fourth.
_INTEREST_PER_STEP = 0.005

# Under JDCEV.
_STEPS_PER_POTENTIAL = 2.5  # per unit of 8 x the potential, which then adds 1 / 20 over a step
_NEGLIGIBLE_HITS = 1e-4  # a level whose hits add less than this to defaults needs no care
_MOST_ADDED_STEPS = 3000  # in all; a warning is better than a simulation without end


def _volatility(model: SimulatedAsset) -> VolatilityPart | None:
    """The part that gives the variance of the asset's log; an escrow changes that variance."""
    if isinstance(model, HasCashDividends):
        return None if model.dividend.is_escrowed else model.vol
    return model.vol if isinstance(model, HybridAsset) else None


def _variance_response(model: SimulatedAsset) -> tuple[float | Piecewise, float] | None:
    """The a and b, if known, with which the variance v moves by (a + b v) d log S."""
    vol = _volatility(model)
    return vol.variance_response if isinstance(vol, HasLeverageEffect) else None


def _bessel_bridge_steps(model: HasJumpToDefault, levels: Array, horizon: float) -> float:
    """Given survival the stock is a Bessel bridge, whose potential is (4 nu^2 - 1) / 8 R^2."""
    # The chance of diffusing to a low level before default is about (level / spot)^exponent.
    exponent = 1.0 + 2.0 * model.hazard_slope
    within_reach = levels > model.spot * _NEGLIGIBLE_HITS ** (1.0 / exponent)
    lowest = levels[within_reach].min(initial=model.spot) / model.spot
    variance = model.peak_vol**2 * max(lowest ** (2.0 * model.elasticity), 1.0)
    wanted = _STEPS_PER_POTENTIAL * abs(exponent**2 - model.elasticity**2) * variance
    if wanted > _FEWEST_STEPS and wanted * horizon > _MOST_ADDED_STEPS:
        warn(
            f"MonteCarlo is biased here: the volatility at {lowest * model.spot:g} is so high that "
            f"watching that level needs steps_per_year={wanted:.1g}"
        )
        wanted = _MOST_ADDED_STEPS / horizon
    return max(wanted, _FEWEST_STEPS)


def bridge_steps(model: SimulatedAsset, levels: Array, horizon: float) -> float:
    """Return the steps a year with which the bridge's bias is small."""
    if isinstance(model, HasJumpToDefault):
        return _bessel_bridge_steps(model, levels, horizon)
    if isinstance(_volatility(model), HasDeterministicVol):
        return _FEWEST_STEPS
    return _STEPS_WITHOUT_LEVERAGE if _variance_response(model) is None else _STEPS_WITH_LEVERAGE


def discounting_steps(model: SimulatedAsset, horizon: float) -> float:
    """Return the steps a year with which a payment at the hit is discounted accurately."""
    if not horizon:
        return 0.0
    steps = abs(float(model.log_discount(horizon))) / _INTEREST_PER_STEP
    return max(min(steps, _MOST_ADDED_STEPS) / horizon, _FEWEST_STEPS)


class Crossings(NamedTuple):
    """The rows that a bridge reads, and how the variance moves with the asset, as in ``Bridge``."""

    log_spot: int
    variance: int
    skew: Array
    relative_skew: float

    def slopes(self, logs: Array, variances: Array, level: float, side: float) -> Array:
        """Return ``crossing_slopes``, given both rows at every time of the grid."""
        log_level = math.log(max(level, TINY))
        return crossing_slopes(logs, variances, log_level, side, self.skew, self.relative_skew)


class Watched(NamedTuple):
    """For each level, where a record holds two things about a path.

    Attributes
    ----------
    survival
        The chance that it has not touched the level.
    paid
        Today's value of 1 paid when it did, if that was asked for.
    crossings
        What these follow from.
    """

    survival: Indices
    paid: Indices | None
    crossings: Crossings


def watch(
    scheme: Scheme,
    model: SimulatedAsset,
    observables: Observables,
    levels: Array,
    sides: Array,
    paying: bool = False,
) -> Watched:
    """Add the update that watches the levels, and if ``paying`` values a payment at each hit."""
    assert observables.log_spot is not None and observables.step_variance is not None
    signed_levels, which = np.unique(sides * np.maximum(levels, TINY), return_inverse=True)
    log_levels = np.log(abs(signed_levels))
    sides = np.sign(signed_levels)
    untouched = signed_levels > sides * model.spot

    current = scheme.materialise(at_step_ends(observables.log_spot))
    variance = scheme.materialise(observables.step_variance)
    (previous,) = scheme.rows(math.log(model.spot))
    rows = scheme.rows(*untouched.astype(float))

    intercept, slope = _variance_response(model) or (0.0, 0.0)
    skew = value_at(intercept, scheme.middles) * scheme.steps
    elasticity = model.elasticity if isinstance(model, HasJumpToDefault) else 0.0
    bridge = current, previous, variance, rows[0], log_levels, sides, skew, slope, elasticity
    crossings = Crossings(current, variance, skew, slope)

    def kept(rows: list[int]) -> Indices:
        scheme.keep(*rows)
        return np.array([scheme.kept[row] for row in rows])[which]

    if not paying:
        scheme.add(Bridge(*bridge))
        return Watched(kept(rows), None, crossings)
    discount = scheme.materialise(at_step_ends(observables.log_discount))
    (earlier_discount,) = scheme.rows(0.0)
    paid = scheme.rows(*(~untouched).astype(float))
    scheme.add(PayingBridge((discount, earlier_discount, paid[0]), *bridge))
    return Watched(kept(rows), kept(paid), crossings)
