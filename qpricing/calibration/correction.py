"""The gap from a fast method's prices to a better one's, carried over to nearby models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpricing._core.arrays import Array, Values
from qpricing._core.result import Result, per_contract


def _gap(better: Values, fast: Values) -> Array:
    """A spread may be infinite, and then has no gap."""
    return np.nan_to_num(np.ravel(better) - np.ravel(fast), posinf=0.0, neginf=0.0)


def _shifted(figures: Values, gaps: Array) -> Array:
    return figures + gaps.reshape(np.shape(figures))


class Correction:
    """Two results for one model, as the gaps in their values and in details such as a spread."""

    def __init__(self, better: Result, fast: Result) -> None:
        self.values = _gap(better.value, fast.value)
        self.details = {
            name: _gap(better.details[name], detail)
            for name, detail in fast.details.items()
            if name in better.details and per_contract(detail, np.shape(fast.value))
        }

    def applied(self, fast: Result) -> Result:
        """Return the fast method's result for another model, with the same gaps added."""
        details = {name: _shifted(fast.details[name], gaps) for name, gaps in self.details.items()}
        return replace(fast, value=_shifted(fast.value, self.values), details=details)

    def change_from(self, other: Correction) -> float:
        """Return the largest change in a value's gap, over the largest gap."""
        largest = max(abs(self.values).max(), np.finfo(float).tiny)
        return float(abs(self.values - other.values).max() / largest)
