"""Barrier options when the log-price is a Brownian motion with a constant drift."""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result
from qpricing._kernels.options.reflection import knocked_out
from qpricing._laws.hitting.reflection import reflects
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.barriers import BarrierTerms
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import LognormalHybrid
from qpricing.products.barrier import Barrier


def _price(model: LognormalHybrid, product: Barrier, method: ClosedForm) -> Result:
    terms = BarrierTerms(model, product)
    knock_outs, survival = knocked_out(terms.table)
    # The rounding of a log, over the sd, moves the chance of a hit.
    error = ROUNDING * terms.magnitude / np.where(terms.sd > 0.0, terms.sd, 1.0)
    return terms.result(knock_outs, survival, error, method)


def _reflects(model: LognormalHybrid, product: Barrier) -> bool:
    return reflects(model, product.expiry)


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
