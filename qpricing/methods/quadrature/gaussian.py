"""Quadrature where bonds are jointly lognormal."""

from __future__ import annotations

from functools import cache, partial

from qpricing._core.arrays import Array
from qpricing._core.errors import warn_if_missed
from qpricing._core.result import Result
from qpricing._kernels.bonds.sparse_grid import RULE_SIZES
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._numerics.gauss import padded_hermite_rules
from qpricing.methods._shared.bond_options import (
    gathered,
    is_side_by_side,
    on_loads,
    rates_engine,
    side_by_side,
)
from qpricing.methods._shared.bond_sensitivities import Pricing, bond_sensitivities
from qpricing.methods.base import Rank
from qpricing.methods.quadrature.settings import Quadrature
from qpricing.models.protocols import HasLognormalBonds
from qpricing.products.flows import Flows, RatesOption

_TARGET_SHARE = 0.2  # of the tolerance: a margin, as the sparse grid only estimates its error
_LEAST_TARGET = 2e-15  # per unit of notional; finer rules would only stir the rounding


@cache
def _rules() -> Array:
    """Return the Gauss-Hermite nodes and weights, (level, 2, node), padded with zeros."""
    return padded_hermite_rules(RULE_SIZES)


def _target(product: RatesOption, method: Quadrature) -> float:
    return max(_TARGET_SHARE * method.tol, _LEAST_TARGET) * product.tolerance_unit


def _price(model: HasLognormalBonds, product: RatesOption, method: Quadrature) -> Result:
    flows, target = product.flows_on(model), _target(product, method)

    def on_sparse_grids(options: Flows) -> Array:
        integrate = partial(evaluate, "price", target=target, rules=_rules())
        return on_loads(model, options, options.values(model), integrate)

    if is_side_by_side(model, flows):
        figures, worst = side_by_side(model, flows, target, on_sparse_grids)
    else:
        figures = on_sparse_grids(flows)
        worst = figures[1].max()
    warn_if_missed(method, worst / product.tolerance_unit, method.tol)
    return gathered(product, method, figures[0], figures[1])


def _pricing(model: HasLognormalBonds, product: RatesOption, method: Quadrature) -> Pricing:
    allowed = method.tol * product.tolerance_unit
    return Pricing(partial(_price, model, product, method), _target(product, method), allowed)


ENGINES = [
    rates_engine(
        Quadrature(),
        HasLognormalBonds,
        _price,
        Rank.CONVERGED,
        sensitivities=partial(bond_sensitivities, _pricing),
    )
]
