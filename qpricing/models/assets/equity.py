"""A stock under stochastic rates."""

from __future__ import annotations

from numpy.typing import ArrayLike

from qpricing._core.checks import CORRELATION, Nested
from qpricing._core.spec import As, derived, field
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.fields import StoredVector
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.curve import CURVE, HYBRID_RATES, Curve
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER


class Equity(Hybrid):
    """A stock: dS / S = (r - dividend) dt + vol dW.

    Parameters
    ----------
    spot : float
        Today's price.
    vol
        The volatility part, such as ``BlackScholes`` or ``Heston``.
    rates : rates model, Curve or float
        The model of r; a curve or a number means deterministic rates.
    dividend : Curve or float
        The continuous dividend yield.
    rho_spot_rate, rho_vol_rate : float or sequence of float
        The correlation of the stock, and of its volatility's driver, with each factor or Libor
        of the rates model; one number serves all. It is ignored if either is deterministic.
    """

    rates: As[HybridRates | float, HybridRates] = field(HYBRID_RATES)
    dividend: As[Curve | float, Curve] = field(CURVE, default=0.0)
    rho_spot_rate: As[ArrayLike, StoredVector] = field(Nested(CORRELATION), default=0.0)
    rho_vol_rate: As[ArrayLike, StoredVector] = field(Nested(CORRELATION), default=0.0)

    @derived
    def domestic_rates(self) -> HybridRates:
        return self.rates

    @derived
    def foreign_rates(self) -> HybridRates:
        return self.dividend

    def couplings(self) -> dict[str, tuple[int | range, range]]:
        home = self.domestic_drivers
        return {"rho_spot_rate": (SPOT_DRIVER, home), "rho_vol_rate": (VOL_DRIVER, home)}
