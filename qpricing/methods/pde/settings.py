"""The settings of finite differences."""

from qpricing._core.checks import TOLERANCE
from qpricing._core.spec import field
from qpricing.methods.base import Method


class PDE(Method):
    """Finite differences, refined and extrapolated until they converge.

    Parameters
    ----------
    tol : float
        The absolute error allowed per unit of spot, or of notional where the payout is 1.
    """

    tol: float = field(TOLERANCE, default=1e-6)
