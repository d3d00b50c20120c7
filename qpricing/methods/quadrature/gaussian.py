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

_TARGET_SHARE = 0.2  # of the tolerance: a margin, as the sparse grid only estimates its error
_LEAST_TARGET = 2e-15  # per unit of notional; finer rules would only stir the rounding


@cache
def _rules() -> Array:
    """Return the Gauss-Hermite nodes and weights, (level, 2, node), padded with zeros."""
    rules = np.zeros((len(RULE_SIZES), 2, RULE_SIZES[-1]))
    for level, count in enumerate(RULE_SIZES):
        rules[level, :, :count] = gauss_hermite(count)
    return rules


def _price(model: HasLognormalBonds, product: RatesOption, method: Quadrature) -> Result:
    flows, notional = product.flows_on(model), product.tolerance_unit
    target = max(_TARGET_SHARE * method.tol, _LEAST_TARGET) * notional
    integrate = partial(evaluate, "price", target=target, rules=_rules())
    figures = on_loads(model, flows, flows.values(model), integrate)
    value, error = figures[0], figures[1]
    warn_if_missed(method, error.max() / notional, method.tol)
    return gathered(product, method, value, error)


ENGINES = [rates_engine(Quadrature(), HasLognormalBonds, _price, Rank.CONVERGED)]
