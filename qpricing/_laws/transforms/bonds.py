"""Transforms of one zero-coupon bond, which price its options, caps and floors."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.transform import Composite, Transform
from qpricing._kernels.transforms.unspanned import BondTransform
from qpricing._laws.cir_factor import NEARLY_NORMAL, forward_law
from qpricing._laws.transforms.heston import NO_VARIANCE
from qpricing.models.protocols import HasLognormalBonds, HasSquareRootRate, HasUnspannedVol


def _normal(variances: Array) -> Transform:
    return HestonTransform(NO_VARIANCE, 0.0 * variances, variances)


def lognormal_bond(
    model: HasLognormalBonds, expiries: Array, maturities: Array, tol: float
) -> Transform:
    return _normal(model.log_bond_variance(expiries, maturities))


def unspanned_bond(
    model: HasUnspannedVol, expiries: Array, maturities: Array, tol: float
) -> Transform:
    b = model.bond_exposures(maturities - expiries)
    variances = (b * b * model.mean_variances(expiries)).sum(axis=0)
    lines = np.array([b, b * b]).T.copy()
    return BondTransform(model.factor_table, expiries, lines, variances, 0.02 * tol)


def cir_bond(model: HasSquareRootRate, expiries: Array, maturities: Array, tol: float) -> Transform:
    from scipy.special import log1p  # NumPy's loses the digits of a small complex number

    law, b = forward_law(model, expiries), model.unshifted_coefficients(maturities - expiries)[1]
    normal = law.degrees + law.centre > NEARLY_NORMAL

    def log_moment(e: int, z: Any) -> Any:
        s = law.scale[e] * b[e] * z
        return -0.5 * (law.degrees[e] * log1p(s) + law.centre[e] * s / (1.0 + s))

    def transform(e: int, u: Array) -> ComplexArray:
        z: Any = 0.5 + 1j * u
        return 0.0 * z if normal[e] else log_moment(e, z) - z * log_moment(e, 1.0)

    return Composite(transform, _normal(normal * law.variance * b * b))
