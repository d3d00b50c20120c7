"""What the methods for an asset with a CIR short rate share."""

from __future__ import annotations

from collections.abc import Sequence

from qpricing._core.arrays import Array
from qpricing._numerics.time_rules import time_rule
from qpricing.models.protocols import HasSquareRootRate, HybridAsset
from qpricing.models.vol.base import SPOT_DRIVER


def spot_correlation(model: HybridAsset) -> float:
    """Return the correlation of the asset with its only domestic rate driver, if it has one."""
    return float(model.driver_correlation[SPOT_DRIVER, 2]) if model.domestic_drivers else 0.0


def rate_rule(
    rates: HasSquareRootRate,
    ends: Array,
    breaks: Sequence[float] = (),
    speed: float = 0.0,
    count: int = 24,
) -> tuple[Array, Array]:
    """Return a quadrature for E[sqrt r] times loadings; ``speed`` is that of any other factor."""
    speed += rates.process.kappa + 1.5 * rates.process.sigma
    return time_rule(ends, count, breaks=breaks, early=0.1 * speed, late=0.5 * speed, rooted=True)
