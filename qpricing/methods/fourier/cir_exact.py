"""The transform of Black-Scholes with a correlated CIR rate, without approximation.

A compiled grid solver is tried first. The general solver of ``root_pde``, which is slower to
start but converges faster, takes over where small grids do not reach the tolerance.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array, ComplexArray, restore
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.cir import CirTransform
from qpricing._kernels.cir_grid import GridTransform, Unconverged
from qpricing.methods.cir_hybrid import is_lognormal_cir, spot_correlation
from qpricing.methods.fourier.base import FourierMethod, Problem
from qpricing.methods.fourier.cir import affine_terms
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.root_pde import RootEquation, solve_root_problem
from qpricing.models.piecewise import Piecewise, integral_of, value_at
from qpricing.products.vanilla import Digital, European


def _serves(model: Any, product: Any) -> bool:
    return is_lognormal_cir(model) and model._coupled


def _equation(model: Any, expiry: float) -> RootEquation:
    rates, sigma, end = model._domestic, model.vol.sigma, np.array(expiry)
    variance, log_bond = integral_of(sigma, end, 2.0), rates._own_log_discount(end)
    load = spot_correlation(model) * rates.sigma

    def affine(z: ComplexArray) -> tuple[Any, Any, Any]:
        return (z - 1.0) * (0.5 * variance * z + log_bond), z - 1.0, 0.0

    def rooted(t: Array, z: ComplexArray) -> tuple[Any, Any]:
        return 0.0, load * value_at(sigma, t[:, None]) * z

    return RootEquation(rates._process, expiry, affine, rooted, model.vol._breaks)


def _price(model: Any, product: European | Digital, method: FourierMethod) -> Result:
    layout, digital = product._layout, isinstance(product, Digital)
    expiries, sigma = layout.keys, model.vol.sigma
    log_asset, log_discount = model._log_carry(expiries), model._log_discount(expiries)
    affine = affine_terms(model, expiries)
    # What an error in the damped price does to each price, in the units of the tolerance.
    discount, share = np.exp(log_discount)[layout.group], np.exp(log_asset)[layout.group]
    root = np.sqrt((layout.strikes / model.spot * discount / share).clip(1e-6, 1e6))
    gain = discount / root if digital else share * root
    pieces = (sigma.times, sigma.values) if isinstance(sigma, Piecewise) else ((0.0,), (sigma,))
    # Where the rate lingers at 0, the general solver does no better than this slack.
    _, kappa, theta, eta, _ = model._domestic._process
    slack = 1e-7 if 4.0 * kappa * theta < eta**2 else 0.0
    tol = method.tol / max(gain.max(), 0.01)
    grids = GridTransform(affine, np.array(pieces), tol, slack, digital)
    problem = Problem(grids, layout, model.spot, log_asset, log_discount, digital)
    try:
        value, error = method._invert(problem)
    except Unconverged:
        equations = [_equation(model, expiry) for expiry in expiries.tolist()]
        problem = problem._replace(transform=CirTransform(*affine))
        return Result(*solve_root_problem(equations, problem, method), False, method)
    own = gain * grids.errors[layout.group]
    warn_if_missed(method, own.max(), method.tol)
    own *= 1.0 if digital else model.spot
    return Result(value, error + restore(own, product._shape), False, method)


ENGINES = fourier_engines((European, Digital), _serves, _price, approximation="exact")
