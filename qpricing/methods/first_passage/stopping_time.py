"""The stopping-time method; the modules beside this one hold its engines."""

from __future__ import annotations

from qpricing._core.checks import Count, Maybe
from qpricing._core.spec import As, field
from qpricing._laws.hitting.accuracy import ACCEPTABLE_ERROR, warn_if_above
from qpricing.methods.base import Method


class StoppingTime(Method):
    """Solve a Volterra equation for the time of first passage, and integrate over it.

    The method is from Prazeres, essays 2 and 3. It is exact under deterministic rates and
    JDCEV. Under stochastic rates it takes the factors at a first hit to be distributed as at
    any visit to the barrier, which makes it approximate.

    Parameters
    ----------
    steps : int, optional
        Roughly the number of cells in the finest of four meshes, from which the result is
        extrapolated. By default they are refined to an error of 1e-6 of the spot or notional.
    """

    steps: As[float | None, int | None] = field(Maybe(Count(1, 100_000)), default=None)

    def warn_if_inaccurate(self, error: float) -> None:
        """Warn of a large error per unit of spot or notional, unless the steps were chosen."""
        if self.steps is None:
            warn_if_above(ACCEPTABLE_ERROR, error, "StoppingTime", "more steps may help")
