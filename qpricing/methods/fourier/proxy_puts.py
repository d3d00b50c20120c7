"""Puts under a hybrid's Gaussian proxy, without approximation."""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.gaussian_proxy import GaussianProxy
from qpricing._laws.transforms.proxy import (
    heston_equations,
    heston_tails,
    lognormal_transform,
    schobel_zhu_transform,
)
from qpricing.methods.base import Engine, Rank
from qpricing.methods.fourier.base import FourierMethod, FourierOptions, options_on_asset
from qpricing.methods.fourier.cos import COS
from qpricing.methods.fourier.root_pde import solve_root_problem
from qpricing.models.protocols import (
    HasDeterministicVol,
    HasGaussianVol,
    HasSquareRootVariance,
    variance_pieces,
)
from qpricing.products.chain import option_chain
from qpricing.products.proxy_puts import ProxyPuts


def _price(proxy: GaussianProxy, product: ProxyPuts, method: FourierMethod) -> Result:
    vol = proxy.model.vol
    if isinstance(vol, HasDeterministicVol):
        transform = lognormal_transform(proxy, vol)
    elif isinstance(vol, HasGaussianVol):
        transform = schobel_zhu_transform(proxy, vol)
    else:
        assert isinstance(vol, HasSquareRootVariance)
        process = variance_pieces(vol)
        puts = _puts(proxy, product, heston_tails(proxy, process))
        return solve_root_problem(heston_equations(proxy, process), puts, method)
    return method.result(_puts(proxy, product, transform), approximate=False)


def _puts(proxy: GaussianProxy, product: ProxyPuts, transform: Transform) -> FourierOptions:
    signs = np.full(product.size, -1.0)
    chain = option_chain(product.flat("forward"), product.flat("strike"), signs, product.shape)
    return options_on_asset(
        proxy.model, transform, chain, proxy.expiries, proxy.maturities, product.digital
    )


ENGINES = [
    Engine(
        method=COS(approximation="exact"),
        models=GaussianProxy,
        products=(ProxyPuts,),
        price=_price,
        rank=Rank.CONVERGED,
    )
]
