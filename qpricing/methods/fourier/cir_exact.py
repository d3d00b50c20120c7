"""The transform of Black-Scholes with a correlated CIR rate, without approximation.

A compiled grid solver is tried first. The general solver of ``root_pde``, which is slower to
start but converges faster, takes over where small grids do not reach the tolerance.
"""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, restore
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.transforms.cir import CirTransform
from qpricing._kernels.transforms.cir_grid import GridTransform, Unconverged
from qpricing._laws.transforms.cir import cir_arguments, lognormal_equation
from qpricing.methods._shared.conditions import has_one_coupled_rate
from qpricing.methods.fourier.base import FourierMethod, FourierOptions, on_transform, price_gain
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.root_pde import solve_root_problem
from qpricing.models.piecewise import Piecewise
from qpricing.models.protocols import LognormalCirHybrid
from qpricing.products.vanilla import Option

_MONEYNESS_RANGE = 1e-6, 1e6  # bounds the gain, so that a remote strike asks for no endless digits
_LEAST_GAIN = 0.01  # so the damped price's tolerance is at most 100 times the user's
_SLACK_AT_ZERO = 1e-7  # where the rate lingers at 0, the general solver does no better than this


def _price(model: LognormalCirHybrid, product: Option, method: FourierMethod) -> Result:
    expiries = product.chain.keys
    arguments = cir_arguments(model, expiries)
    options = on_transform(model, product, CirTransform(*arguments))
    gain = _gain_per_unit(options)

    _, kappa, theta, eta, _ = arguments.rate
    slack = _SLACK_AT_ZERO if 4.0 * kappa * theta < eta**2 else 0.0
    tol = method.tol / max(gain.max(), _LEAST_GAIN)
    pieces = _pieces(model.vol.deterministic_vol)
    grids = GridTransform(arguments, pieces, tol, slack, options.digital)
    try:
        value, error = method.invert(options._replace(transform=grids))
    except Unconverged:
        equations = [lognormal_equation(model, expiry) for expiry in expiries.tolist()]
        return solve_root_problem(equations, options, method)

    grid_error = gain * grids.errors[product.chain.group]
    warn_if_missed(method, grid_error.max(), method.tol)
    grid_error *= options.tolerance_unit
    return Result(value, error + restore(grid_error, product.shape), False, method)


def _gain_per_unit(options: FourierOptions) -> Array:
    """Return each option's ``price_gain`` in the units of the tolerance."""
    chain = options.chain
    discount = np.exp(options.log_discount)[chain.group]
    asset = np.exp(options.log_asset)[chain.group]
    moneyness = (chain.strikes / options.scale * discount / asset).clip(*_MONEYNESS_RANGE)
    return price_gain(asset, discount, moneyness, options.digital)


def _pieces(sigma: float | Piecewise) -> Array:
    """Return a volatility's times and values, as two rows."""
    if isinstance(sigma, Piecewise):
        return np.array((sigma.times, sigma.values))
    return np.array(((0.0,), (sigma,)))


ENGINES = fourier_engines(
    LognormalCirHybrid, (Option,), _price, serves=has_one_coupled_rate, approximation="exact"
)
