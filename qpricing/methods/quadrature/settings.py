"""The settings of quadrature."""

from qpricing._core.checks import TOLERANCE
from qpricing._core.spec import field
from qpricing.methods.base import Method


class Quadrature(Method):
    """A formula across the exercise boundary, and numerical integration along it.

    Gaussian models and random fields use sparse Gauss-Hermite rules, for any number of factors.
    Unspanned volatility uses the boundary's tangent plane, corrected for its curvature.
    A stock that drops by cash dividends has its density integrated from each to the next.

    Parameters
    ----------
    tol : float
        The absolute error allowed per unit of notional; with dividends, of spot plus strike.
    """

    tol: float = field(TOLERANCE, default=1e-10)
