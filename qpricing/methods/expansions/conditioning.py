"""Bounds on options on coupon bonds, by conditioning on one normal variable."""

from __future__ import annotations

from functools import partial

from qpricing._core.result import Result
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import gathered, on_loads, rates_engine
from qpricing.methods.base import Method, Rank
from qpricing.models.protocols import HasLognormalBonds
from qpricing.products.flows import RatesOption


class Conditioning(Method):
    """Lower and upper bounds from the bond's mean and variance given its linear part.

    These are equations (2.25) and (2.29) of Nunes and Prazeres, "Pricing Swaptions under
    Multifactor Gaussian HJM Models", here for cash flows of either sign. The value is the lower
    bound, which is far the closer. ``details`` holds "lower" and "upper", and ``error`` is the
    gap between them.
    """


def _price(model: HasLognormalBonds, product: RatesOption, method: Conditioning) -> Result:
    flows = product.flows_on(model)
    values = flows.values(model)
    lower, upper = on_loads(model, flows, values, partial(evaluate, "bounds"))
    error = upper - lower + ROUNDING * flows.total(abs(values))
    return gathered(product, method, lower, error, lower=lower.copy(), upper=upper)


ENGINES = [rates_engine(Conditioning(), HasLognormalBonds, _price, Rank.APPROXIMATE)]
