"""Credit and equity default swaps by the stopping-time method (Prazeres, section 4.3)."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing.methods.base import Engine, Rank
from qpricing.methods.passage.bessel import Passage
from qpricing.methods.passage.swaps import Survival, is_defaultable, price_swaps
from qpricing.methods.stopping_time import TARGET, StoppingTime
from qpricing.models.assets.jdcev import JDCEV
from qpricing.products.default_swaps import DefaultSwap


def _survival(model: JDCEV, trigger: float, dates: Array, method: StoppingTime) -> Survival:
    return Passage(model, trigger, dates, method.steps).curve()


def _price(model: JDCEV, product: DefaultSwap, method: StoppingTime) -> Result:
    result, error = price_swaps(model, product, method, _survival, TARGET)
    method._check_error(error)
    return result


ENGINES = [
    Engine(
        method=StoppingTime(),
        products=(DefaultSwap,),
        serves=is_defaultable,
        price=_price,
        rank=Rank.CONVERGED,
    )
]
