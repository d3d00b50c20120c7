"""Arrays are paired by position, so pandas objects that are paired must have the same labels.

The same labels in another order are refused. Labels that differ in any other way get a warning,
since position may be what was meant. So does a mismatch with pandas' default of 0, 1, 2, ...,
which nobody chose. pandas is never imported.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpricing._core.errors import InputWarning, warn

if TYPE_CHECKING:
    import pandas as pd

_REMEDY = "put them in one order with reindex, or use to_numpy() to pair them by position"
_CELLS = (float, int, str)


class Labels(NamedTuple):
    """The labels along one axis of an argument.

    Attributes
    ----------
    axis
        Counted back from the last, which is 0: that is how broadcasting pairs axes.
    names
        A pandas index.
    entries
        The values of a Series, which may themselves label a table, as strikes do a table of vols.
    """

    axis: int
    names: pd.Index
    entries: NDArray[Any] | None


class Labelled:
    """An object that may remember the labels that it was built from, but is the same without."""

    _labels: ClassVar[tuple[Labels, ...]] = ()


def has_labels(value: Any) -> bool:
    """Whether it is a Series, a DataFrame, or a list that holds some."""
    if type(value) is np.ndarray or isinstance(value, _CELLS):
        return False
    if isinstance(value, list | tuple):
        if not value or isinstance(value[0], _CELLS):
            return False
        return any(map(_is_pandas, set(map(type, value))))
    return _is_pandas(type(value))


def require_same_labels(given: Mapping[str, Any]) -> tuple[Labels, ...]:
    """Check arguments that broadcast together, and return the labels of their common axes.

    The values are as the user gave them; a product stands for the columns it was built from.
    """
    first: dict[tuple[int, int], tuple[str, Labels]] = {}
    doubts = []
    for name, value in given.items():
        for labels in _labels_of(value):
            owner, known = first.setdefault((labels.axis, len(labels.names)), (name, labels))
            if _agree(known, labels):
                continue
            subject = f"the rows of {name}" if owner == name else f"{owner} and {name}"
            contrast = _contrast(known.names, labels.names)
            if _is_shuffled(known.names, labels.names):
                raise ValueError(
                    f"{subject} have the same labels in another order ({contrast}); {_REMEDY}"
                )
            doubts.append(f"{subject} have different labels ({contrast})")
    if doubts:
        warn(f"{'; '.join(doubts[:3])}, and were paired by position; {_REMEDY}", InputWarning)
    return tuple(labels for _, labels in first.values())


def _is_pandas(kind: type) -> bool:
    return hasattr(kind, "iat")


def _labels_of(value: Any) -> Iterator[Labels]:
    """Yield the labels of each axis, but not of one of length 1, which is repeated, not paired."""
    if isinstance(value, Labelled):
        yield from value._labels
    elif _is_pandas(type(value)):
        entries = value.to_numpy(copy=True) if value.ndim == 1 else None
        for axis, names in enumerate(reversed(value.axes)):
            if len(names) > 1:
                yield Labels(axis, names, entries)
    elif has_labels(value):
        for row in value:
            yield from _labels_of(row)


def _agree(one: Labels, other: Labels) -> bool:
    return one.names.equals(other.names) or _heads(one, other) or _heads(other, one)


def _heads(series: Labels, table: Labels) -> bool:
    """Whether the values of a Series are the labels of a table."""
    if series.entries is None or table.entries is not None:
        return False
    return _same_items(series.entries.tolist(), table.names)


def _same_items(items: list[Any], names: pd.Index) -> bool:
    try:
        return items == list(names)
    except TypeError:  # pandas' NA is neither equal nor unequal to anything
        return False


def _is_shuffled(one: pd.Index, other: pd.Index) -> bool:
    default = list(range(len(one)))
    if _same_items(default, one) or _same_items(default, other):
        return False
    return not _same_items(list(one), other) and Counter(one) == Counter(other)


def _contrast(one: pd.Index, other: pd.Index) -> str:
    """Describe the first place at which two indexes differ."""
    for position, pair in enumerate(zip(one, other, strict=True)):
        if repr(pair[0]) != repr(pair[1]):
            return f"{pair[0]!r} and {pair[1]!r} at position {position}"
    return f"of types {one.dtype} and {other.dtype}"
