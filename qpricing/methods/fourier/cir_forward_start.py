"""Forward-start options with a CIR rate that is independent of the asset."""

from __future__ import annotations

from qpricing._core.result import Result
from qpricing._laws.transforms.cir import AffineCirHybrid
from qpricing._laws.transforms.cir_forward_start import cir_forward_transform
from qpricing.methods._shared.conditions import has_one_independent_rate
from qpricing.methods.fourier.base import FourierMethod
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.forward_start import exchange_legs
from qpricing.models.protocols import HestonCirHybrid, LognormalCirHybrid
from qpricing.products.forward_start import ForwardStart


def _price(model: AffineCirHybrid, product: ForwardStart, method: FourierMethod) -> Result:
    starts, expiries = product.chain.keys.T.copy()
    transform, legs = cir_forward_transform(model, starts, expiries)
    return exchange_legs(model, product, method, transform, legs)


ENGINES = [
    *fourier_engines(LognormalCirHybrid, (ForwardStart,), _price, serves=has_one_independent_rate),
    *fourier_engines(HestonCirHybrid, (ForwardStart,), _price, serves=has_one_independent_rate),
]
