"""An exchange rate between two markets with stochastic rates."""

from __future__ import annotations

from numpy.typing import ArrayLike

from qpricing._core.checks import CORRELATION, Nested
from qpricing._core.spec import As, derived, field
from qpricing.models.assets.hybrid import Hybrid
from qpricing.models.fields import StoredMatrix, StoredVector
from qpricing.models.rates.base import HybridRates
from qpricing.models.rates.curve import HYBRID_RATES
from qpricing.models.vol.base import SPOT_DRIVER, VOL_DRIVER


class FX(Hybrid):
    """An exchange rate: dS / S = (r_domestic - r_foreign) dt + vol dW.

    It is also a commodity, with the convenience yield as the foreign rate.

    Parameters
    ----------
    spot : float
        Units of domestic currency for one of foreign.
    vol
        The volatility part, such as ``BlackScholes`` or ``Heston``.
    domestic, foreign : rates model, Curve or float
        Each market's rates, under its own risk-neutral measure.
    rho_spot_domestic, rho_spot_foreign, rho_vol_domestic, rho_vol_foreign : float or sequence
        The correlation of the exchange rate, or of its volatility's driver, with each factor or
        Libor of that market; one number serves all.
    rho_domestic_foreign : float or matrix
        The correlation of each domestic factor (a row) with each foreign one (a column).
    """

    domestic: As[HybridRates | float, HybridRates] = field(HYBRID_RATES)
    foreign: As[HybridRates | float, HybridRates] = field(HYBRID_RATES)
    rho_spot_domestic: As[ArrayLike, StoredVector] = field(Nested(CORRELATION), default=0.0)
    rho_spot_foreign: As[ArrayLike, StoredVector] = field(Nested(CORRELATION), default=0.0)
    rho_vol_domestic: As[ArrayLike, StoredVector] = field(Nested(CORRELATION), default=0.0)
    rho_vol_foreign: As[ArrayLike, StoredVector] = field(Nested(CORRELATION), default=0.0)
    rho_domestic_foreign: As[ArrayLike, StoredMatrix] = field(Nested(CORRELATION, 2), default=0.0)

    _paired = (
        ("rho_spot_domestic", "rho_vol_domestic"),
        ("rho_spot_foreign", "rho_vol_foreign", "rho_domestic_foreign"),
    )

    @derived
    def domestic_rates(self) -> HybridRates:
        return self.domestic

    @derived
    def foreign_rates(self) -> HybridRates:
        return self.foreign

    def couplings(self) -> dict[str, tuple[int | range, range]]:
        home, away = self.domestic_drivers, self.foreign_drivers
        return {
            "rho_spot_domestic": (SPOT_DRIVER, home),
            "rho_spot_foreign": (SPOT_DRIVER, away),
            "rho_vol_domestic": (VOL_DRIVER, home),
            "rho_vol_foreign": (VOL_DRIVER, away),
            "rho_domestic_foreign": (home, away),
        }
