"""Transforms of one zero-coupon bond, which price its options, caps and floors.

Each is of log(P(expiry, maturity) / P(expiry, start)), under the measure of the bond to the start.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.transform import Composite, Transform
from qpricing._kernels.transforms.unspanned import BondTransform
from qpricing._laws.bond_ratios import log_ratio_variance
from qpricing._laws.cir_factor import NEARLY_NORMAL, forward_law
from qpricing._laws.transforms.heston import normal_transform
from qpricing.models.protocols import HasLognormalBonds, HasSquareRootRate, HasUnspannedVol

Exponent = TypeVar("Exponent", float, ComplexArray)

_STEPS_SHARE = 0.02  # of the tolerance, for the Riccati equations' steps; the inversion needs most


def _normal(variances: Array) -> Transform:
    return normal_transform(0.0 * variances, variances)  # the expiries play no part


def lognormal_bond(
    model: HasLognormalBonds, expiries: Array, starts: Array, maturities: Array, tol: float
) -> Transform:
    """Return the transform of each log, which is normal."""
    return _normal(log_ratio_variance(model, expiries, starts, maturities))


def unspanned_bond(
    model: HasUnspannedVol, expiries: Array, starts: Array, maturities: Array, tol: float
) -> Transform:
    """Return the transform of each -(b x + b^2 y / 2), summed over the factors."""
    near, far = (model.bond_exposures(times - expiries) for times in (starts, maturities))
    variances = ((far - near) ** 2 * model.mean_variances(expiries)).sum(axis=0)
    bases, whole = (np.array([b, b * b]).T.copy() for b in (near, far))
    factors = model.factor_table
    return BondTransform(factors, expiries, whole - bases, bases, variances, _STEPS_SHARE * tol)


def cir_bond(
    model: HasSquareRootRate, expiries: Array, starts: Array, maturities: Array, tol: float
) -> Transform:
    """Return the transform of each -b x(expiry), where x is a scaled non-central chi-square."""
    from scipy.special import log1p  # NumPy's loses the digits of a small complex number

    near, far = (model.unshifted_coefficients(t - expiries)[1] for t in (starts, maturities))
    b = far - near
    law = forward_law(model, expiries).tilted(near)
    is_normal = law.degrees + law.noncentrality > NEARLY_NORMAL

    def log_moment(e: int, z: Exponent) -> Exponent:
        """Return log E[exp(-z b x)]."""
        s = law.scale[e] * b[e] * z
        return -0.5 * (law.degrees[e] * log1p(s) + law.noncentrality[e] * s / (1.0 + s))

    def chi_square_part(e: int, u: Array) -> ComplexArray:
        z: ComplexArray = 0.5 + 1j * u
        return 0.0 * z if is_normal[e] else log_moment(e, z) - z * log_moment(e, 1.0)

    normal_variances = np.where(is_normal, law.variance * b * b, 0.0)
    return Composite(chi_square_part, _normal(normal_variances))
