"""What the methods for an asset with a CIR short rate share."""

from __future__ import annotations

from typing import Any

from qpricing._core.arrays import Array
from qpricing._numerics.time_rules import time_rule
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.rates.cir import CIR
from qpricing.models.vol.base import SPOT_DRIVER
from qpricing.models.vol.black_scholes import BlackScholes
from qpricing.models.vol.heston import Heston


def has_cir_rates(model: Any) -> bool:
    """Tell whether an asset has a CIR domestic rate, and a deterministic yield or foreign rate."""
    return (
        isinstance(model, Hybrid)
        and isinstance(model.domestic_rates, CIR)
        and model.foreign_rates.is_deterministic
    )


def is_lognormal_cir(model: Any, product: Any = None) -> bool:
    """Tell whether a model is Black-Scholes with a CIR rate."""
    return has_cir_rates(model) and isinstance(model.vol, BlackScholes)


def is_heston_cir(model: Any, product: Any = None) -> bool:
    """Tell whether a model is Heston with a CIR rate."""
    return has_cir_rates(model) and isinstance(model.vol, Heston)


def spot_correlation(model: Hybrid) -> float:
    """Return the correlation of the asset with its only domestic rate driver, if it has one."""
    return float(model.driver_correlation[SPOT_DRIVER, 2]) if model.domestic_drivers else 0.0


def rate_rule(
    rates: CIR, ends: Array, breaks: Any = (), speed: float = 0.0, count: int = 24
) -> tuple[Array, Array]:
    """Return a quadrature for E[sqrt r] times loadings; ``speed`` is that of any other factor."""
    speed += rates.kappa + 1.5 * rates.sigma
    return time_rule(ends, count, breaks=breaks, early=0.1 * speed, late=0.5 * speed, rooted=True)
