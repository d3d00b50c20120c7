"""What asset models offer."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Floats, Mask, Values, unwrap
from qpricing._core.checks import TIME
from qpricing.models.base import Model


class AssetModel(Model):
    """A model of a stock or an exchange rate, with the rates that discount it.

    A subclass has a field ``spot``, and defines ``log_discount`` and ``log_carry``.
    """

    def forward(self, t: ArrayLike) -> Values:
        """Return the forward price for delivery at each time ``t``."""
        return unwrap(self.forward_price(TIME.view("t", t)))

    def forward_price(self, t: Floats) -> Array:
        """Return ``forward``, for times that are already checked."""
        return self.spot * np.exp(self.log_carry(t) - self.log_discount(t))

    if TYPE_CHECKING:  # a subclass has it as a field or as a property

        @property
        def spot(self) -> float:
            """Today's price of the asset."""

    def is_heavy_tailed(self, t: Array, power: float) -> Mask:
        """Tell at which times that moment of the asset is infinite, or too large to sample."""
        return np.zeros(t.shape, dtype=bool)

    def default_probability(self, t: Array) -> Array:
        """Return the probability that the asset has jumped to 0 by each time."""
        return np.zeros(t.shape)

    def log_carry(self, t: Floats) -> Array:
        """Return the log of today's value of the asset delivered at t, over the spot."""
        raise NotImplementedError
