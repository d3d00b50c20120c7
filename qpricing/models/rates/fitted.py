"""The bases of the models that are given today's curve."""

from __future__ import annotations

from qpricing._core.arrays import Array, Floats
from qpricing._core.spec import As, field
from qpricing.models.rates.base import RatesModel
from qpricing.models.rates.curve import CURVE, Curve
from qpricing.models.rates.gaussian import FactorModel


class OnCurve(RatesModel):
    """A model whose drift is whatever reproduces today's curve."""

    curve: As[Curve | float, Curve] = field(CURVE)

    def log_discount(self, t: Floats) -> Array:
        return self.curve.log_discount(t)

    def instantaneous_forward(self, t: Floats) -> Array:
        return self.curve.instantaneous_forward(t)

    @property
    def kinks(self) -> tuple[float, ...]:
        return self.curve.kinks

    @property
    def flat_rate(self) -> float | None:
        return self.curve.flat_rate


class FittedModel(OnCurve, FactorModel):
    """A factor model that is fitted to today's curve."""
