"""Jamshidian's formula under CIR: the option is exercised on one side of a critical rate."""

from __future__ import annotations

import numpy as np

from qpricing._core.arrays import Array, Mask
from qpricing._core.result import Result
from qpricing._kernels.bonds.sum_options import evaluate
from qpricing._kernels.maths.chi_square import tails
from qpricing._laws.cir_factor import NEARLY_NORMAL, ChiSquare, forward_law
from qpricing._numerics.floors import ROUNDING
from qpricing.methods._shared.bond_options import gathered, has_one_boundary, rates_engine
from qpricing.methods.base import Method, Rank
from qpricing.methods.closed_form.settings import ClosedForm
from qpricing.models.protocols import HasSquareRootRate
from qpricing.products.flows import Flows, RatesOption

_TAIL_SCALES = 4.0  # added to the deviation: with few degrees, the exponential tail is far longer
_NORMAL_ERROR = 10.0  # over the chi-square's mean: allows for the skew that a normal law leaves out
_ROUNDINGS = 50.0  # lost in any case; the tails' series lose sqrt(that mean) more


def _price(model: HasSquareRootRate, product: RatesOption, method: Method) -> Result:
    flows = product.flows_on(model)
    values = flows.values(model)
    law = forward_law(model, flows.expiries)
    _, b = model.unshifted_coefficients(flows.tenors)
    chi_square_mean = law.degrees + law.noncentrality
    normal = chi_square_mean > NEARLY_NORMAL
    value = _jamshidian(flows, values, law, b, normal)
    if normal.any():
        loads = b[None] * flows.repeat(np.sqrt(law.variance))
        gaussian, _ = evaluate("price", values, flows.starts, loads, flows.signs)
        value = np.where(normal, gaussian, value)
    error = np.where(
        normal,
        _NORMAL_ERROR / np.maximum(chi_square_mean, 1.0) + ROUNDING * _ROUNDINGS,
        ROUNDING * (_ROUNDINGS + np.sqrt(chi_square_mean)),
    )
    value = np.clip(value, *flows.limits(values))
    return gathered(product, method, value, error * flows.total(abs(values)))


def _jamshidian(flows: Flows, values: Array, law: ChiSquare, b: Array, normal: Mask) -> Array:
    """Return the sum of each flow's value times the chance of exercise under its own measure.

    Its bond is exp(a - b x) at expiry. Under that measure x has the expiry's law, with the scale
    and the non-centrality divided by 1 + scale b.
    """
    scale, degrees, noncentrality = map(flows.repeat, law)
    tilt = scale * b
    # The log of each bond where x is at its mean, over its forward.
    log_at_mean = 0.5 * (
        degrees * (np.log1p(tilt) - tilt) - noncentrality * tilt * tilt / (1.0 + tilt)
    )
    log_at_mean = np.where(flows.repeat(normal), 0.0, log_at_mean)
    critical = _critical_rate(flows, values, law, b, log_at_mean)
    below, above = tails(
        2.0 * (1.0 + tilt) * flows.repeat(np.maximum(critical, 0.0) / law.scale),
        degrees,
        noncentrality / (1.0 + tilt),
    )
    never_below = flows.repeat(critical <= 0.0)  # x may have an atom at 0
    below = np.where(never_below, 0.0, below)
    above = np.where(never_below, 1.0, above)
    exercised = np.where(flows.repeat(flows.signs) > 0.0, below, above)
    return flows.signs * flows.total(values * exercised)


def _critical_rate(
    flows: Flows, values: Array, law: ChiSquare, b: Array, log_at_mean: Array
) -> Array:
    """Return the x below which each option's flows are worth more than 0; it may be infinite."""
    # The root is sought from the mean, in units of a length that covers all of the law.
    length = np.sqrt(law.variance) + _TAIL_SCALES * law.scale
    loads = -b * flows.repeat(length)
    weights = values * np.exp(log_at_mean + 0.5 * loads**2)  # the kernel takes that half off
    root, sign = evaluate("roots", weights, flows.starts, loads[None], flows.signs)
    return np.where(np.isfinite(root), law.mean + length * root, sign * np.inf)


ENGINES = [
    rates_engine(ClosedForm(), HasSquareRootRate, _price, Rank.CLOSED_FORM, has_one_boundary)
]
