"""Black's formula for deterministic volatility, with or without Gaussian rates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.result import Result, shaped
from qpricing._kernels.options import formulas
from qpricing._laws.forward_vol import black_variance
from qpricing._numerics.floors import ROUNDING
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.vanilla import Digital, Option


def _price(model: LognormalHybrid, product: Option, method: ClosedForm) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    sd = np.sqrt(black_variance(model, model.vol.deterministic_vol, expiries))[group]
    forward, discount = (
        model.forward_price(expiries)[group],
        np.exp(model.log_discount(expiries))[group],
    )
    if isinstance(product, Digital):
        value = formulas.prices("digital", forward, strikes, sd, signs)
        # With no volatility left, a call struck at the forward is not above its strike.
        value = np.where(sd > 0.0, value, (forward > strikes) == (signs > 0.0))
        scale = 1.0 + 1.0 / np.where(sd > 0.0, sd, 1.0)
    else:
        value, scale = formulas.prices("black", forward, strikes, sd, signs), forward + strikes
    return shaped(product.shape, discount * value, ROUNDING * discount * scale, method)


def _sensitivities(
    model: LognormalHybrid,
    product: Option,
    method: ClosedForm,
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities | None:
    """Differentiate Black's formula in the log of the asset, of the discount and in variance."""

    def inputs(model: LognormalHybrid, product: Option) -> Array:
        t = product.chain.keys
        log_asset = np.log(model.spot) + model.log_carry(t)
        return np.array(
            [
                log_asset,
                model.log_discount(t),
                black_variance(model, model.vol.deterministic_vol, t),
            ]
        )

    _, group, strikes, signs, _ = product.chain
    centre = inputs(model, product)
    if (centre[2] < 1e-20)[product.chain.keys > 0.0].any():
        return None  # the price is not smooth in a variance of 0
    log_asset, log_discount, variance = centre[:, group]
    sd = np.sqrt(np.maximum(variance, 1e-40))
    d2 = (log_asset - log_discount - np.log(np.maximum(strikes, 1e-300))) / sd - 0.5 * sd
    density = (variance > 0.0) * np.exp(log_discount - 0.5 * d2**2) / (sd * np.sqrt(2.0 * np.pi))
    value = np.ravel(_price(model, product, method).value)
    if isinstance(product, Digital):
        first, second = signs * density, -signs * density * (1.0 + d2 / sd)
    else:
        forward = np.exp(log_asset - log_discount)
        cash = np.exp(log_discount) * formulas.prices("digital", forward, strikes, sd, signs)
        first, second = value + signs * strikes * cash, strikes * density
    rows = [value, first / model.spot, second / model.spot**2]
    for direction in directions:
        stencil = direction.stencil(precise, model, product)
        changes = [weight * (inputs(moved, aged) - centre) for weight, moved, aged in stencil]
        moves = sum(changes[1:], changes[0])
        rows.append((np.array([first, value - first, 0.5 * second]) * moves[:, group]).sum(axis=0))
    table = np.array(rows)
    return Sensitivities(table, 1e-8 * abs(table) + 1e-12 * value, False)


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
