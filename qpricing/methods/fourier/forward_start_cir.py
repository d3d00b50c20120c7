"""Forward-start options on a stock that is independent of its CIR short rate.

The forward transform is then the stock's own under deterministic rates, times that of the
integral of the short rate from the start to the expiry.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.numerics import decay
from qpricing._kernels.transform import Composite, Transform
from qpricing.methods.fourier.forward_start import BUILDERS, forward_engines
from qpricing.models.assets.equity import Equity
from qpricing.models.rates.cir import CIR
from qpricing.models.square_root import SquareRoot


def _log_ratio(x: ComplexArray) -> ComplexArray:
    """Return log(1 + x) / x, which NumPy's complex log1p leaves inexact for a small x."""
    near = abs(x) < 1e-4
    far = np.where(near, 1.0, x)
    return np.where(near, 1.0 - x * (0.5 - x * (1.0 / 3.0 - 0.25 * x)), np.log(1.0 + far) / far)


def _log_laplace(process: SquareRoot, weight: Any, start: Any, expiry: Any) -> ComplexArray:
    """Return log E[exp(-weight times the integral of the process from start to expiry)]."""
    r0, kappa, theta, sigma, _ = process
    d = np.sqrt(kappa**2 + 2.0 * sigma**2 * weight + (1e-80 + 0j))
    root, span = -2.0 * weight / (kappa + d), -np.expm1(-d * (expiry - start)) / d
    lift = 0.5 * sigma**2 * root * span
    slope = -weight * span / (1.0 + lift)
    spread = decay(kappa, start)
    shrink = -0.5 * sigma**2 * spread * slope
    inflow = root * (expiry - start - span * _log_ratio(lift)) + spread * slope * _log_ratio(shrink)
    return kappa * theta * inflow + r0 * np.exp(-kappa * start) * slope / (1.0 + shrink)


def _rates(
    process: SquareRoot, starts: Array, expiries: Array, whole: Array, e: int, u: Array
) -> ComplexArray:
    weight = 0.5 - 1j * u
    return _log_laplace(process, weight, starts[e], expiries[e]) - weight * whole[e]


def _build(model: Any, starts: Array, expiries: Array) -> tuple[Transform, Array]:
    process = model.rates._process
    stock, _ = BUILDERS[type(model.vol)](model._with(rates=model.dividend), starts, expiries)
    whole = _log_laplace(process, 1.0, starts, expiries).real
    near, far = _log_laplace(process, 1.0, 0.0, np.array([starts, expiries])).real
    return Composite(partial(_rates, process, starts, expiries, whole), stock), whole - (far - near)


def _serves(model: Any, product: Any) -> bool:
    return (
        isinstance(model, Equity)
        and isinstance(model.rates, CIR)
        and type(model.vol) in BUILDERS
        and not model._coupled
    )


ENGINES = forward_engines(_serves, _build)
