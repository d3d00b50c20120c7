"""European and digital options under JDCEV (Carr and Linetsky, proposition 5.5)."""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result, shaped
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.vanilla import Digital, Option

_ERROR = 2e-13  # of the chi-square probabilities and moments, per unit of what they multiply


def _price(model: HasJumpToDefault, product: Option, method: ClosedForm) -> Result:
    expiries, group, strikes, signs, _ = product.chain
    calls = signs > 0.0
    forward = model.forward_price(expiries)[group]
    discount = np.exp(model.log_discount(expiries))[group]
    hazard_survival = model.hazard_survival(expiries)[group]
    clock = model.time_change(expiries)[group]
    diffuses = clock > 0.0
    with np.errstate(divide="ignore"):
        log_ratio = np.log(strikes / model.spot) - model.integrated_drift(expiries)[group]

    # The probability of ending above the strike, and so of no default.
    above_ex_hazard = np.where(diffuses, model.survival_above(clock, log_ratio), log_ratio < 0.0)
    above = hazard_survival * above_ex_hazard
    if isinstance(product, Digital):
        value = np.where(calls, above, 1.0 - above)
        return shaped(product.shape, discount * value, _ERROR * discount, method)

    # Those of ending below and above it under the share measure, which has no default.
    share_index = model.bessel_index(model.hazard_slope + 0.5)
    share_below, share_above = model.terminal_probabilities(share_index, clock, log_ratio)
    call = forward * share_above - strikes * above
    put = strikes * (1.0 - above) - forward * share_below

    # With no diffusion, or a strike of 0, only default is uncertain.
    limit_call = np.maximum(forward - strikes * hazard_survival, 0.0)
    limit = np.where(calls, limit_call, limit_call + (strikes - forward))
    value = np.where(diffuses & (strikes > 0.0), np.where(calls, call, put), limit)

    intrinsic = np.maximum(signs * (forward - strikes), 0.0)
    value = value.clip(intrinsic, np.where(calls, forward, strikes))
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
