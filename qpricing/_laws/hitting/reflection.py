"""When the log-price is a Brownian motion with a constant drift, up to a change of time."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Floats
from qpricing._kernels.options import reflection
from qpricing.models.protocols import LognormalHybrid

_PROBES = 17  # equally spaced times, beside the knots, to see a curve that bends between those
_MOST_MISMATCH = 1e-14  # in the log of the forward; what rounding alone can leave


def reflects(model: LognormalHybrid, expiries: Floats, discounted: bool = False) -> bool:
    """Tell whether the reflection principle holds: the carry is in proportion to the variance.

    If a payment at the hit is to be ``discounted``, the interest must be so too.
    """
    if not model.has_deterministic_rates:
        return False
    markets = model.domestic_rates, model.foreign_rates
    if not model.breaks and all(rates.flat_rate is not None for rates in markets):
        return True
    end = float(np.max(expiries, initial=0.0))
    knots = [*model.breaks, *(t for rates in markets for t in rates.kinks)]
    t = np.append(np.minimum(knots, end), np.linspace(0.0, end, _PROBES))
    log_discount = model.log_discount(t)
    carry = model.log_carry(t) - log_discount
    variance = model.vol.mean_variance(t)
    elapsed = variance / variance[-1] if variance[-1] else t / (end or 1.0)
    curves = (carry, log_discount) if discounted else (carry,)
    return all(abs(curve - curve[-1] * elapsed).max() < _MOST_MISMATCH for curve in curves)


def one_touch(distance: Array, drift: Array, variance: Array, interest: Array) -> Array:
    """Return today's value of 1 paid when the log-price first reaches a level, if by expiry.

    The drift is towards the level. It, the variance and the interest are totals up to expiry.
    With root^2 = drift^2 + 2 interest variance and Mills's ratio M, the value is

        exp(-interest) n((distance - drift) / sd) (M((distance - root) / sd) + the same at -root).

    A negative rate can make the root imaginary; the two ratios are then conjugates.
    """
    value = reflection.one_touch(np.array([distance, drift, variance, interest]))
    squared_root = drift**2 + 2.0 * interest * variance
    own = (squared_root < 0.0).nonzero()[0]
    if own.size:
        from scipy.special import erfcx

        scale = np.sqrt(2.0 * variance[own])
        ratio = erfcx((distance[own] + 1j * np.sqrt(-squared_root[own])) / scale).real
        with np.errstate(over="ignore"):  # a level that is infinitely many deviations away
            exponent = ((distance[own] - drift[own]) / scale) ** 2 + interest[own]
        value[own] = np.exp(-exponent) * ratio
    return value
