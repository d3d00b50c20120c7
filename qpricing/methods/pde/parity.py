"""European options from the puts that a forward equation gives."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result, shaped
from qpricing.methods.pde.settings import PDE
from qpricing.models.protocols import HasAsset
from qpricing.products.vanilla import European


def from_puts(
    model: HasAsset, product: European, method: PDE, puts: Array, errors: Array
) -> Result:
    """Return options from their puts, which are undiscounted and per unit of strike."""
    expiry, strike, sign = product.flat("expiry"), product.flat("strike"), product.signs()
    forward, discount = model.forward_price(expiry), np.exp(model.log_discount(expiry))
    value = (strike * puts).clip(np.maximum(strike - forward, 0.0), strike)
    value = discount * np.maximum(value + (sign > 0.0) * (forward - strike), 0.0)
    error = discount * (strike * errors + 1e-15 * forward)
    warn_if_missed(method, error.max() / model.spot, method.tol)
    return shaped(product.shape, value, error, method)
