"""What ``greeks`` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qpricing._core.arrays import Values
from qpricing._core.tables import Tabular
from qpricing.methods.base import Method

_ROWS = 200  # so that every quote of a few curves shows
_DIGITS_SIDE_BY_SIDE = 5  # so that a dozen columns fit on a line


class Greeks(Tabular, Mapping[str, Values]):
    """A mapping from each name to a derivative, whose leading axes are the product's.

    Attributes
    ----------
    errors : dict
        The estimated numerical error of each derivative. For Monte Carlo it is the standard
        error together with the bias of the bump.
    value : float or ndarray
        The price.
    approximate : bool
        True when the method alters the model, so that ``errors`` leaves out a bias.
    method
        The method that was used; for a book that took several, a tuple of them.
    tenors : dict
        For each name such as ``"quotes.ESTR"``, the tenors along its last axis.
    """

    def __init__(
        self,
        values: dict[str, Values],
        errors: dict[str, Values],
        approximate: bool,
        method: Method | tuple[Method, ...],
        tenors: Mapping[str, tuple[str, ...]] | None = None,
    ) -> None:
        self._values, self.errors = dict(values), dict(errors)
        self.value = self._values.pop("price")
        self.errors.pop("price", None)
        self.approximate, self.method = approximate, method
        self.tenors = dict(tenors or {})

    def __getitem__(self, name: str) -> Values:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _title(self) -> str:
        return f"Greeks by {self.method!r}" + (", approximate" if self.approximate else "")

    def _label(self, name: str, place: tuple[int, ...]) -> str:
        entries = [self.tenors[name][place[0]]] if name in self.tenors else place
        return name + "".join(f"[{entry}]" for entry in entries)

    def _entries(self, table: Mapping[str, Values]) -> dict[str, Any]:
        """Split each derivative into a flat column for every entry of its parameter."""
        depth = np.ndim(self.value)
        return {
            self._label(name, place): np.ravel(np.asarray(x)[(..., *place)])
            for name, x in table.items()
            for place in np.ndindex(np.shape(x)[depth:])
        }

    def _columns(self) -> dict[str, Any]:
        entries = self._entries(self._values)
        if np.ndim(self.value):
            return {"price": np.ravel(self.value), **entries}
        return {
            "name": list(entries),
            "value": np.ravel(list(entries.values())),
            "error": np.ravel(list(self._entries(self.errors).values())),
        }

    def _rows_shown(self) -> int:
        return super()._rows_shown() if np.ndim(self.value) else _ROWS

    def _shape(self) -> tuple[int, ...]:
        return np.shape(self.value)

    def _digits(self) -> int:
        return _DIGITS_SIDE_BY_SIDE if np.ndim(self.value) else super()._digits()
