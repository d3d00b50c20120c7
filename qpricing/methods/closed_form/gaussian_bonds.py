"""Black's formula for options on one Gaussian bond, and Jamshidian's for one factor."""

from __future__ import annotations

from qpricing._core.result import Result
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import (
    ON_MANY_BONDS,
    ON_ONE_BOND,
    black_on_flows,
    black_terms,
    flow_loads,
    gathered,
    rates_engine,
)
from qpricing.methods.base import Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasGaussianFactors, HasLognormalBonds
from qpricing.products.flows import RatesOption


def _black(model: HasLognormalBonds, product: RatesOption, method: ClosedForm) -> Result:
    flows = product.flows_on(model)
    bond, strike, variance = black_terms(model, flows)
    value = black_on_flows(bond, strike, variance, flows.signs)
    return gathered(product, method, value, ROUNDING * (abs(bond) + strike))


def _has_one_factor(model: HasGaussianFactors, product: RatesOption) -> bool:
    return len(model.factor_vols) <= 1


def _jamshidian(model: HasGaussianFactors, product: RatesOption, method: ClosedForm) -> Result:
    flows = product.flows_on(model)
    loads = flow_loads(model, flows)
    figures = evaluate("price", flows.values(model), flows.starts, loads, flows.signs)
    return gathered(product, method, value=figures[0], error=figures[1])


ENGINES = [
    rates_engine(ClosedForm(), HasLognormalBonds, _black, Rank.CLOSED_FORM, products=ON_ONE_BOND),
    rates_engine(
        ClosedForm(),
        HasGaussianFactors,
        _jamshidian,
        Rank.CLOSED_FORM,
        _has_one_factor,
        ON_MANY_BONDS,
    ),
]
