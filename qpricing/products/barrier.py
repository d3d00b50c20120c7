"""Options that a barrier knocks in or out."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Mask, Values, flatten
from qpricing._core.checks import EXPIRY, KIND, NON_NEGATIVE, Broadcast, Choices
from qpricing._core.spec import As, derived, field
from qpricing.products.base import Product


class Barrier(Product):
    """A European option that dies, or is born, when the asset first touches a barrier.

    The barrier is watched continuously from today. A spot on or beyond it has touched it.

    Parameters
    ----------
    strike, barrier : array_like
        In the units of the spot.
    expiry : array_like
        In years.
    knock : {"up-and-out", "up-and-in", "down-and-out", "down-and-in"} or an array of them
    kind : {"call", "put"} or an array of them
    rebate : array_like
        Paid at expiry if the option was knocked out, or was never knocked in.
    """

    strike: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
    expiry: As[ArrayLike, Values] = field(Broadcast(EXPIRY))
    barrier: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
    knock: As[ArrayLike, Any] = field(
        Choices("up-and-out", "up-and-in", "down-and-out", "down-and-in")
    )
    kind: As[ArrayLike, Any] = field(KIND, default="call")
    rebate: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE), default=0.0)

    def _either(self, first: str, second: str) -> Mask:
        return flatten((self.knock == first) | (self.knock == second), self.shape)

    @property
    def watched_levels(self) -> Array:
        return self.flat("barrier")

    @derived
    def sides(self) -> Array:
        """1 for each upper barrier, and -1 for each lower one."""
        return np.where(self._either("up-and-out", "up-and-in"), 1.0, -1.0)

    @derived
    def knocks_out(self) -> Mask:
        """Whether each option dies at the barrier, rather than being born there."""
        return self._either("up-and-out", "down-and-out")

    def settle(
        self, vanilla: Array, out: Array, survival: Array, chosen: slice = slice(None)
    ) -> Array:
        """Return values at expiry, given those of the vanilla, of the knock-out and of no hit."""
        rebate = self.flat("rebate")[chosen]
        return np.where(
            self.knocks_out[chosen],
            out + rebate * (1.0 - survival),
            vanilla - out + rebate * survival,
        )
