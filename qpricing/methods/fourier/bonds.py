"""Transforms of one zero-coupon bond, which price its options, caps and floors."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, ComplexArray
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.heston import HestonTransform
from qpricing._kernels.transform import Composite, Transform
from qpricing._kernels.unspanned import BondTransform
from qpricing.methods.base import ROUNDING, Rank
from qpricing.methods.fourier.base import NO_VARIANCE, FourierMethod, Problem
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.rates.cir_law import NEARLY_NORMAL, forward_law, is_cir
from qpricing.methods.rates.common import ON_ONE_BOND, gathered, has_lognormal_bonds, is_unspanned
from qpricing.models.rates.cir import CIR
from qpricing.models.rates.gaussian import LognormalBonds
from qpricing.models.rates.unspanned import UnspannedVol
from qpricing.products.flows import RatesOption
from qpricing.products.vanilla import lay_out


def _normal(variances: Array) -> Transform:
    return HestonTransform(NO_VARIANCE, 0.0 * variances, variances)


def _gaussian(model: LognormalBonds, expiries: Array, maturities: Array, tol: float) -> Transform:
    return _normal(model._log_variance(expiries, maturities))


def _unspanned(model: UnspannedVol, expiries: Array, maturities: Array, tol: float) -> Transform:
    b = model._exposures(maturities - expiries)
    variances = (b * b * model._mean_variances(expiries)).sum(axis=0)
    lines = np.array([b, b * b]).T.copy()
    return BondTransform(model._factors, expiries, lines, variances, 0.02 * tol)


def _cir(model: CIR, expiries: Array, maturities: Array, tol: float) -> Transform:
    from scipy.special import log1p  # NumPy's loses the digits of a small complex number

    law, b = forward_law(model, expiries), model._unshifted(maturities - expiries)[1]
    normal = law.degrees + law.centre > NEARLY_NORMAL

    def log_moment(e: int, z: Any) -> Any:
        s = law.scale[e] * b[e] * z
        return -0.5 * (law.degrees[e] * log1p(s) + law.centre[e] * s / (1.0 + s))

    def transform(e: int, u: Array) -> ComplexArray:
        z: Any = 0.5 + 1j * u
        return 0.0 * z if normal[e] else log_moment(e, z) - z * log_moment(e, 1.0)

    return Composite(transform, _normal(normal * law.variance * b * b))


def _price(
    make: Callable[[Any, Array, Array, float], Transform],
    model: Any,
    product: RatesOption,
    method: FourierMethod,
) -> Result:
    flows = product._flows
    amounts = flows.amounts[1::2]
    live = amounts > 0.0  # a floor struck below -frequency is certain not to pay
    strikes = -flows.amounts[::2] / np.where(live, amounts, 1.0)
    layout = lay_out(flows.times.reshape(-1, 2), strikes, flows.signs, strikes.shape)
    expiries, maturities = layout.keys.T.copy()
    # A strip's options share its tolerance.
    share = product._notional / max(product._gather(abs(amounts)).max(), product._notional)
    sharper = method._with(tol=max(share * method.tol, 1e-15))
    transform = make(model, expiries, maturities, sharper.tol)
    logs = model._log_discount(maturities), model._log_discount(expiries)
    value, error = sharper._invert(Problem(transform, layout, 1.0, *logs))
    if isinstance(transform, BondTransform):
        warn_if_missed(method, transform.errors.max(), method.tol)
        error = error + (transform.errors * np.exp(logs[0]))[layout.group]
    intrinsic, ceiling = flows.limits(flows.values(model))
    value = np.where(live, np.clip(amounts * value, intrinsic, ceiling), intrinsic)
    return gathered(product, method, value, (live * error + ROUNDING) * abs(amounts))


ENGINES = [
    *fourier_engines(ON_ONE_BOND, has_lognormal_bonds, partial(_price, _gaussian), rank=Rank.SLOW),
    *fourier_engines(ON_ONE_BOND, is_cir, partial(_price, _cir), rank=Rank.SLOW),
    *fourier_engines(
        ON_ONE_BOND, is_unspanned, partial(_price, _unspanned), rank=Rank.CONVERGED - 1
    ),
]
