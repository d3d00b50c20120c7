"""Join the results of a product's pieces as they arrive, so that none is held twice."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Indices
from qpricing._core.limits import NUMBER_BYTES, refuse_beyond_memory
from qpricing._core.result import Result, shaped

_FIGURES = ("value", "error", "bias")
_CONTRACTS = "the number of contracts"


def joined(
    pieces: Iterable[slice | Indices], results: Iterable[Result], shape: tuple[int, ...]
) -> Result:
    """Return one Result, given the flat positions of each piece's contracts and its result.

    A detail is kept if every piece has it. The method, and any detail that is not an array, are
    the first piece's. A result that would not fit in memory is refused before the rest is priced.
    """
    size = prod(shape)
    refuse_beyond_memory(_CONTRACTS, size, NUMBER_BYTES * len(_FIGURES))
    first, approximate = None, False
    for piece, result in zip(pieces, results, strict=True):
        if first is None:
            first = result
            figures, details = _room_for(first, size)
        approximate |= result.approximate
        for name, whole in figures.items():
            whole[piece] = getattr(result, name)
        details = {
            key: _filled(whole, piece, result.details[key])
            for key, whole in details.items()
            if key in result.details
        }
    assert first is not None
    return shaped(shape, method=first.method, approximate=approximate, **figures, **details)


def _room_for(first: Result, size: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return arrays for ``size`` contracts like those of the first piece."""
    arrays = {key: x for key, x in first.details.items() if isinstance(x, np.ndarray)}
    bytes_each = NUMBER_BYTES * len(_FIGURES) + sum(x[:1].nbytes for x in arrays.values())
    refuse_beyond_memory(_CONTRACTS, size, bytes_each)
    figures = {name: np.empty(size) for name in _FIGURES}
    room = {key: np.zeros((size, *x.shape[1:]), x.dtype) for key, x in arrays.items()}
    return figures, first.details | room


def _filled(whole: Any, piece: slice | Indices, part: Any) -> Any:
    """Put a piece's detail in its place; rows of unequal length are padded with NaN."""
    if not isinstance(whole, np.ndarray):
        return whole
    if whole.ndim == 2 and part.shape[1] > whole.shape[1]:
        refuse_beyond_memory(_CONTRACTS, len(whole), part[:1].nbytes)
        whole = _widened(whole, part.shape[1])
    whole[piece] = _widened(part, whole.shape[1]) if whole.ndim == 2 else part
    return whole


def _widened(rows: NDArray[Any], width: int) -> NDArray[Any]:
    missing = width - rows.shape[1]
    return np.pad(rows, ((0, 0), (0, missing)), constant_values=np.nan) if missing else rows
