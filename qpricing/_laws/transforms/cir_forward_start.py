"""The forward transform with a CIR rate that is independent of the asset, which is affine.

It is the asset's own forward transform times that of the rate's integral from the start to the
expiry, averaged over the rate at the start.
"""

from __future__ import annotations

from typing import TypeVar, cast

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, Floats
from qpricing._kernels.transforms.cir import CirTransform
from qpricing._kernels.transforms.transform import Composite, Transform
from qpricing._laws.transforms import forward_start
from qpricing._laws.transforms.cir import AffineCirHybrid
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing._numerics.exponentials import decay
from qpricing.models.assets.equity import Equity
from qpricing.models.protocols import HestonHybrid, LognormalHybrid, VolatilityPart
from qpricing.models.square_root import SquareRoot
from qpricing.models.vol.base import Volatility

Exponents = TypeVar("Exponents", Array, ComplexArray)

_SERIES_BELOW = 1e-5  # an x for which three terms of log(1 + x) / x are exact to rounding
_OFF_ZERO = 1e-30  # keeps the quotient that the series replaces from being 0 / 0


def cir_forward_transform(
    model: AffineCirHybrid, starts: Array, expiries: Array
) -> tuple[Transform, tuple[Array, Array]]:
    """Return the transform of the ratio of the legs, and the logs of their values over the spot."""
    rates = model.domestic_rates
    process = rates.process
    tenors = expiries - starts
    a, b = rates.unshifted_coefficients(tenors)
    log_bonds = _log_moment(process, starts, a, -b)  # log E[P(start, expiry)], without the shift

    # The log of the transform is linear in the starting rate, so two starts give both terms.
    from_zero, from_one = (
        CirTransform(NO_VARIANCE, tenors, None, process._replace(v0=v0), 0.0 * tenors)
        for v0 in (0.0, 1.0)
    )

    def rate_part(e: int, u: Array) -> ComplexArray:
        constant = from_zero(e, u)
        load = from_one(e, u) - constant
        return _log_moment(process, starts[e], constant, load) + (1j * u - 0.5) * log_bonds[e]

    transform = Composite(rate_part, _asset_alone(model.vol, starts, expiries))
    shift = rates.shift_integral(expiries) - rates.shift_integral(starts)
    return transform, (model.log_carry(expiries), model.log_carry(starts) + log_bonds - shift)


def _asset_alone(vol: VolatilityPart, starts: Array, expiries: Array) -> Transform:
    """Return the forward transform that the asset would have at rates of 0."""
    alone = Equity(spot=1.0, vol=cast(Volatility, vol), rates=0.0)
    if isinstance(alone, HestonHybrid):
        transform, _ = forward_start.heston_transform(alone, starts, expiries)
    else:
        assert isinstance(alone, LognormalHybrid)
        transform, _ = forward_start.lognormal_transform(alone, starts, expiries)
    return transform


def _log_moment(process: SquareRoot, t: Floats, constant: Exponents, load: Exponents) -> Exponents:
    """Return log E[exp(constant + load r(t))] for a load with no positive real part."""
    r0, kappa, theta, sigma, _ = process
    span = decay(kappa, t)
    x = -0.5 * sigma**2 * span * load + _OFF_ZERO
    log_over_x = np.where(abs(x) < _SERIES_BELOW, 1.0 - x / 2.0 + x**2 / 3.0, np.log1p(x) / x)
    from_inflow = kappa * theta * span * log_over_x
    from_start = r0 * np.exp(-kappa * t) / (1 + x)
    return constant + load * (from_inflow + from_start)
