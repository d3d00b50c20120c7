"""Barrier options when the log-price is a Brownian motion with a constant drift."""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result
from qpricing._kernels.options.reflection import knocked_out
from qpricing._laws.hitting.reflection import one_touch, reflects
from qpricing._numerics.floors import ROUNDING, TINY
from qpricing.methods._shared.barriers import BarrierTerms, Touches
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.barrier import Barrier

_ROUNDINGS = 32.0  # in a one-touch, whose complex error function is good to that many


def _touches(terms: BarrierTerms) -> Touches:
    model, expiries = terms.model, terms.product.flat("expiry")
    interest = -model.log_discount(expiries)
    distance = np.maximum(terms.side * np.log(np.maximum(terms.barrier, TINY)), 0.0)
    drift = terms.side * (model.log_carry(expiries) + interest - 0.5 * terms.variance)
    value = one_touch(distance, drift, terms.variance, interest)
    value[terms.barrier == 0.0] = 0.0
    magnified = _ROUNDINGS + abs(interest) + 1.0 / np.where(terms.sd > 0.0, terms.sd, 1.0)
    return Touches(value, ROUNDING * magnified * np.maximum(value, 1.0))


def _price(model: LognormalHybrid, product: Barrier, method: ClosedForm) -> Result:
    terms = BarrierTerms(model, product)
    knock_outs, survival = knocked_out(terms.table)
    # The rounding of a log, over the sd, moves the chance of a hit.
    error = ROUNDING * terms.magnitude / np.where(terms.sd > 0.0, terms.sd, 1.0)
    touches = _touches(terms) if product.pays_at_hit else None
    return terms.result(knock_outs, survival, error, touches, method)


def _reflects(model: LognormalHybrid, product: Barrier) -> bool:
    return reflects(model, product.expiry, discounted=product.pays_at_hit)


ENGINES = [
    Engine(
        method=ClosedForm(),
        models=LognormalHybrid,
        products=(Barrier,),
        price=_price,
        serves=_reflects,
        rank=Rank.CLOSED_FORM,
    )
]
