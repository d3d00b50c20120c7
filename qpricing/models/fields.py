"""What the fields of several models share: their stored types, and a check of their lengths."""

from __future__ import annotations

from collections.abc import Callable, Sized
from typing import Any, TypeAlias

StoredVector: TypeAlias = float | tuple[float, ...]
"""An entry for each factor, or one number that serves them all."""

StoredMatrix: TypeAlias = StoredVector | tuple[tuple[float, ...], ...]
"""The rows of a matrix, or a vector or a number that stands for one."""

UserFunction: TypeAlias = Callable[[Any, Any], Any]
"""A user's function of two numbers, or of two arrays; what it takes and gives is found by trial."""


def require_one_per_time(name: str, values: Sized, times: Sized) -> None:
    """Refuse a field that does not have one entry for each time."""
    if len(values) != len(times):
        raise ValueError(
            f"{name} must have one entry for each of the {len(times)} times, got {len(values)}"
        )
