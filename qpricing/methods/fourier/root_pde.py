"""Invert transforms that come from a PDE, and count its errors in the prices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpricing._core.arrays import restore
from qpricing._core.errors import warn_if_missed
from qpricing._kernels.transforms.transform import Composite
from qpricing._laws.transforms.root_pde import (
    GROUP,
    RootEquation,
    RootSolver,
)
from qpricing.methods.fourier.base import FourierMethod, FourierOptions


def solve_root_problem(
    equations: Sequence[RootEquation], options: FourierOptions, method: FourierMethod
) -> tuple[Any, Any]:
    """Return prices and errors, given an equation for each key of a options.

    The options's own transform only bounds the tails, and may be any that is close.
    """
    chain, digital = options.chain, options.digital
    discount = np.exp(options.log_discount)[chain.group]
    asset = options.scale * np.exp(options.log_asset)[chain.group]
    cash = chain.strikes * discount
    # Further out than this, the tails' bounds price an option, not the transform.
    moneyness = np.clip(cash / asset, 1e-3, 1e3)
    gain = discount * moneyness**-0.5 if digital else asset * moneyness**0.5
    unit = 1.0 if digital else options.scale
    largest = np.full(len(equations), 1e-3)
    np.maximum.at(largest, chain.group, gain / unit)
    solvers = [
        RootSolver(q, method.tol / g, digital) for q, g in zip(equations, largest, strict=True)
    ]
    transform = Composite(lambda e, u: solvers[e](u), tails=options.transform, stride=GROUP)
    value, error = method.invert(options._replace(transform=transform))
    own = gain * np.array([solver.error() for solver in solvers])[chain.group]
    warn_if_missed(method, own.max() / unit, method.tol)
    return value, error + restore(own, np.shape(value))
