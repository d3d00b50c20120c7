"""Credit and equity default swaps by the stopping-time method (Prazeres, section 4.3)."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.accuracy import TARGET
from qpricing._laws.hitting.bessel import BesselFirstPassage
from qpricing._laws.hitting.default import SurvivalCurve
from qpricing.methods._shared.default_swaps import price_swaps
from qpricing.methods.base import Engine, Rank
from qpricing.methods.first_passage.stopping_time import StoppingTime
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap


def _survival_curve(
    model: HasJumpToDefault, trigger: float, dates: Array, method: StoppingTime
) -> SurvivalCurve:
    return BesselFirstPassage(model, trigger, dates, method.steps).survival_curve()


def _price(model: HasJumpToDefault, product: DefaultSwap, method: StoppingTime) -> Result:
    return price_swaps(
        model, product, method, _survival_curve, StoppingTime.warn_if_inaccurate, TARGET
    )


ENGINES = [
    Engine(
        method=StoppingTime(),
        models=HasJumpToDefault,
        products=(DefaultSwap,),
        price=_price,
        rank=Rank.CONVERGED,
    )
]
