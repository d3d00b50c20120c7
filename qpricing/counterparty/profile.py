"""What ``exposure`` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qpricing._core.arrays import Array, Values, restore
from qpricing._core.checks import Real
from qpricing._core.tables import Tabular
from qpricing._core.units import SPREADS
from qpricing.counterparty.shares import Shares
from qpricing.models.piecewise import Piecewise, TimeDependent, integral_of
from qpricing.models.protocols import HasJumpToDefault

FIGURES = "ee", "epe", "ene", "pfe"

_HAZARD = TimeDependent(Real(0.0, 1e4, plausible=SPREADS._replace(high=1.0)))
_RECOVERY = Real(0.0, 1.0)
_DIGITS = 6  # more than any simulation gets right


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExposureProfile(Tabular):
    """A netted book's exposure just after each time's payments. Print it, or call ``to_frame``.

    Attributes
    ----------
    times : ndarray
        In years.
    ee, epe, ene : ndarray
        The discounted expectations of its value, of that value's positive part, and of the size
        of its negative part. So ``ee`` is ``epe - ene``.
    pfe : ndarray
        The ``quantile`` of the positive part under the risk-neutral measure, undiscounted.
    errors : dict
        The standard error of each of those four, by its name.
    quantile : float
    paths : int
        The number that was drawn.
    """

    times: Array
    ee: Array
    epe: Array
    ene: Array
    pfe: Array
    errors: dict[str, Array]
    quantile: float
    paths: int
    _shares: Shares
    _trades: tuple[str, ...] | None
    _shape_of_product: tuple[int, ...]

    def cva(self, hazard: float | Piecewise | HasJumpToDefault, recovery: float = 0.4) -> float:
        """Return the expected loss if the counterparty defaults, independently of the market.

        It is the sum over the periods up to each time of (1 - recovery) x ``epe`` at its end x
        the chance of a default within it.

        Parameters
        ----------
        hazard : float, Piecewise or JDCEV
            The counterparty's intensity of default, or a model of its stock that implies one.
        recovery : float
            The share of the exposure that is recovered.
        """
        return float(self._losses(hazard, recovery) @ self.epe)

    def dva(self, hazard: float | Piecewise | HasJumpToDefault, recovery: float = 0.4) -> float:
        """Return the counterparty's ``cva``, from ``ene`` and the holder's own hazard."""
        return float(self._losses(hazard, recovery) @ self.ene)

    def cva_by_trade(
        self, hazard: float | Piecewise | HasJumpToDefault, recovery: float = 0.4
    ) -> dict[str, float] | Values:
        """Return shares that add up to ``cva``: by name, or for a product in its shape.

        A trade's share is its own value on the paths where the book's is positive, so one that
        offsets the others has a negative share. Where a threshold bites, all are scaled down.
        """
        shares = self._shares.weighted(self._losses(hazard, recovery))
        if self._trades is None:
            return restore(shares, self._shape_of_product)
        return dict(zip(self._trades, shares.tolist(), strict=True))

    def _losses(self, hazard: object, recovery: float) -> Array:
        """Return the expected loss in each period, per unit of exposure."""
        if isinstance(hazard, HasJumpToDefault):
            defaulted = hazard.default_probability(self.times)
        else:
            defaulted = -np.expm1(-integral_of(_HAZARD("hazard", hazard), self.times))
        return (1.0 - _RECOVERY("recovery", recovery)) * np.diff(defaulted, prepend=0.0)

    def _title(self) -> str:
        return f"Exposure on {self.paths:,} paths; pfe is the {100 * self.quantile:g}% quantile"

    def _digits(self) -> int:
        return _DIGITS

    def _columns(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in FIGURES}
        errors = {f"{name}_error": error for name, error in self.errors.items()}
        return {"time": self.times, **figures, **errors}
