"""Forward-start options with a CIR rate that is independent of the asset, which is affine.

The transform is the asset's own forward transform times that of the rate's integral from the
start to the expiry, averaged over the rate at the start.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.numerics import decay
from qpricing._core.result import Result
from qpricing._kernels.cir import CirTransform
from qpricing._kernels.transform import Composite
from qpricing.methods.cir_hybrid import is_heston_cir
from qpricing.methods.fourier import forward_start
from qpricing.methods.fourier.base import NO_VARIANCE, FourierMethod, Problem
from qpricing.methods.fourier.cir import is_affine
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.models.assets.equity import Equity
from qpricing.models.square_root import SquareRoot
from qpricing.products.forward_start import ForwardStart


def _averaged(process: SquareRoot, start: Any, constant: Any, load: Any) -> Any:
    """Return log E[exp(constant + load r(start))] for a load with no positive real part."""
    r0, kappa, theta, sigma, _ = process
    span = decay(kappa, start)
    lift = -0.5 * sigma**2 * span * load + 1e-30
    ratio = np.where(abs(lift) < 1e-5, 1.0 - lift / 2.0 + lift**2 / 3.0, np.log1p(lift) / lift)
    return constant + load * (
        kappa * theta * span * ratio + r0 * np.exp(-kappa * start) / (1 + lift)
    )


def _price(model: Any, product: ForwardStart, method: FourierMethod) -> Result:
    starts, expiries = product._layout.keys.T.copy()
    rates, tenors = model._domestic, expiries - starts
    process, (a, b) = rates._process, rates._unshifted(tenors)
    log_bonds = _averaged(process, starts, a, -b)
    # The log of the transform is linear in the starting rate, so two starts give both terms.
    from_zero, from_one = (
        CirTransform(NO_VARIANCE, tenors, None, process._replace(v0=v0), 0.0 * tenors)
        for v0 in (0.0, 1.0)
    )

    def rate_part(e: int, u: Array) -> ComplexArray:
        constant = from_zero(e, u)
        logs = _averaged(process, starts[e], constant, from_one(e, u) - constant)
        return logs + (1j * u - 0.5) * log_bonds[e]

    build = forward_start._heston if is_heston_cir(model) else forward_start._lognormal
    asset, _ = build(Equity(spot=1.0, vol=model.vol, rates=0.0), starts, expiries)
    shift = rates._shift_integral(expiries) - rates._shift_integral(starts)
    legs = model._log_carry(expiries), model._log_carry(starts) + log_bonds - shift
    value, error = method._invert(Problem(Composite(rate_part, asset), product._layout, 1.0, *legs))
    return Result(model.spot * value, model.spot * error, False, method)


ENGINES = fourier_engines((ForwardStart,), is_affine, _price)
