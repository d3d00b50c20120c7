"""What ``calibrate`` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qpricing._arguments import model_of
from qpricing._core.arrays import Values
from qpricing._core.tables import Tabular, optional
from qpricing.methods.base import Method
from qpricing.models.base import describe
from qpricing.products.base import Product

_ROWS = 200  # so that every node of a curve shows
_DIGITS = 6  # more than quotes ever fix


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Tabular):
    """A fitted model and how well it fits. It prints its parameters; ``to_frame`` has quotes.

    Attributes
    ----------
    model
        The fitted model, or the market with it.
    rmse : float
        The root of the mean squared residual, unweighted, over the quotes that were used. Where
        ``fitted`` is NaN it counts the least residual that the price allows.
    residuals, quotes, fitted : ndarray
        The model's quote less the market's, and each of the two, in the product's shape. The
        model's is NaN, with an AccuracyWarning, if it is a vol that its price does not fix.
    skipped : ndarray of bool
        The quotes that were missing, impossible or of weight 0. They have NaN for a residual and
        for the model's quote.
    success : bool
        Whether the search converged to a minimum. It is false if the search is stuck: no
        parameter moves the quotes, or the model has no vol to compare with one of them.
    message : str
        Why it stopped, and anything that needs attention.
    parameters, errors : dict
        By path, each free number and its standard error, taking the residuals for noise.
    at_bound, poorly_identified : tuple of str
        The paths of the numbers that sit on a bound, and of those that the quotes barely fix.
    unit : str
        What the quotes are, such as ``"Black vols"``.
    evaluations : int
        How many times the product was priced.
    product, method
        What was priced, and how.
    """

    model: Any  # of the class that was given, so that its fields can be read without a cast
    rmse: float
    residuals: Values
    quotes: Values
    fitted: Values
    skipped: Values
    success: bool
    message: str
    parameters: dict[str, float]
    errors: dict[str, float]
    at_bound: tuple[str, ...]
    poorly_identified: tuple[str, ...]
    unit: str
    evaluations: int
    product: Product
    method: Method

    def _title(self) -> str:
        used = np.size(self.skipped) - np.count_nonzero(self.skipped)
        worst = np.fmax.reduce(np.abs(self.residuals), axis=None)
        return (
            f"{describe(model_of(self.model))} fitted to {used:,} {self.unit} by {self.method!r}: "
            f"rmse {self.rmse:.3g}, worst {worst:.3g}"
        )

    def _columns(self) -> dict[str, Any]:
        flags = ("at a bound", self.at_bound), ("poorly identified", self.poorly_identified)
        return {
            "parameter": list(self.parameters),
            "value": list(self.parameters.values()),
            "error": list(self.errors.values()),
            "note": [
                ", ".join(t for t, names in flags if name in names) for name in self.parameters
            ],
        }

    def _rows_shown(self) -> int:
        return _ROWS

    def _digits(self) -> int:
        return _DIGITS

    def _notes(self) -> list[str]:
        return [self.message]

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with a row for each quote."""
        columns = {name: self.product.flat(name) for name in self.product.contract_fields()}
        results = {"quote": self.quotes, "fitted": self.fitted, "residual": self.residuals}
        columns |= {name: np.ravel(x) for name, x in (results | {"skipped": self.skipped}).items()}
        return optional("pandas", "frames").DataFrame(columns)
