"""The extended Fortet method for barrier options under one rate factor."""

from __future__ import annotations

from functools import cache

from qpricing._core.arrays import Array
from qpricing._core.checks import Count
from qpricing._core.errors import warn
from qpricing._core.result import Result
from qpricing._core.spec import As, field
from qpricing._laws.hitting.gaussian import fortet_hits, stopping_time_hits
from qpricing._numerics.richardson import MIDPOINTS, converge
from qpricing.methods._shared.barriers import Case, has_at_most_one_factor, price_barriers
from qpricing.methods.base import Engine, Method, Rank
from qpricing.models.protocols import LinearHybrid
from qpricing.products.barrier import Barrier

_MOST_NODES = 16


class Fortet(Method):
    """Solve for the joint law of the first hit and the rate at that time.

    This is the two-dimensional equation of Bernard, Le Courtois and Quittard-Pinon (Prazeres,
    section 3.5). Unlike ``StoppingTime`` it converges to the model's own price.

    Parameters
    ----------
    steps : int
        Roughly the number of cells of time in the finest of four meshes, from which the result
        is extrapolated.
    rate_steps : int
        The number of values of the rate in each cell. They are Gauss-Hermite nodes, so a few
        do the work of hundreds of equal steps, and no more than 16 are used.
    """

    steps: As[float, int] = field(Count(1, 8192), default=128)
    rate_steps: As[float, int] = field(Count(1, 10_000), default=8)


def _solve(case: Case, method: Fortet) -> tuple[Array, Array]:
    case.require_noise(method)
    levels, count = case.levels, min(method.rate_steps, _MOST_NODES)

    @cache
    def at(level: int, nodes: int = count) -> Array:
        law = case.laws(level)
        if case.state.size == 1:
            return case.after_hits(*stopping_time_hits(law, case.level, case.side, 1))
        return case.after_hits(*fortet_hits(law, case.level, case.side, nodes))

    values, errors = converge(at, levels, MIDPOINTS, 0.0)
    other = count - 2 if count > 4 else count + 3
    return values, errors + 2.0 * abs(at(levels[-2]) - at(levels[-2], other))


def _price(model: LinearHybrid, product: Barrier, method: Fortet) -> Result:
    result, error = price_barriers(model, product, method, _solve, method.steps)
    if method == Fortet() and not error <= 1e-3:
        warn(f"Fortet reached an error of only {error:.1e}; try more steps, or PDE")
    return result


ENGINES = [
    Engine(
        method=Fortet(),
        models=LinearHybrid,
        products=(Barrier,),
        price=_price,
        serves=has_at_most_one_factor,
        rank=Rank.SLOW + 1,
    )
]
