"""Options on one zero-coupon bond, and so caps and floors, from its transform."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.transforms.transform import Transform
from qpricing._kernels.transforms.unspanned import BondTransform
from qpricing._laws.transforms.bonds import cir_bond, lognormal_bond, unspanned_bond
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import ON_ONE_BOND, gathered
from qpricing.methods.base import Rank
from qpricing.methods.fourier.base import FourierMethod, FourierOptions
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.models.protocols import (
    HasCurve,
    HasLognormalBonds,
    HasSquareRootRate,
    HasUnspannedVol,
)
from qpricing.products.chain import option_chain
from qpricing.products.flows import RatesOption

Rates = TypeVar("Rates", bound=HasCurve)


def _price(
    make: Callable[[Rates, Array, Array, Array, float], Transform],
    model: Rates,
    product: RatesOption,
    method: FourierMethod,
) -> Result:
    """Price each option on a bond, given ``make(model, expiries, starts, maturities, tol)``."""
    # Each option pays its strike at a start, as a rule its expiry, for the bond's face amount.
    flows = product.flows_on(model)
    payments, faces = flows.amounts[flows.strikes], flows.amounts[flows.lasts]
    live = faces > 0.0  # a floor struck below -frequency is certain not to pay
    strikes = -payments / np.where(live, faces, 1.0)
    chain = option_chain(flows.times.reshape(len(faces), -1), strikes, flows.signs, strikes.shape)
    expiries, starts, maturities = chain.keys.T[[0, -2, -1]].copy()

    # A strip's options share its tolerance.
    largest_strip = product.per_contract(abs(faces)).max()
    share = product.tolerance_unit / max(largest_strip, product.tolerance_unit)
    sharper = method.unchecked_copy(tol=max(share * method.tol, ROUNDING))

    transform = make(model, expiries, starts, maturities, sharper.tol)
    log_bonds = model.log_discount(maturities)
    options = FourierOptions(transform, chain, 1.0, log_bonds, model.log_discount(starts))
    value, error = sharper.invert(options)
    if isinstance(transform, BondTransform):
        warn_if_missed(method, transform.errors.max(), method.tol)
        error = error + (transform.errors * np.exp(log_bonds))[chain.group]

    intrinsic, ceiling = flows.limits(flows.values(model))
    value = np.where(live, np.clip(faces * value, intrinsic, ceiling), intrinsic)
    error = np.where(live, error, 0.0) + ROUNDING
    return gathered(product, method, value, error * abs(faces))


ENGINES = [
    *fourier_engines(
        HasLognormalBonds, ON_ONE_BOND, partial(_price, lognormal_bond), rank=Rank.SLOW
    ),
    *fourier_engines(HasSquareRootRate, ON_ONE_BOND, partial(_price, cir_bond), rank=Rank.SLOW),
    *fourier_engines(
        HasUnspannedVol, ON_ONE_BOND, partial(_price, unspanned_bond), rank=Rank.CONVERGED - 1
    ),
]
