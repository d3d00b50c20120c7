"""Which quotes a fit uses, and what it says of the others."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpricing._core.arrays import Array, Indices
from qpricing._core.errors import InputWarning, warn
from qpricing._core.result import Result

_LISTED = 8  # positions of quotes that a message shows


def the_quotes(**offered: ArrayLike | Result | None) -> tuple[str, ArrayLike | Result]:
    """Return the one kind of quotes that was given, with its name."""
    given = {name: quotes for name, quotes in offered.items() if quotes is not None}
    if len(given) != 1:
        *others, last = offered
        raise TypeError(f"give exactly one of {', '.join(others)} and {last}, got {list(given)}")
    return given.popitem()


def usable(
    caller: str, name: str, quotes: Array, possible: NDArray[np.bool_], weights: Array
) -> tuple[NDArray[np.bool_], list[str]]:
    """Return which quotes are used, and what to say of the others."""
    used = possible & (weights > 0.0)
    if used.size and np.count_nonzero(used) == used.size:
        return used, []
    missing = np.isnan(quotes)
    impossible = np.flatnonzero(~possible & ~missing & (weights > 0.0))
    if not used.any():
        raise ValueError(
            f"{name} has no usable quote: of {len(quotes)}, {missing.sum()} are missing and "
            f"{len(impossible)} impossible"
        )
    notes = [f"skipped {missing.sum()} missing {name}"] * bool(missing.any())
    if impossible.size:
        notes.append(f"skipped {len(impossible)} impossible {name}, at {places(impossible)}")
        warn(f"{caller} {notes[-1]}", InputWarning)
    return used, notes


def places(rows: Indices) -> str:
    """Name the first few of some positions."""
    listed = ", ".join(map(str, rows[:_LISTED]))
    return f"flat positions {listed}" + ", ..." * (len(rows) > _LISTED)


def warn_unknown(caller: str, rows: Indices) -> str:
    """Warn of quotes that the model has none to compare with, and return the words."""
    note = (
        f"fitted is NaN at {places(rows)}, where the model's price is lost in its error or has "
        "no implied vol"
    )
    warn(f"{caller}: {note}")
    return note
