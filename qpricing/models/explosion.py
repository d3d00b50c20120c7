"""Negative mean reversion, under which the shocks to a Gaussian rate grow exponentially."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._core.checks import SPEED, Real
from qpricing._core.units import Plausible
from qpricing.models.base import Process

REVERSION = Real(-10.0, SPEED.high, plausible=Plausible(low=-1.0))
"""The mean reversion of a Gaussian rate. Markets imply a few percent below 0, but never -1."""

MOST_EFOLDS = 12.0
"""By which a shock may grow. Quadratures in time resolve the square of that growth."""

_MOST_LOG_DISCOUNT = 100.0  # in size; leaves room for products of a few such factors
_MOST_LOG_DEVIATION = 25.0  # of a simulated bond, whose convexity and tails then fit a float


def require_horizon(model: Process, times: Floats) -> None:
    """Refuse times by which a negative mean reversion has made rates explode."""
    rate = model.explosion_rate
    if rate and rate * (horizon := float(np.max(times, initial=0.0))) > MOST_EFOLDS:
        raise ValueError(
            f"{explanation(model)}: over {horizon:g} years a shock grows "
            f"exp({rate * horizon:.4g}) times. Mean reversion x time must be at least "
            f"{-MOST_EFOLDS:g}, which allows {MOST_EFOLDS / rate:.4g} years"
        )


def require_finite_curve(model: Process, times: Floats, log_discounts: Array) -> None:
    """Refuse a model's own curve where a negative mean reversion takes it out of all range."""
    beyond = abs(log_discounts) > _MOST_LOG_DISCOUNT
    if beyond.any():
        first = np.where(beyond, times, np.inf).argmin()
        raise ValueError(
            f"{explanation(model)}: the discount factor for "
            f"{np.ravel(times)[first]:g} years is exp({np.ravel(log_discounts)[first]:.4g})"
        )


def require_finite_paths(model: Process, variances: Array) -> None:
    """Refuse to simulate log bonds that a negative mean reversion has spread beyond the floats."""
    if model.explosion_rate and (largest := variances.max(initial=0.0)) > _MOST_LOG_DEVIATION**2:
        raise ValueError(
            f"{explanation(model)}: the log of a simulated bond would have a "
            f"deviation of {largest**0.5:.4g}, and may have at most {_MOST_LOG_DEVIATION:g}"
        )


def explanation(model: Process) -> str:
    """Return the start of a refusal, which names the field."""
    return f"{_culprit(model)} makes rates explode"


def _culprit(model: Process) -> str:
    """Return the path and the value of the most negative mean reversion."""
    for name in model.part_fields:
        part = getattr(model, name)
        if isinstance(part, Process) and part.explosion_rate == model.explosion_rate:
            return f"{name}.{_culprit(part)}"
    if "kappa" in model.checkers:
        return f"kappa={-model.explosion_rate:g}"
    return f"reversion, with the eigenvalue {-model.explosion_rate:g},"
