"""A foreign stock seen from the domestic market."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.checks import CORRELATION, Instance, flag
from qpricing._core.errors import UnsupportedError
from qpricing._core.spec import field
from qpricing._kernels.simulation.hybrid_steps import Multiply
from qpricing._numerics.scheme import Record, Scheme, combine
from qpricing.models.assets.equity import Equity
from qpricing.models.assets.fx import FX
from qpricing.models.assets.pair import EQUITY, WithStock
from qpricing.products.paths import Observables


class ForeignEquity(WithStock):
    """A stock in the foreign market of an exchange rate, for contracts paid at home.

    These are sections 5.2.4 and 5.3.2 of Grzelak, "Equity and Foreign Exchange Hybrid Models
    for Pricing Long-Maturity Financial Derivatives". Its paths hold the stock in its own
    currency as ``paths["equity"]`` and the exchange rate as ``paths["fx"]``.

    Parameters
    ----------
    equity : Equity
        The stock under its own market's measure; its ``rates`` must equal ``fx.foreign``.
    fx : FX
    rho_equity_fx : float
        The correlation of the stock with the exchange rate. That of either volatility with the
        other asset is this times the volatility's own ``rho``, as in (5.28).
    quanto : bool
        If false, the underlying is the stock converted at the spot rate, and strikes are in
        domestic currency. If true it is the stock's foreign price, paid one for one at home.
    """

    equity: Equity = field(EQUITY)
    fx: FX = field(Instance(FX, "an FX"))
    rho_equity_fx: float = field(CORRELATION, default=0.0)
    quanto: bool = field(flag, default=False)

    _abroad = True

    @property
    def _parts(self) -> dict[str, Any]:
        return {"fx": self.fx, "equity": self.equity, "rho_equity_fx": self.rho_equity_fx}

    @property
    def spot(self) -> float:
        return self.equity.spot * (1.0 if self.quanto else self.fx.spot)

    def log_carry(self, t: Any) -> Array:
        if self.quanto:
            raise UnsupportedError(
                "with quanto=True the forward has no formula; price European(strike=0, ...) by "
                "MonteCarlo() and divide by the discount factor"
            )
        return self.equity.log_carry(t)

    def simulate(self, scheme: Scheme) -> Observables:
        whole, rate, stock, level = self._join(scheme)
        log_rate, rho = whole.log_spot or {}, self.rho_equity_fx

        def fx(record: Record) -> Array:
            return np.exp(record.read(log_rate))

        others = {
            **whole.others,
            "equity": lambda record: np.exp(record.read(level)),
            "equity_variance": stock.variance,
            "fx": fx,
            "fx_variance": rate.variance,
            "second": fx,
        }
        if self.quanto:
            return replace(
                whole,
                log_spot=level,
                variance=stock.variance,
                step_variance=stock.step_variance,
                others=others,
            )

        def variance(record: Record) -> Array:
            a, b = stock.variance(record), rate.variance(record)
            return np.maximum(a + b + 2.0 * rho * np.sqrt(a * b), 0.0)

        (cross,) = scheme.rows(0.0)
        scheme.add(Multiply(cross, *(scheme.materialise(x.step_vol) for x in (rate, stock))))
        parts = (1.0, rate.step_variance), (1.0, stock.step_variance)
        return replace(
            whole,
            log_spot=combine((1.0, level), (1.0, log_rate)),
            variance=variance,
            step_variance=combine(*parts, (2.0 * rho * scheme.steps, {cross: 1.0})),
            others=others,
        )
