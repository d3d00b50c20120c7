"""Quadrature where bonds are jointly lognormal."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.bonds.sparse_grid import RULE_SIZES
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._numerics.gauss import gauss_hermite
from qpricing.methods._shared.bond_options import gathered, on_loads, rates_engine
from qpricing.methods.base import Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.models.protocols import HasLognormalBonds
from qpricing.products.flows import RatesOption


@cache
def _rules() -> Array:
    rules = np.zeros((len(RULE_SIZES), 2, RULE_SIZES[-1]))
    for level, count in enumerate(RULE_SIZES):
        rules[level, :, :count] = gauss_hermite(count)
    return rules


def _price(model: HasLognormalBonds, product: RatesOption, method: Quadrature) -> Result:
    flows, notional = product.flows, product.tolerance_unit
    target = max(0.2 * method.tol, 2e-15) * notional
    figures = on_loads(
        model, flows, flows.values(model), partial(evaluate, "price", target=target, rules=_rules())
    )
    warn_if_missed(method, figures[1].max() / notional, method.tol)
    return gathered(product, method, figures[0], figures[1])


ENGINES = [rates_engine(Quadrature(), HasLognormalBonds, _price, Rank.CONVERGED)]
