"""Invert transforms that come from a PDE, and count its errors in the prices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpricing._core.arrays import restore
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.transforms.transform import Composite
from qpricing._laws.transforms.root_pde import GROUP, RootEquation, RootSolver
from qpricing.methods.fourier.base import FourierMethod, FourierOptions, price_gain

_MONEYNESS_RANGE = 1e-3, 1e3  # further out, the tails' bounds price an option, not the transform
_LEAST_GAIN = 1e-3  # so the damped price's tolerance is at most 1000 times the user's


def solve_root_problem(
    equations: Sequence[RootEquation], options: FourierOptions, method: FourierMethod
) -> Result:
    """Price options, given an equation for each key of their chain.

    Their own transform only bounds the tails, and may be any that is close.
    """
    chain, digital, unit = options.chain, options.digital, options.tolerance_unit
    discount = np.exp(options.log_discount)[chain.group]
    asset = options.scale * np.exp(options.log_asset)[chain.group]
    moneyness = np.clip(chain.strikes * discount / asset, *_MONEYNESS_RANGE)
    gain = price_gain(asset, discount, moneyness, digital)

    # Each equation is solved as finely as its most sensitive option needs.
    largest_gains = np.full(len(equations), _LEAST_GAIN)
    np.maximum.at(largest_gains, chain.group, gain / unit)
    solvers = [
        RootSolver(equation, method.tol / largest, digital)
        for equation, largest in zip(equations, largest_gains, strict=True)
    ]
    transform = Composite(lambda e, u: solvers[e](u), tails=options.transform, stride=GROUP)
    value, error = method.invert(options._replace(transform=transform))

    pde_error = gain * np.array([solver.error() for solver in solvers])[chain.group]
    warn_if_missed(method, pde_error.max() / unit, method.tol)
    return Result(value, error + restore(pde_error, np.shape(value)), False, method)
