"""What the approximations for options on coupon bonds share: their engine and their refusal."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import ApproximationError
from qpricing._core.result import Result
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import gathered, rates_engine
from qpricing.methods.base import Engine, Method, Rank
from qpricing.models.protocols import HasLognormalBonds
from qpricing.products.flows import RatesOption

Formula: TypeAlias = Callable[[HasLognormalBonds, RatesOption, Array], Array]
"""Returns each option's price, given also today's value of each flow."""


def does_not_apply(name: str, reason: str) -> ApproximationError:
    """Return the error for a contract outside the domain of the named method."""
    return ApproximationError(f"{name} does not apply: {reason}; use Quadrature()")


def _price(
    formula: Formula, model: HasLognormalBonds, product: RatesOption, method: Method
) -> Result:
    flows = product.flows_on(model)
    values = flows.values(model)
    value = np.clip(formula(model, product, values), *flows.limits(values))
    error = ROUNDING * flows.total(abs(values))
    return gathered(product, method, value, error, approximate=True)


def formula_engine(
    method: Method, formula: Formula
) -> Engine[HasLognormalBonds, RatesOption, Method]:
    """Return the engine that keeps a formula's prices within their no-arbitrage bounds."""
    return rates_engine(method, HasLognormalBonds, partial(_price, formula), Rank.APPROXIMATE + 2)
