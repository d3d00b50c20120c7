"""Black's formula for options on one Gaussian bond, and Jamshidian's for one factor."""

from __future__ import annotations

import math
from functools import partial

from qpricing._core.arrays import Array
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
    is_side_by_side,
    rates_engine,
    side_by_side,
)
from qpricing.methods._shared.bond_sensitivities import Pricing, bond_sensitivities
from qpricing.methods.base import Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasGaussianFactors, HasLognormalBonds
from qpricing.products.flows import Flows, RatesOption


def _black(model: HasLognormalBonds, product: RatesOption, method: ClosedForm) -> Result:
    flows = product.flows_on(model)
    bond, strike, variance = black_terms(model, flows)
    value = black_on_flows(bond, strike, variance, flows.signs)
    return gathered(product, method, value, ROUNDING * (abs(bond) + strike))


def _has_one_factor(model: HasGaussianFactors, product: RatesOption) -> bool:
    return len(model.factor_vols) <= 1


def _at_every_root(model: HasGaussianFactors, flows: Flows) -> Array:
    loads = flow_loads(model, flows)
    return evaluate("price", flows.values(model), flows.starts, loads, flows.signs)


def _jamshidian(model: HasGaussianFactors, product: RatesOption, method: ClosedForm) -> Result:
    flows = product.flows_on(model)
    if is_side_by_side(model, flows):
        figures, _ = side_by_side(model, flows, 0.0, partial(_at_every_root, model))
    else:
        figures = _at_every_root(model, flows)
    return gathered(product, method, figures[0], figures[1])


def _by_black(model: HasLognormalBonds, product: RatesOption, method: ClosedForm) -> Pricing:
    return Pricing(partial(_black, model, product, method), target=math.inf, allowed=0.0)


def _by_jamshidian(model: HasGaussianFactors, product: RatesOption, method: ClosedForm) -> Pricing:
    return Pricing(partial(_jamshidian, model, product, method), target=0.0, allowed=math.inf)


ENGINES = [
    rates_engine(
        ClosedForm(),
        HasLognormalBonds,
        _black,
        Rank.CLOSED_FORM,
        products=ON_ONE_BOND,
        sensitivities=partial(bond_sensitivities, _by_black),
    ),
    rates_engine(
        ClosedForm(),
        HasGaussianFactors,
        _jamshidian,
        Rank.CLOSED_FORM,
        _has_one_factor,
        ON_MANY_BONDS,
        sensitivities=partial(bond_sensitivities, _by_jamshidian),
    ),
]
