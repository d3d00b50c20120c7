"""Mappings as fields: read from a dict or a pandas Series, and kept frozen."""

from __future__ import annotations

import reprlib
from collections.abc import ItemsView, Iterator, Mapping, ValuesView
from typing import Any, TypeVar

V = TypeVar("V", covariant=True)

_SHOWN = 12  # entries that a repr lists


class FrozenMap(Mapping[str, V]):
    """A mapping that cannot change, and so can be hashed. It keeps its order, as a dict does."""

    def __init__(self, entries: dict[str, V]) -> None:
        self._entries = entries

    def __getitem__(self, key: str) -> V:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def items(self) -> ItemsView[str, V]:
        return self._entries.items()

    def values(self) -> ValuesView[V]:
        return self._entries.values()

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __repr__(self) -> str:
        return repr(self._entries) if len(self) <= _SHOWN else f"<{len(self):,} entries>"


def entries(name: str, value: Any, wanted: str) -> list[tuple[Any, Any]]:
    """Return the pairs of a mapping or a Series, whose keys may repeat; None has none."""
    if value is None:
        return []
    is_series = hasattr(value, "iat") and value.ndim == 1
    if not (isinstance(value, Mapping) or is_series):
        raise TypeError(f"{name} must map {wanted}, got {reprlib.repr(value)}")
    return list(value.items())
