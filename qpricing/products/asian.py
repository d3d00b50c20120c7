"""Options on the average of an asset."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Mask, Values
from qpricing._core.checks import KIND, NON_NEGATIVE, TIME, Broadcast, Choices, Vector
from qpricing._core.spec import As, field
from qpricing.products.base import PathProduct
from qpricing.products.paths import Paths

_CONTROLS = 0.15, 0.5, 0.85  # of the way through the fixings; a few explain most of the average


class Asian(PathProduct):
    """Pays max(A - strike, 0), or max(strike - A, 0) for a put, at the last of ``times``.

    Parameters
    ----------
    strike : array_like
        In the units of the spot.
    times : sequence of float
        The increasing times, in years, over which A is the asset's average; they are the same for
        every contract. Today's spot counts only if the first is 0.
    kind : {"call", "put"} or an array of them
    average : {"arithmetic", "geometric"} or an array of them
    """

    strike: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
    times: As[Any, tuple[float, ...]] = field(Vector(TIME, increasing=True))
    kind: As[ArrayLike, Any] = field(KIND, default="call")
    average: As[ArrayLike, Any] = field(Choices("arithmetic", "geometric"), default="arithmetic")

    is_exotic = True
    may_be_negative = False
    payoff_may_jump = False

    @property
    def is_geometric(self) -> Mask:
        """Whether each contract's average is."""
        return self.flat("average") == "geometric"

    def control_times(self) -> list[Array]:
        picked = np.quantile(self.times, _CONTROLS, method="nearest")
        return [np.full(self.size, time) for time in np.unique(picked)]

    def discounted_payoffs(self, paths: Paths) -> Array:
        columns = paths.columns(np.array(self.times))
        fixings = paths.spot.T[columns]
        average = fixings.mean(axis=0)
        if self.is_geometric.any():
            with np.errstate(divide="ignore"):  # a stock may have fallen to 0
                geometric = np.exp(np.log(fixings).mean(axis=0))
            average = np.where(self.is_geometric[:, None], geometric, average)

        gains = self.signs()[:, None] * (average - self.flat("strike")[:, None])
        return np.maximum(gains, 0.0) * paths.discount.T[columns[-1]]
