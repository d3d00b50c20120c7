"""What rates models offer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Values, unwrap
from qpricing._core.checks import TIME
from qpricing.models.base import Model
from qpricing.models.scheme import Combination, Drivers, Dynamics, Scheme


class RatesModel(Model):
    """A model of the term structure of interest rates."""

    def zero_rate(self, t: ArrayLike) -> Values:
        """Return the continuously compounded yield to each time ``t``."""
        times = np.maximum(TIME.view("t", t), 1e-100)
        return unwrap(-self._log_discount(times) / times)

    def forward_rate(self, t: ArrayLike) -> Values:
        """Return today's instantaneous forward rate for each time ``t``."""
        return unwrap(self._forward_rate(TIME.view("t", t)))

    def _forward_rate(self, t: Any) -> Array:
        raise NotImplementedError


class HybridRates(RatesModel):
    """A rates model with finitely many Brownian drivers, which an asset can be correlated with."""

    @property
    def _correlation(self) -> Array:
        """The correlation matrix of the drivers; a driver that rises raises rates."""
        raise NotImplementedError

    @property
    def _deterministic(self) -> bool:
        """Whether rates have no volatility at all."""
        return False

    def _evolve(self, scheme: Scheme, drivers: Drivers, drift: list[Combination]) -> Dynamics:
        """Add this model's stages to a scheme.

        ``drift`` is empty in the model's own currency. Seen from another it holds the drift a
        year of each driver's Brownian motion over the step (the quanto adjustment).
        """
        raise NotImplementedError

    def _simulate(self, scheme: Scheme) -> Dynamics:
        return self._evolve(scheme, Drivers(scheme, self._correlation), [])
