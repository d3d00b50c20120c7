"""What asset models offer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Values, unwrap
from qpricing._core.checks import TIME
from qpricing.models.base import Model


class AssetModel(Model):
    """A model of a stock or an exchange rate, with the rates that discount it."""

    def forward(self, t: ArrayLike) -> Values:
        """Return the forward price for delivery at each time ``t``."""
        return unwrap(self._forward(TIME.view("t", t)))

    def _forward(self, t: Any) -> Array:
        return self._spot * np.exp(self._log_carry(t) - self._log_discount(t))

    @property
    def _spot(self) -> float:
        raise NotImplementedError

    def _fat(self, t: Array, power: float) -> Any:
        """Tell at which times that moment of the asset is infinite, or too large to sample."""
        return np.zeros(t.shape, dtype=bool)

    def _default_chance(self, t: Array) -> Array:
        """Return the probability that the asset has jumped to 0 by each time."""
        return np.zeros(t.shape)

    def _log_carry(self, t: Any) -> Array:
        """Return the log of today's value of the asset delivered at t, over the spot."""
        raise NotImplementedError
