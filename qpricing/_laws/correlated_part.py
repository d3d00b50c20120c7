"""A hybrid without the noise that moves its asset alone.

Given every other driver, that noise is normal. What is left is a hybrid of the same kind, with a
smaller volatility and larger correlations.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing._core.arrays import Array
from qpricing.models.piecewise import period_ends
from qpricing.models.protocols import CanRescale, SimulatedHybrid
from qpricing.models.vol.base import SPOT_DRIVER, rescaled_correlation

_KEPT_SHARE = 0.02  # of the asset's own variance, so that the correlation matrix stays regular


def correlated_part(model: SimulatedHybrid) -> tuple[SimulatedHybrid, float]:
    """Return that hybrid, and the share of the asset's variance that it has."""
    matrices = np.atleast_3d(model.driver_correlation_at(period_ends(model.vol.driver_rho or 0.0)))
    r_squared = max(map(_explained_share, np.moveaxis(matrices, -1, 0)))
    share = min(r_squared + _KEPT_SHARE * (1.0 - r_squared), 1.0)
    factor = math.sqrt(share)
    correlations = {
        name: _raised(getattr(model, name), factor)
        for name, (driver, _) in model.couplings().items()
        if driver == SPOT_DRIVER
    }
    assert isinstance(model.vol, CanRescale)
    return model.unchecked_copy(vol=model.vol.rescaled(factor), **correlations), share


def _explained_share(correlation: Array) -> float:
    """Return the R^2 of the asset's driver, regressed on all others."""
    others = np.delete(np.arange(len(correlation)), SPOT_DRIVER)
    with_spot = correlation[SPOT_DRIVER, others]
    betas, *_ = np.linalg.lstsq(correlation[np.ix_(others, others)], with_spot, rcond=None)
    return float(with_spot @ betas)


def _raised(rho: float | tuple[float, ...], factor: float) -> float | tuple[float, ...]:
    """Return a correlation field's value once the asset's volatility has shrunk by a factor."""
    raised = rescaled_correlation(np.array(rho), factor)
    return tuple(raised.tolist()) if raised.ndim else float(raised)
