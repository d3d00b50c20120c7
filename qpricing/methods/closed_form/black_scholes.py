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
from qpricing.methods.closed_form.black_sensitivities import Partials, black_sensitivities
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.methods.sensitivities import Direction, Sensitivities
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.vanilla import Digital, Option

_LEAST_SMOOTH_SD = 1e-10  # below it a price has a kink, as far as any step can tell


def _terms(model: LognormalHybrid, product: Option) -> tuple[Array, Array, Array]:
    """Return each option's forward, deviation and discount."""
    expiries, group = product.chain.keys, product.chain.group
    sd = np.sqrt(black_variance(model, model.vol.deterministic_vol, expiries))
    forward, discount = model.forward_price(expiries), np.exp(model.log_discount(expiries))
    return forward[group], sd[group], discount[group]


def _undiscounted(product: Option, forward: Array, sd: Array) -> Array:
    strikes, signs = product.chain.strikes, product.chain.signs
    if not isinstance(product, Digital):
        return formulas.prices("black", forward, strikes, sd, signs)
    # With no volatility left, a call struck at the forward is not above its strike.
    pays = (forward > strikes) == (signs > 0.0)
    return np.where(sd > 0.0, formulas.prices("digital", forward, strikes, sd, signs), pays)


def _price(model: LognormalHybrid, product: Option, method: ClosedForm) -> Result:
    forward, sd, discount = _terms(model, product)
    if isinstance(product, Digital):
        scale = 1.0 + 1.0 / np.where(sd > 0.0, sd, 1.0)  # d2 divides the moneyness's rounding
    else:
        scale = forward + product.chain.strikes
    value = discount * _undiscounted(product, forward, sd)
    return shaped(product.shape, value, ROUNDING * discount * scale, method)


def _sensitivities(
    model: LognormalHybrid,
    product: Option,
    method: ClosedForm,
    directions: Sequence[Direction],
    precise: bool,
) -> Sensitivities | None:
    """Differentiate Black's formula in the log of the asset, of the discount and in variance."""
    forward, sd, discount = _terms(model, product)
    chain = product.chain
    value = _undiscounted(product, forward, sd)
    cash = formulas.cash_greeks(
        isinstance(product, Digital), forward, chain.strikes, sd, chain.signs
    )
    if product.size == 1:  # floats, which take a tenth of the time of arrays
        expiry, scale = chain.keys.item(), discount.item()
        if sd.item() < _LEAST_SMOOTH_SD and expiry:
            return None
        (delta,), (gamma,) = cash.tolist()
        partials = Partials(expiry, scale * value.item(), scale * delta, scale * gamma)
    else:
        expiries = chain.keys[chain.group]
        if expiries[sd < _LEAST_SMOOTH_SD].any():
            return None
        partials = Partials(expiries, discount * value, *(discount * cash))
    return black_sensitivities(model, product, partials, directions, precise)


ENGINES = [
    Engine(
        method=ClosedForm(),
        models=LognormalHybrid,
        products=(Option,),
        price=_price,
        rank=Rank.CLOSED_FORM,
        sensitivities=_sensitivities,
        allows_for_rounding=True,
    )
]
