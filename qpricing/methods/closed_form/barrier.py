"""Barrier options when the log-price is a Brownian motion with a constant drift."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.result import Result
from qpricing._kernels.options.reflection import knocked_out
from qpricing._laws.hitting.gaussian import reflects
from qpricing.methods._shared.barriers import Vanillas
from qpricing.methods.base import ROUNDING, Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.products.barrier import Barrier


def _price(model: Any, product: Barrier, method: ClosedForm) -> Result:
    plain = Vanillas(model, product)
    out, survival = knocked_out(plain.terms)
    # The rounding of a log, over the sd, moves the chance of a hit.
    sd = np.sqrt(plain.terms[3])
    error = ROUNDING * (plain.forward + plain.strike + plain.rebate) / np.where(sd > 0.0, sd, 1.0)
    return plain.result(out, survival, error, method)


ENGINES = [
    Engine(
        method=ClosedForm(),
        products=(Barrier,),
        serves=reflects,
        price=_price,
        rank=Rank.CLOSED_FORM,
    )
]
