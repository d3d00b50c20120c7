"""The settings of quadrature."""

from qpricing._core.checks import TOLERANCE
from qpricing._core.spec import field
from qpricing.methods.base import Method


class Quadrature(Method):
    """Numerical integration, with a formula or special weights across each kink and jump.

    For options on coupon bonds, Gaussian models and random fields use sparse Gauss-Hermite rules,
    for any number of factors. Unspanned volatility uses the exercise boundary's tangent plane,
    corrected for its curvature. A stock that drops by cash dividends has its density integrated
    from each to the next, and so has an arithmetic average from fixing to fixing.

    A contract that may end early is integrated back from date to date, on grids for a Gaussian
    state of up to three numbers. An American under flat Black-Scholes terms comes from the
    integral equation of its boundary.

    Parameters
    ----------
    tol : float
        The absolute error allowed per unit of notional, or of spot for an option on an asset; with
        cash dividends, of spot plus strike. As the default for early exercise or an average it has
        a looser one, which ``methods_for`` shows.
    """

    tol: float = field(TOLERANCE, default=1e-10)
