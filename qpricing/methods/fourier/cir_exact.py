"""The transform of Black-Scholes with a correlated CIR rate, without approximation."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.cir import CirTransform
from qpricing._kernels.transform import Transform
from qpricing.methods.base import Rank
from qpricing.methods.cir_hybrid import is_lognormal_cir, spot_correlation
from qpricing.methods.fourier.cir import affine_terms
from qpricing.methods.fourier.root_pde import RootEquation, root_engines
from qpricing.models.piecewise import integral_of, value_at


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


def _tails(model: Any, expiries: Array) -> Transform:
    return CirTransform(*affine_terms(model, expiries))


ENGINES = root_engines(_serves, _equation, _tails, Rank.CONVERGED)
