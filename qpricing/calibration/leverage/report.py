"""What a fit of a leverage says of itself."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qpricing._core.arrays import Indices, Mask
from qpricing.calibration.leverage.smiles import Smiles
from qpricing.calibration.leverage.surface_fit import SIGNIFICANT, Solution
from qpricing.calibration.screening import places
from qpricing.methods.base import LARGEST_BIAS

_BASIS_POINT = 1e-4
_CLEAR_OF_NOISE = 2.0  # times the usual miss, in a fit that could not meet the quotes


def arbitrage_notes(kinds: Mapping[str, Mask], rows: Indices) -> list[str]:
    """List the quotes that hold each kind; ``rows`` are their positions in the product."""
    return [
        f"{kind} arbitrage in {holds.sum()} quote{'s' * bool(holds.sum() > 1)}, at {places(rows[holds])}"
        for kind, holds in kinds.items()
        if holds.any()
    ]


def noise_notes(solution: Solution, smiles: Smiles) -> list[str]:
    """Say how much of the residuals may be a simulation's noise."""
    noise = float(np.sqrt(np.mean((solution.noises * smiles.nearness) ** 2))) / _BASIS_POINT
    return [f"residuals include about {noise:.2g} vol bp of the repricing's noise"] * bool(noise)


def failure(solution: Solution, smiles: Smiles, is_clean: bool) -> str | None:
    """Say which expiry is missed, and why; None if the fit is as good as the quotes allow."""
    misses = np.nan_to_num(abs(solution.vols - smiles.vols), nan=1.0)
    misses = smiles.nearness * (misses - SIGNIFICANT * solution.noises)
    allowed = LARGEST_BIAS
    if not is_clean:  # only what the model adds to the smooth fit's misses is a failure
        misses, allowed = solution.gaps, max(allowed, _CLEAR_OF_NOISE * solution.smoothing)
    is_missed = misses > allowed
    if not is_missed.any():
        return None
    expiry = smiles.expiries[smiles.dates[is_missed].min()]
    missed = f"quotes are missed by up to {misses.max() / _BASIS_POINT:.0f} vol bp"
    if solution.crowded is not None:
        return (
            "the rates alone give more variance than the market has in the period up to expiry "
            f"{max(expiry, solution.crowded):g}, so {missed}; lower the rates' sigma or their "
            "correlation with the spot"
        )
    if solution.worst_gap > allowed and solution.vol.driver_rho is not None:
        return (
            f"{missed}, from expiry {expiry:g} on, since the leverage must undo much of the base's "
            "smile; lower its sigma, or calibrate it first"
        )
    return f"{missed}, from expiry {expiry:g} on, since they are all but an arbitrage"
