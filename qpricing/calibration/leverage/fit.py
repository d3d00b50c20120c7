"""What ``calibrate_leverage`` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qpricing._core.arrays import Values
from qpricing.calibration.fit import Fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeverageFit(Fit):
    """A ``Fit`` whose model has a ``Leveraged`` part. It prints how well each expiry is met.

    Its ``parameters`` are empty, and ``fitted`` comes from pricing with ``method``. ``success`` is
    false if quotes that hold no arbitrage are missed by more than 10 vol bp. ``rmse`` leaves out
    any quote whose ``fitted`` is NaN, and ``evaluations`` counts the trial leverages.

    Attributes
    ----------
    arbitrage : ndarray of bool
        In the product's shape, the quotes that hold one: the body of a butterfly, or a leg of a
        call spread or a calendar spread, that costs less than nothing.
    expiries : ndarray
        In the product's shape, each quote's in years.
    """

    arbitrage: Values
    expiries: Values

    def _columns(self) -> dict[str, Any]:
        used = ~np.isnan(self.residuals).ravel()
        expiries, dates = np.unique(np.ravel(self.expiries)[used], return_inverse=True)
        sizes, counts = abs(np.ravel(self.residuals)[used]), np.bincount(dates)
        worst = np.zeros(len(expiries))
        np.maximum.at(worst, dates, sizes)
        return {
            "expiry": expiries,
            "quotes": counts,
            "rmse": np.sqrt(np.bincount(dates, sizes**2) / counts),
            "worst": worst,
            "arbitrages": np.bincount(dates, np.ravel(self.arbitrage)[used]).astype(int),
        }

    def _digits(self) -> int:
        return 3

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each quote."""
        return super().to_frame().assign(arbitrage=np.ravel(self.arbitrage))
