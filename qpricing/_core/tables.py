"""How results show themselves: as text, as HTML and as a pandas frame."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

_ROWS = 40  # a screenful
_DIGITS = 8  # those that the default tolerances leave right
_EDGE_ROWS = 10  # shown at each end of a longer table


def optional(module: str, extra: str) -> Any:
    """Import an optional dependency, or say what to install."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}: run `pip install {package}`, or install qpricing[{extra}]"
        ) from error


class Tabular:
    """A title, columns of equal length and closing notes."""

    def _title(self) -> str:
        raise NotImplementedError

    def _columns(self) -> dict[str, Any]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    def _rows_shown(self) -> int:
        """The most rows that are printed before the middle is left out."""
        return _ROWS

    def _digits(self) -> int:
        """The significant digits that are printed."""
        return _DIGITS

    def _shape(self) -> tuple[int, ...]:
        """The shape whose positions label the rows, if they are labelled."""
        return ()

    def _row_names(self) -> tuple[str, ...] | None:
        """The names that label the rows in place of positions."""
        return None

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame."""
        pandas = optional("pandas", "frames")
        shape = self._shape()
        index = pandas.MultiIndex.from_product(map(range, shape)) if len(shape) > 1 else None
        if (names := self._row_names()) is not None:
            index = pandas.Index(names, name="trade")
        return pandas.DataFrame(self._columns(), index=index)

    def _cells(self) -> list[list[str]]:
        columns, shape, names = self._columns(), self._shape(), self._row_names()
        size = len(next(iter(columns.values())))
        whole = size <= self._rows_shown()
        shown = range(size) if whole else [*range(_EDGE_ROWS), -1, *range(size - _EDGE_ROWS, size)]
        rows = [[""] * bool(shape) + list(columns)]
        for i in shown:
            if i < 0:
                rows.append(["..."] * len(rows[0]))
                continue
            label = [",".join(map(str, np.unravel_index(i, shape)))] if shape else []
            label = label if names is None else [names[i]]
            rows.append(label + [_format(key, x[i], self._digits()) for key, x in columns.items()])
        return rows

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        words = [isinstance(c[0], str) if len(c) else False for c in self._columns().values()]
        pads = [str.ljust if w else str.rjust for w in [True] * bool(self._shape()) + words]
        lines = [
            "  ".join(pad(cell, w) for pad, cell, w in zip(pads, row, widths, strict=True)).rstrip()
            for row in rows
        ]
        return "\n".join([self._title(), *lines, *self._notes()])

    def _repr_html_(self) -> str:
        from html import escape

        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for i, row in enumerate(self._cells())
            for tag in ["td" if i else "th"]
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self._notes())
        return f"<p><b>{escape(self._title())}</b></p><table>{rows}</table>{notes}"


def _format(column: str, cell: Any, digits: int) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if column == "bias" and not cell > 0.0:
        return "0" if cell == 0.0 else "unknown"
    if column in ("bias", "seconds") or column.endswith("error"):
        return f"{cell:.1e}"
    return f"{cell:+.1f}" if column == "gap" else f"{cell:.{digits}g}"
