"""Forward-start options with a CIR rate that is independent of the asset, which is affine.

The transform is the asset's own forward transform times that of the rate's integral from the
start to the expiry, averaged over the rate at the start.
"""

from __future__ import annotations

from typing import cast

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.result import Result
from qpricing._kernels.transforms.cir import CirTransform
from qpricing._kernels.transforms.transform import Composite, Transform
from qpricing._laws.transforms import forward_start
from qpricing._laws.transforms.cir import AffineCirHybrid
from qpricing._laws.transforms.forward_start import log_moment_at_start
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing.methods._shared.conditions import has_one_independent_rate
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.models.assets.equity import Equity
from qpricing.models.protocols import (
    HestonCirHybrid,
    HestonHybrid,
    LognormalCirHybrid,
    LognormalHybrid,
    VolatilityPart,
)
from qpricing.models.vol.base import Volatility
from qpricing.products.forward_start import ForwardStart


def _price(model: AffineCirHybrid, product: ForwardStart, method: FourierMethod) -> Result:
    starts, expiries = product.chain.keys.T.copy()
    rates, tenors = model.domestic_rates, expiries - starts
    process, (a, b) = rates.process, rates.unshifted_coefficients(tenors)
    log_bonds = log_moment_at_start(process, starts, a, -b)
    # The log of the transform is linear in the starting rate, so two starts give both terms.
    from_zero, from_one = (
        CirTransform(NO_VARIANCE, tenors, None, process._replace(v0=v0), 0.0 * tenors)
        for v0 in (0.0, 1.0)
    )

    def rate_part(e: int, u: Array) -> ComplexArray:
        constant = from_zero(e, u)
        logs = log_moment_at_start(process, starts[e], constant, from_one(e, u) - constant)
        return logs + (1j * u - 0.5) * log_bonds[e]

    asset = _asset_alone(model.vol, starts, expiries)
    shift = rates.shift_integral(expiries) - rates.shift_integral(starts)
    legs = model.log_carry(expiries), model.log_carry(starts) + log_bonds - shift
    value, error = method.invert(
        FourierOptions(Composite(rate_part, asset), product.chain, 1.0, *legs)
    )
    return Result(model.spot * value, model.spot * error, False, method)


def _asset_alone(vol: VolatilityPart, starts: Array, expiries: Array) -> Transform:
    """Return the forward transform that the asset would have at rates of 0."""
    alone = Equity(spot=1.0, vol=cast(Volatility, vol), rates=0.0)
    if isinstance(alone, HestonHybrid):
        return forward_start.heston_transform(alone, starts, expiries)[0]
    assert isinstance(alone, LognormalHybrid)
    return forward_start.lognormal_transform(alone, starts, expiries)[0]


ENGINES = [
    *fourier_engines(LognormalCirHybrid, (ForwardStart,), _price, serves=has_one_independent_rate),
    *fourier_engines(HestonCirHybrid, (ForwardStart,), _price, serves=has_one_independent_rate),
]
