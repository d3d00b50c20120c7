"""Barrier options when the log-price is a Brownian motion with a constant drift."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.result import Result
from qpricing._kernels.reflection import knocked_out
from qpricing.methods.base import ROUNDING, Engine, Rank
from qpricing.methods.closed_form import ClosedForm
from qpricing.methods.closed_form.black_scholes import is_lognormal
from qpricing.methods.passage.barriers import Vanillas
from qpricing.models.piecewise import integral_of
from qpricing.models.rates.curve import Curve
from qpricing.models.rates.kinks import kinks
from qpricing.products.barrier import Barrier


def reflects(model: Any, product: Barrier) -> bool:
    """The reflection principle holds if the carry is in proportion to the variance."""
    if not (is_lognormal(model) and model._deterministic_rates):
        return False
    curves = [getattr(rates, "curve", rates) for rates in model._gaussian_rates]
    if not model._breaks and all(isinstance(c, Curve) and c._rate is not None for c in curves):
        return True
    end = float(np.max(product.expiry, initial=0.0))
    knots = [*model._breaks, *(t for curve in curves for t in kinks(curve))]
    t = np.append(np.minimum(knots, end), np.linspace(0.0, end, 17))
    carry = model._log_carry(t) - model._log_discount(t)
    variance = integral_of(model.vol.sigma, t, 2.0)
    clock = variance / variance[-1] if variance[-1] else t / (end or 1.0)
    return bool(abs(carry - carry[-1] * clock).max() < 1e-14)


def _price(model: Any, product: Barrier, method: ClosedForm) -> Result:
    plain = Vanillas(model, product)
    out, survival = knocked_out(plain.terms)
    # The rounding of a log, over the sd, moves the chance of a hit.
    sd = np.sqrt(plain.terms[3])
    error = ROUNDING * (plain.forward + plain.strike + plain.rebate) / np.where(sd > 0.0, sd, 1.0)
    return plain.result(out, survival, error, method)


ENGINES = [
    Engine(
        method=ClosedForm(),
        products=(Barrier,),
        serves=reflects,
        price=_price,
        rank=Rank.CLOSED_FORM,
    )
]
