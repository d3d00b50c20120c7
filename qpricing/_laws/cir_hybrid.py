"""What the methods for an asset with a CIR short rate share."""

from __future__ import annotations

from collections.abc import Sequence

from qpricing._core.arrays import Array
from qpricing._numerics.time_rules import time_rule
from qpricing.models.protocols import HasSquareRootRate, HybridAsset
from qpricing.models.vol.base import FIRST_RATE_DRIVER, SPOT_DRIVER

_NODES = 24  # in a panel; more than usual, since the panels are graded less deeply

# A bond's loading settles at the rate sqrt(kappa^2 + 2 sigma^2), below kappa + this times sigma.
_SPEED_PER_SIGMA = 1.5

# The shares of that speed which the panels are graded for; larger ones buy digits with nodes.
_EARLY_SHARE = 0.1  # the rule is in sqrt(t), whose nodes already crowd at the start
_LATE_SHARE = 0.5


def spot_correlation(model: HybridAsset) -> float:
    """Return the correlation of the asset with its only domestic rate driver, if it has one."""
    if not model.domestic_drivers:
        return 0.0
    return float(model.driver_correlation[SPOT_DRIVER, FIRST_RATE_DRIVER])


def rate_rule(
    rates: HasSquareRootRate,
    ends: Array,
    breaks: Sequence[float] = (),
    speed: float = 0.0,
    count: int = _NODES,
) -> tuple[Array, Array]:
    """Return a quadrature for E[sqrt r] times loadings; ``speed`` is that of any other factor."""
    speed += rates.process.kappa + _SPEED_PER_SIGMA * rates.process.sigma
    early = _EARLY_SHARE * speed
    late = _LATE_SHARE * speed
    return time_rule(ends, count, breaks=breaks, early=early, late=late, rooted=True)
