"""Credit and equity default swaps under JDCEV, by the forward equation in log S."""

from __future__ import annotations

from qpricing._core.arrays import Array
from qpricing._core.result import Result
from qpricing._laws.hitting.default import SurvivalCurve
from qpricing.methods._shared.default_swaps import price_swaps
from qpricing.methods.base import Engine, Rank
from qpricing.methods.pde.jdcev_equation import TRUNCATION_ERROR, JdcevEquation
from qpricing.methods.pde.settings import PDE, warn_if_inaccurate
from qpricing.models.protocols import HasJumpToDefault
from qpricing.products.default_swaps import DefaultSwap

_LEG_SHARE = 0.4  # of the tolerance, for each leg: their errors add up in the value


def _survival_curve(
    model: HasJumpToDefault, trigger: float, dates: Array, method: PDE
) -> SurvivalCurve:
    equation = JdcevEquation(model, trigger, dates)

    def at(level: int) -> tuple[Array, Array]:
        solution = equation.solve(level)
        return solution.half_mesh, solution.survival

    return SurvivalCurve(equation.mesh, equation.levels, equation.powers, at, TRUNCATION_ERROR)


def _price(model: HasJumpToDefault, product: DefaultSwap, method: PDE) -> Result:
    tol = _LEG_SHARE * method.tol
    return price_swaps(model, product, method, _survival_curve, warn_if_inaccurate, tol)


ENGINES = [
    Engine(
        method=PDE(),
        models=HasJumpToDefault,
        products=(DefaultSwap,),
        price=_price,
        rank=Rank.SLOW,
    )
]
