"""Jamshidian's formula under CIR: the option is exercised on one side of a critical rate."""

from __future__ import annotations

import numpy as np

from qpricing._core.result import Result
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._kernels.maths.chi_square import tails
from qpricing._laws.cir_factor import NEARLY_NORMAL, forward_law
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import gathered, has_one_boundary, rates_engine
from qpricing.methods.base import Method, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasSquareRootRate
from qpricing.products.flows import RatesOption


def _price(model: HasSquareRootRate, product: RatesOption, method: Method) -> Result:
    flows = product.flows
    values, law = flows.values(model), forward_law(model, flows.expiries)
    b = model.unshifted_coefficients(flows.tenors)[1]
    scale, degrees, centre = map(flows.repeat, law)
    # Each flow's value where x is at its mean; the root is sought in units of a length that
    # covers all of the law.
    lift = scale * b
    gap = 0.5 * (degrees * (np.log1p(lift) - lift) - centre * lift * lift / (1.0 + lift))
    length = np.sqrt(law.variance) + 4.0 * law.scale
    loads = -b * flows.repeat(length)
    normal = law.degrees + law.centre > NEARLY_NORMAL
    at_mean = values * np.exp(np.where(flows.repeat(normal), 0.0, gap) + 0.5 * loads**2)
    root, above = evaluate("roots", at_mean, flows.starts, loads[None], flows.signs)
    critical = np.where(np.isfinite(root), law.mean + length * root, above * np.inf)
    lower, upper = tails(
        2.0 * (1.0 + lift) * flows.repeat(np.maximum(critical, 0.0) / law.scale),
        degrees,
        centre / (1.0 + lift),
    )
    never = flows.repeat(critical <= 0.0)  # x may have an atom at 0
    lower, upper = np.where(never, 0.0, lower), np.where(never, 1.0, upper)
    value = flows.signs * flows.total(
        values * np.where(flows.repeat(flows.signs) > 0.0, lower, upper)
    )
    if normal.any():
        loads = b[None] * flows.repeat(np.sqrt(law.variance))
        value = np.where(
            normal, evaluate("price", values, flows.starts, loads, flows.signs)[0], value
        )
    size = law.degrees + law.centre
    error = np.where(normal, 10.0 / np.maximum(size, 1.0), 0.0) + ROUNDING * (
        50.0 + np.sqrt(size) * ~normal
    )
    return gathered(
        product, method, np.clip(value, *flows.limits(values)), error * flows.total(abs(values))
    )


ENGINES = [
    rates_engine(ClosedForm(), HasSquareRootRate, _price, Rank.CLOSED_FORM, has_one_boundary)
]
