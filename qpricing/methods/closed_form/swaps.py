"""Swaps, which need today's curves alone."""

from __future__ import annotations

from qpricing._core.result import Result, shaped
from qpricing._numerics.floors import ROUNDING
from qpricing.methods.base import Engine, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasCurve
from qpricing.products.on_legs import LaidSwap


def _price(model: HasCurve, product: LaidSwap, method: ClosedForm) -> Result:
    legs = product.leg_values(model)
    value, error = product.value(legs), ROUNDING * legs.gross
    return shaped(product.shape, value, error, method, par_rate=legs.par_rate, annuity=legs.annuity)


ENGINES = [
    Engine(
        method=ClosedForm(),
        models=HasCurve,
        products=(LaidSwap,),
        price=_price,
        rank=Rank.CLOSED_FORM,
    )
]
