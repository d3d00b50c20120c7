"""Black's formula for deterministic volatility, with or without Gaussian rates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result, shaped
from qpricing._kernels.options import formulas
from qpricing._laws.forward_vol import black_variance
from qpricing._numerics.floors import ROUNDING, TINY
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.vanilla import Digital, Option

_LEAST_SMOOTH_VARIANCE = 1e-20  # below it a price has a kink, as far as any step can tell
_EXPIRED_VARIANCE = 1e-40  # stands for 0 in a divisor, where an option expires today

# The error of a sensitivity, whose inputs are differenced with a central step of 1e-4.
_STENCIL_ERROR = 1e-8  # relative to it: the square of that step
_STENCIL_ROUNDING = 1e-12  # relative to the price: a last digit over that step


def _price(model: LognormalHybrid, product: Option, method: ClosedForm) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    sd = np.sqrt(black_variance(model, model.vol.deterministic_vol, expiries))[group]
    forward = model.forward_price(expiries)[group]
    discount = np.exp(model.log_discount(expiries))[group]
    if isinstance(product, Digital):
        value = formulas.prices("digital", forward, strikes, sd, signs)
        uncertain = sd > 0.0
        # With no volatility left, a call struck at the forward is not above its strike.
        pays = (forward > strikes) == (signs > 0.0)
        value = np.where(uncertain, value, pays)
        scale = 1.0 + 1.0 / np.where(uncertain, sd, 1.0)  # d2 divides the moneyness's rounding
    else:
        value = formulas.prices("black", forward, strikes, sd, signs)
        scale = forward + strikes
    return shaped(product.shape, discount * value, ROUNDING * discount * scale, method)


def _inputs(model: LognormalHybrid, product: Option) -> Array:
    """Return the logs of the asset's value and of the discount, and the variance, (3, expiry)."""
    expiries = product.chain.keys
    log_asset = np.log(model.spot) + model.log_carry(expiries)
    variance = black_variance(model, model.vol.deterministic_vol, expiries)
    return np.array([log_asset, model.log_discount(expiries), variance])


def _cash_greeks(product: Option, value: Array, inputs: Array) -> tuple[Array, Array]:
    """Return S dV/dS and S^2 d^2V/dS^2, given each option's value V and its ``_inputs``."""
    strikes, signs = product.chain.strikes, product.chain.signs
    log_asset, log_discount, variance = inputs
    sd = np.sqrt(np.maximum(variance, _EXPIRED_VARIANCE))
    d2 = (log_asset - log_discount - np.log(np.maximum(strikes, TINY))) / sd - 0.5 * sd
    density = np.exp(log_discount - 0.5 * d2**2) / (sd * np.sqrt(2.0 * np.pi))
    density = np.where(variance > 0.0, density, 0.0)
    if isinstance(product, Digital):
        return signs * density, -signs * density * (1.0 + d2 / sd)
    forward = np.exp(log_asset - log_discount)
    digital = np.exp(log_discount) * formulas.prices("digital", forward, strikes, sd, signs)
    return value + signs * strikes * digital, strikes * density


def _sensitivities(
    model: LognormalHybrid,
    product: Option,
    method: ClosedForm,
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities | None:
    """Differentiate Black's formula in the log of the asset, of the discount and in variance."""
    expiries, group = product.chain.keys, product.chain.group
    centre = _inputs(model, product)
    variances = centre[-1]
    if (variances < _LEAST_SMOOTH_VARIANCE)[expiries > 0.0].any():
        return None
    value = np.ravel(_price(model, product, method).value)
    cash_delta, cash_gamma = _cash_greeks(product, value, centre[:, group])
    rows = [value, cash_delta / model.spot, cash_gamma / model.spot**2]
    for direction in directions:
        stencil = direction.stencil(precise, model, product)
        changes = [weight * (_inputs(moved, aged) - centre) for weight, moved, aged in stencil]
        moves = sum(changes[1:], changes[0])
        # The price is homogeneous in the asset and the discount, and solves the heat equation.
        partials = np.array([cash_delta, value - cash_delta, 0.5 * cash_gamma])
        rows.append((partials * moves[:, group]).sum(axis=0))
    table = np.array(rows)
    return Sensitivities(table, _STENCIL_ERROR * abs(table) + _STENCIL_ROUNDING * value, False)


ENGINES = [
    Engine(
        method=ClosedForm(),
        models=LognormalHybrid,
        products=(Option,),
        price=_price,
        rank=Rank.CLOSED_FORM,
        sensitivities=_sensitivities,
    )
]
