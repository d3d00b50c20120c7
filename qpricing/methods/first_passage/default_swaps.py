"""Credit and equity default swaps by the stopping-time method (Prazeres, section 4.3)."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.bessel import Passage
from qpricing._laws.hitting.default import Survival
from qpricing._laws.hitting.gaussian import TARGET
from qpricing.methods._shared.default_swaps import price_swaps
from qpricing.methods.base import Engine, Rank
from qpricing.methods.first_passage.stopping_time import StoppingTime
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap


def _survival(
    model: HasJumpToDefault, trigger: float, dates: Array, method: StoppingTime
) -> Survival:
    return Passage(model, trigger, dates, method.steps).curve()


def _price(model: HasJumpToDefault, product: DefaultSwap, method: StoppingTime) -> Result:
    result, error = price_swaps(model, product, method, _survival, TARGET)
    method.warn_if_inaccurate(error)
    return result


ENGINES = [
    Engine(
        method=StoppingTime(),
        models=HasJumpToDefault,
        products=(DefaultSwap,),
        price=_price,
        rank=Rank.CONVERGED,
    )
]
