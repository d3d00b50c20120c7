"""European and digital options under JDCEV (Carr and Linetsky, proposition 5.5)."""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result, shaped
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.vanilla import Digital, Option

_ERROR = 2e-13  # of the chi-square moments


def _price(model: HasJumpToDefault, product: Option, method: ClosedForm) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    clock, spared = model.time_change(expiries)[group], model.hazard_survival(expiries)[group]
    with np.errstate(divide="ignore"):
        log_ratio = np.log(strikes / model.spot) - model.integrated_drift(expiries)[group]
    forward, discount = (
        model.forward_price(expiries)[group],
        np.exp(model.log_discount(expiries))[group],
    )
    above = spared * np.where(clock > 0.0, model.survival_above(clock, log_ratio), log_ratio < 0.0)
    if isinstance(product, Digital):
        value = np.where(signs > 0.0, above, 1.0 - above)
        return shaped(product.shape, discount * value, _ERROR * discount, method)
    low, high = model.terminal_probabilities(
        model.bessel_index(model.hazard_slope + 0.5), clock, log_ratio
    )
    value = np.where(
        signs > 0.0, forward * high - strikes * above, strikes * (1.0 - above) - forward * low
    )
    certain = np.maximum(forward - strikes * spared, 0.0) + (signs < 0.0) * (strikes - forward)
    value = np.where((clock > 0.0) & (strikes > 0.0), value, certain)
    value = value.clip(
        np.maximum(signs * (forward - strikes), 0.0), np.where(signs > 0.0, forward, strikes)
    )
    return shaped(product.shape, discount * value, _ERROR * discount * (forward + strikes), method)


ENGINES = [
    Engine(
        method=ClosedForm(),
        models=HasJumpToDefault,
        products=(Option,),
        price=_price,
        rank=Rank.CLOSED_FORM,
    )
]
