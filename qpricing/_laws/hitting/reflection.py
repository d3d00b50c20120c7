"""When the log-price is a Brownian motion with a constant drift, up to a change of time."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Floats
from qpricing.models.protocols import LognormalHybrid

_PROBES = 17  # equally spaced times, beside the knots, to see a curve that bends between those
_MOST_MISMATCH = 1e-14  # in the log of the forward; what rounding alone can leave


def reflects(model: LognormalHybrid, expiries: Floats) -> bool:
    """Tell whether the reflection principle holds: the carry is in proportion to the variance."""
    if not model.has_deterministic_rates:
        return False
    markets = model.domestic_rates, model.foreign_rates
    if not model.breaks and all(rates.flat_rate is not None for rates in markets):
        return True
    end = float(np.max(expiries, initial=0.0))
    knots = [*model.breaks, *(t for rates in markets for t in rates.kinks)]
    t = np.append(np.minimum(knots, end), np.linspace(0.0, end, _PROBES))
    carry = model.log_carry(t) - model.log_discount(t)
    variance = model.vol.mean_variance(t)
    elapsed = variance / variance[-1] if variance[-1] else t / (end or 1.0)
    return bool(abs(carry - carry[-1] * elapsed).max() < _MOST_MISMATCH)
