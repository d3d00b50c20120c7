"""The transform of Black-Scholes with a correlated CIR rate, without approximation.

A compiled grid solver is tried first. The general solver of ``root_pde``, which is slower to
start but converges faster, takes over where small grids do not reach the tolerance.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import restore
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.transforms.cir import CirTransform
from qpricing._kernels.transforms.cir_grid import GridTransform, Unconverged
from qpricing._laws.transforms.cir import affine_terms, lognormal_equation
from qpricing.methods._shared.conditions import has_one_coupled_rate
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.root_pde import solve_root_problem
from qpricing.models.piecewise import Piecewise
from qpricing.models.protocols import LognormalCirHybrid
from qpricing.products.vanilla import Digital, Option


def _price(model: LognormalCirHybrid, product: Option, method: FourierMethod) -> Result:
    chain, digital = product.chain, isinstance(product, Digital)
    expiries, sigma = chain.keys, model.vol.deterministic_vol
    log_asset, log_discount = model.log_carry(expiries), model.log_discount(expiries)
    affine = affine_terms(model, expiries)
    # What an error in the damped price does to each price, in the units of the tolerance.
    discount, share = np.exp(log_discount)[chain.group], np.exp(log_asset)[chain.group]
    root = np.sqrt((chain.strikes / model.spot * discount / share).clip(1e-6, 1e6))
    gain = discount / root if digital else share * root
    pieces = (sigma.times, sigma.values) if isinstance(sigma, Piecewise) else ((0.0,), (sigma,))
    # Where the rate lingers at 0, the general solver does no better than this slack.
    _, kappa, theta, eta, _ = model.domestic_rates.process
    slack = 1e-7 if 4.0 * kappa * theta < eta**2 else 0.0
    tol = method.tol / max(gain.max(), 0.01)
    grids = GridTransform(affine, np.array(pieces), tol, slack, digital)
    options = FourierOptions(grids, chain, model.spot, log_asset, log_discount, digital)
    try:
        value, error = method.invert(options)
    except Unconverged:
        equations = [lognormal_equation(model, expiry) for expiry in expiries.tolist()]
        options = options._replace(transform=CirTransform(*affine))
        return Result(*solve_root_problem(equations, options, method), False, method)
    own = gain * grids.errors[chain.group]
    warn_if_missed(method, own.max(), method.tol)
    own *= 1.0 if digital else model.spot
    return Result(value, error + restore(own, product.shape), False, method)


ENGINES = fourier_engines(
    LognormalCirHybrid, (Option,), _price, serves=has_one_coupled_rate, approximation="exact"
)
