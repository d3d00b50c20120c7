"""Watch levels continuously in a simulation, by a Brownian bridge across each step."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn
from qpricing._kernels.simulation.passage_steps import Bridge
from qpricing._numerics.scheme import Scheme
from qpricing.models.protocols import (
    HasDeterministicVol,
    HasJumpToDefault,
    HasLeverageEffect,
    HybridAsset,
    SimulatedAsset,
)
from qpricing.products.paths import Observables

_MOST_ADDED_STEPS = 3000


def _leverage(model: SimulatedAsset) -> tuple[float, float] | None:
    """The a and b, if known, with which the variance v moves by (a + b v) d log S."""
    if isinstance(model, HybridAsset) and isinstance(model.vol, HasLeverageEffect):
        return model.vol.variance_response
    return None


def bridge_steps(model: SimulatedAsset, levels: Array, horizon: float) -> float:
    """Return the steps a year with which the bridge's bias is small."""
    if not isinstance(model, HasJumpToDefault):
        if isinstance(model, HybridAsset) and isinstance(model.vol, HasDeterministicVol):
            return 12.0
        return 250.0 if _leverage(model) is None else 100.0
    # Given survival the stock is a Bessel bridge, whose potential is (4 nu^2 - 1) / 8 R^2. A
    # level so low that hits add under 1e-4 to defaults needs no care.
    pull = 1.0 + 2.0 * model.hazard_slope
    low = levels[levels > model.spot * 1e-4 ** (1.0 / pull)].min(initial=model.spot) / model.spot
    variance = model.peak_vol**2 * max(low ** (2.0 * model.elasticity), 1.0)
    wanted = max(2.5 * abs(pull**2 - model.elasticity**2) * variance, 12.0)
    if wanted * horizon > _MOST_ADDED_STEPS and wanted > 12.0:
        warn(
            f"MonteCarlo is biased here: the volatility at {low * model.spot:g} is so high that "
            f"watching that level needs steps_per_year={wanted:.1g}"
        )
        return max(_MOST_ADDED_STEPS / horizon, 12.0)
    return wanted


def watch(
    scheme: Scheme, model: SimulatedAsset, observables: Observables, levels: Array, sides: Array
) -> Any:
    """Return, for each level, a kept row that holds the chance that a path has not touched it."""
    assert observables.log_spot is not None and observables.step_variance is not None
    distinct, which = np.unique(sides * np.maximum(levels, 1e-300), return_inverse=True)
    logs, sides, start = np.log(abs(distinct)), np.sign(distinct), math.log(model.spot)
    after = {row: w[1:] if np.ndim(w) else w for row, w in observables.log_spot.items()}
    current, variance = scheme.materialise(after), scheme.materialise(observables.step_variance)
    (previous,) = scheme.rows(start)
    rows = scheme.rows(*(1.0 * (distinct > sides * model.spot)))
    skew, lean = _leverage(model) or (0.0, 0.0)
    shape = (
        skew * scheme.steps,
        lean,
        model.elasticity if isinstance(model, HasJumpToDefault) else 0.0,
    )
    scheme.add(Bridge(current, previous, variance, rows[0], logs, sides, *shape))
    scheme.keep(*rows)
    return np.array([scheme.kept[row] for row in rows])[which]
