"""Array types and small array helpers."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpricing._core.limits import MAX_CONTRACTS, refuse_above, refuse_beyond_memory

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = Array | float
Values: TypeAlias = Array | Any
"""An array, or a float where every input was a scalar."""


def common_shape(arrays: Mapping[str, Any]) -> tuple[int, ...]:
    """Return the shape that named arrays broadcast to, or say which of them clash."""
    shapes = {name: a.shape for name, a in arrays.items() if isinstance(a, np.ndarray)}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(
            f"shapes do not broadcast: {listed}; for a grid, give one of them as a column"
        ) from None
    refuse_above(f"the broadcast size of {', '.join(shapes)}", prod(shape), MAX_CONTRACTS)
    return shape


def flatten(values: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """Broadcast to ``shape`` and return a contiguous vector, which may be a view."""
    if isinstance(values, np.ndarray) and values.shape == shape:
        return values.ravel()
    try:
        return np.full(shape, values).ravel()
    except MemoryError:
        refuse_beyond_memory("the number of contracts", prod(shape), np.asarray(values).itemsize)
        raise


def restore(values: Any, shape: tuple[int, ...]) -> Values:
    """Give a flat result its shape; a scalar comes back as a float."""
    return values.reshape(shape) if shape else values.item()


def unwrap(values: Any) -> Values:
    """Turn a 0-d result into a float."""
    return values if np.ndim(values) else float(values)
