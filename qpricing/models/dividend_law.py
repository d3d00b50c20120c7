"""The law of a Black-Scholes stock that drops by its dividends, under deterministic rates."""

from __future__ import annotations

import numpy as np

from qpricing._numerics.drops import Stage, stages
from qpricing.models.protocols import HasCashDividends, LognormalDividends


def has_known_law(model: HasCashDividends, product: object = None) -> bool:
    """Tell whether ``lognormal_stages`` describes a model."""
    is_lognormal = isinstance(model, LognormalDividends) and model.has_deterministic_rates
    return is_lognormal and not model.dividend.is_escrowed


def lognormal_stages(model: LognormalDividends, horizon: float, tol: float) -> list[Stage]:
    """Return the law of the discounted stock today, and after each dividend up to a horizon."""
    times, amounts = model.dividend.due_by(horizon)
    drops = amounts * np.exp(model.log_discount(times))
    return list(stages(model.spot, drops, model.vol.mean_variance(times), tol))
