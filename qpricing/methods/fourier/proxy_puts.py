"""Puts under a hybrid's Gaussian proxy, without approximation."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.polynomial import legendre

from qpricing._core.arrays import Array, Values
from qpricing._core.result import Result
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.gaussian_proxy import GaussianProxy
from qpricing._laws.transforms.gaussian_root import LAYER, schobel_zhu_on, window_keys
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing._laws.transforms.heston_exact import root_equation
from qpricing._numerics.panels import lay_panels
from qpricing.methods.base import Engine, Rank
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.cos import COS
from qpricing.methods.fourier.root_pde import solve_root_problem
from qpricing.models.piecewise import value_at
from qpricing.models.protocols import HasDeterministicVol, HasGaussianVol, HasSquareRootVariance
from qpricing.products.chain import option_chain
from qpricing.products.proxy_puts import ProxyPuts

# The solvers would have to restart at every step of the loads, so they get a polynomial with the
# same first moments in time. Prices weigh the loads smoothly, and so do not tell the two apart.
_DEGREE = 8


def _price(proxy: GaussianProxy, product: ProxyPuts, method: FourierMethod) -> Result:
    return Result(*_solved(proxy, product, method), False, method)


def _solved(
    proxy: GaussianProxy, product: ProxyPuts, method: FourierMethod
) -> tuple[Values, Values]:
    model, vol, expiries = proxy.model, proxy.model.vol, proxy.expiries
    signs = np.full(product.size, -1.0)
    puts = option_chain(product.flat("forward"), product.flat("strike"), signs, product.shape)
    curves = model.log_carry(expiries), model.log_discount(proxy.maturities)

    def posed(transform: Transform) -> FourierOptions:
        return FourierOptions(transform, puts, model.spot, *curves, product.digital)

    if isinstance(vol, HasDeterministicVol):
        return method.invert(posed(_lognormal(proxy, vol, expiries)))
    if isinstance(vol, HasGaussianVol):
        return method.invert(posed(_schobel_zhu(proxy, vol, expiries)))
    assert isinstance(vol, HasSquareRootVariance)
    equations = [
        root_equation(vol.variance_process, expiry, variance, _smoothed(proxy, key, expiry))
        for key, (expiry, variance) in enumerate(zip(expiries, proxy.variance, strict=True))
    ]
    tails = HestonTransform(vol.variance_process, expiries, proxy.variance, True)
    return solve_root_problem(equations, posed(tails), method)


def _lognormal(proxy: GaussianProxy, vol: HasDeterministicVol, expiries: Array) -> Transform:
    steps = np.diff(proxy.grid)
    sigma = proxy.running * value_at(vol.deterministic_vol, proxy.grid[1:] - 0.5 * steps)
    variance = proxy.variance + (sigma * (sigma + 2.0 * proxy.loads[..., 0])) @ steps
    return HestonTransform(NO_VARIANCE, expiries, np.maximum(variance, 0.0))


def _schobel_zhu(proxy: GaussianProxy, vol: HasGaussianVol, expiries: Array) -> Transform:
    panels = lay_panels(0.0, expiries, (), LAYER + 2.0 * vol.kappa * expiries.max())
    loads = [
        _smoothed(proxy, key, expiry)(panels.times[key]) for key, expiry in enumerate(expiries)
    ]
    keys = window_keys(expiries, proxy.variance, vol.mean_variance(expiries), vol.vol0)
    return schobel_zhu_on(proxy.model, keys, expiries, panels, np.array(loads))


def _smoothed(proxy: GaussianProxy, key: int, expiry: float) -> partial[Array]:
    """Return one forward's loads as a function of time: their Legendre series up to its expiry."""
    span = max(expiry, 1e-100)
    edges = 2.0 * np.minimum(proxy.grid / span, 1.0) - 1.0
    primitives = legendre.legval(edges, legendre.legint(np.eye(_DEGREE + 1)))
    projection = (np.arange(_DEGREE + 1) + 0.5)[:, None] * np.diff(primitives, axis=1)
    return partial(_evaluated, projection @ proxy.loads[key], span)


def _evaluated(series: Array, span: float, t: Array) -> Array:
    return legendre.legvander(2.0 * t / span - 1.0, _DEGREE) @ series


ENGINES = [
    Engine(
        method=COS(approximation="exact"),
        models=GaussianProxy,
        products=(ProxyPuts,),
        price=_price,
        rank=Rank.CONVERGED,
    )
]
