"""Where today's forward rates are not smooth."""

from __future__ import annotations

from qpricing.models.rates.base import RatesModel
from qpricing.models.rates.curve import Curve


def kinks(rates: RatesModel) -> tuple[float, ...]:
    """Return the nodes of a model's curve at which its forward rate or that rate's slope jumps."""
    curve = getattr(rates, "curve", rates)
    if not isinstance(curve, Curve) or len(curve.times) == 1:
        return ()
    nodes, coefficients = curve.polynomial_pieces
    if curve.interpolation != "log_linear":
        return tuple(nodes[1:].tolist())
    return tuple(nodes[1:][abs(coefficients[1, 1:] - coefficients[1, :-1]) > 1e-13].tolist())
