"""What a fit of a leverage says of itself."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qpricing._core.arrays import Indices, Mask
from qpricing.calibration.leverage.repricing import Repriced
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.surface_fit import Solution
from qpricing.calibration.screening import places
from qpricing.methods.base import LARGEST_BIAS

_BASIS_POINT = 1e-4
_CLEAR_OF_SMOOTHING = 2.0  # times its usual miss, from which a model's gap is a failure


def arbitrage_notes(kinds: Mapping[str, Mask], rows: Indices) -> list[str]:
    """List the quotes that hold each kind; ``rows`` are their positions in the product."""
    return [
        f"{kind} arbitrage in {holds.sum()} of the quotes, at {places(rows[holds])}"
        for kind, holds in kinds.items()
        if holds.any()
    ]


def noise_notes(repriced: Repriced, smiles: Smiles) -> list[str]:
    """Say how much of the residuals may be a simulation's noise."""
    noise = float(np.median(repriced.noises(smiles.vols))) / _BASIS_POINT
    return [f"the repricing has a typical standard error of {noise:.2g} vol bp"] * bool(noise)


def failure(solution: Solution, smiles: Smiles, is_clean: bool) -> str | None:
    """Say which expiry is missed, and why; None if the fit is as good as the quotes allow."""
    best = solution.best
    misses, allowed = best.repriced.misses(smiles.vols), LARGEST_BIAS
    if not is_clean:  # only what the model adds to the smooth fit's misses is a failure
        misses, allowed = best.gaps, max(allowed, _CLEAR_OF_SMOOTHING * solution.smoothing)
    is_missed = misses > allowed
    if not is_missed.any():
        return None
    expiry = smiles.expiries[smiles.dates[is_missed].min()]
    missed = f"quotes are missed by up to {misses.max() / _BASIS_POINT:.0f} vol bp"
    if best.crowded is not None:
        return (
            "the rates alone give more variance than the market has in the period up to expiry "
            f"{max(expiry, best.crowded):g}, so {missed}; lower the rates' sigma or their "
            "correlation with the spot"
        )
    if best.gaps.max() > allowed and best.vol.driver_rho is not None:
        return (
            f"{missed}, from expiry {expiry:g} on, since the leverage must undo much of the base's "
            "smile; lower its sigma, or calibrate it first"
        )
    return f"{missed}, from expiry {expiry:g} on, since they are all but an arbitrage"
