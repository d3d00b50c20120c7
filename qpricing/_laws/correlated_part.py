"""A hybrid without the noise that moves its asset alone.

Given every other driver, that noise is normal. What is left is a hybrid of the same kind, with a
smaller volatility and larger correlations.
"""

from __future__ import annotations

import math

import numpy as np

from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.piecewise import Piecewise
from qpricing.models.vol.base import SPOT_DRIVER, Volatility
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.heston import Heston
from qpricing.models.vol.schobel_zhu import SchobelZhu

_KEPT = 0.02  # of the asset's own variance, so that the correlation matrix does not turn singular


def correlated_part(model: Hybrid) -> tuple[Hybrid, float]:
    """Return that hybrid, and the share of the asset's variance that it has."""
    others = np.delete(np.arange(len(model.driver_correlation)), SPOT_DRIVER)
    ties = model.driver_correlation[SPOT_DRIVER, others]
    slopes = np.linalg.lstsq(model.driver_correlation[np.ix_(others, others)], ties, rcond=None)[0]
    explained = float(ties @ slopes)
    share = min(explained + _KEPT * (1.0 - explained), 1.0)
    factor = math.sqrt(share)
    correlations = {
        name: _raised(getattr(model, name), factor)
        for name, (driver, _) in model.couplings().items()
        if driver == SPOT_DRIVER
    }
    return model.unchecked_copy(vol=_scaled(model.vol, factor), **correlations), share


def _raised(rho: float | tuple[float, ...], factor: float) -> float | tuple[float, ...]:
    raised = np.clip(np.divide(rho, factor), -1.0, 1.0)
    return tuple(raised.tolist()) if raised.ndim else float(raised)


def _scaled(vol: Volatility, factor: float) -> Volatility:
    """Return the volatility whose paths are this one's times a factor, with the same covariance."""
    if isinstance(vol, Heston):
        return vol.unchecked_copy(
            v0=factor**2 * vol.v0,
            theta=factor**2 * vol.theta,
            sigma=factor * vol.sigma,
            rho=_raised(vol.rho, factor),
        )
    if isinstance(vol, SchobelZhu):
        return vol.unchecked_copy(
            vol0=factor * vol.vol0,
            theta=factor * vol.theta,
            sigma=factor * vol.sigma,
            rho=_raised(vol.rho, factor),
        )
    assert isinstance(vol, BlackScholes)
    if isinstance(vol.sigma, Piecewise):
        return vol.unchecked_copy(
            sigma=vol.sigma.unchecked_copy(values=tuple(factor * x for x in vol.sigma.values))
        )
    return vol.unchecked_copy(sigma=factor * vol.sigma)
