"""The settings of finite differences."""

from qpricing._core.checks import TOLERANCE
from qpricing._core.errors import warn_if_missed
from qpricing._core.spec import field
from qpricing.methods.base import Method

LEAST_SD = 1e-12
"""Of the log of the asset; with less it is taken not to diffuse, since no grid could resolve it."""

REFINEMENT_SHARE = 0.9
"""Of the tolerance, for the error of a forward equation's grids; the rest is for its floors."""


class PDE(Method):
    """Finite differences, refined and extrapolated until they converge.

    It solves forward equations for European options, default swaps and Black-Scholes barriers. It
    solves a backward one, in up to three factors, for contracts that may end early, for
    barriers under Heston, and for options under a leverage.

    Parameters
    ----------
    tol : float
        The absolute error allowed per unit of spot, or of notional where the payout is 1. Where
        no method is named, the backward equation has 1e-5 with two factors and 1e-4 with three.
    """

    tol: float = field(TOLERANCE, default=1e-6)


def warn_if_inaccurate(method: PDE, error: float) -> None:
    """Warn if an error, per unit of spot or of notional, is above the tolerance."""
    warn_if_missed(method, error, method.tol)
