"""Options under Heston's model with Gaussian rates, without approximation."""

from __future__ import annotations

from qpricing._core.result import Result
from qpricing._laws.transforms.heston_exact import heston_equations, heston_tails
from qpricing.methods._shared.conditions import is_coupled
from qpricing.methods.base import Rank
from qpricing.methods.fourier.base import FourierMethod, on_transform
from qpricing.methods.fourier.engines import fourier_engines
from qpricing.methods.fourier.root_pde import solve_root_problem
from qpricing.models.protocols import HestonHybrid
from qpricing.products.vanilla import Option


def _price(model: HestonHybrid, product: Option, method: FourierMethod) -> Result:
    expiries = product.chain.keys
    options = on_transform(model, product, heston_tails(model, expiries))
    equations = heston_equations(model, expiries)
    return solve_root_problem(equations, options, method)


ENGINES = fourier_engines(
    HestonHybrid, (Option,), _price, serves=is_coupled, approximation="exact", rank=Rank.SLOW
)
