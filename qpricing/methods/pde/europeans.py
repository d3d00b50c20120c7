"""European options by parity, from the puts that a forward equation gives at each expiry."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import groups
from qpricing._core.result import Result, shaped
from qpricing._numerics.floors import ROUNDING
from qpricing.methods.pde.settings import PDE, REFINEMENT_SHARE, warn_if_inaccurate
from qpricing.models.protocols import HasAsset
from qpricing.products.vanilla import European


def price_europeans(
    model: HasAsset,
    product: European,
    method: PDE,
    solve: Callable[[float, Array, float], tuple[Array, Array]],
) -> Result:
    """Return the prices, given ``solve(expiry, strikes, tol)`` for puts and their errors.

    Those are undiscounted and per unit of strike; its ``tol`` is on prices per unit of spot.
    """
    expiries, strikes = product.flat("expiry"), product.flat("strike")
    puts, errors = np.empty((2, product.size))
    tol = REFINEMENT_SHARE * method.tol
    for own in groups(expiries):
        puts[own], errors[own] = solve(float(expiries[own[0]]), strikes[own], tol)

    forward = model.forward_price(expiries)
    discount = np.exp(model.log_discount(expiries))
    puts = (strikes * puts).clip(np.maximum(strikes - forward, 0.0), strikes)
    value = np.where(product.signs() > 0.0, puts + (forward - strikes), puts)
    error = discount * (strikes * errors + ROUNDING * forward)
    warn_if_inaccurate(method, error.max() / model.spot)
    return shaped(product.shape, discount * np.maximum(value, 0.0), error, method)
