"""Reading numbers and words out of whatever holds them: lists, arrays, masks and pandas.

NumPy alone would turn True into 1 and 30 days into 30, and drop a mask inside a list. So a
container is converted at once only if all its cells are plain, and is otherwise read cell by cell.
"""

from __future__ import annotations

import enum
import math
import operator
import reprlib
from collections.abc import Sequence
from itertools import chain
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array
from qpricing._core.limits import MAX_NESTING

Position: TypeAlias = tuple[int, ...]

_TEXT = (str, bytes, bytearray)
_PLAIN_NUMBERS = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})
_PLAIN_ROWS = frozenset({list, tuple})
# Each of these converts to a float, though it is not a real number.
_FALSE_NUMBERS = (bool, np.bool_, np.timedelta64, np.datetime64, np.complexfloating)


def as_floats(name: str, value: Any, *, missing: bool = False) -> Array:
    """Convert to a float array, or name the first cell that is not a real number.

    A masked cell and pandas' NA become NaN, and so does None if ``missing``. Text, booleans,
    complex numbers, dates and durations are refused.
    """
    if type(value) is np.ndarray and value.dtype.kind in "fiu":
        return value.astype(float, copy=False)
    if type(value) is float:
        return np.array(value)
    return _Numbers(name, missing).read_all(value)


def as_words(name: str, value: Any, allowed: tuple[str, ...]) -> NDArray[np.str_]:
    """Convert to an array of text, or name the first cell that is not an allowed word."""
    return np.asarray(_Words(name, allowed).read(value, ()))


def text_of(value: object) -> str | None:
    """Return the characters of a string, of bytes or of an enum's value; None for anything else."""
    if isinstance(value, enum.Enum) and not isinstance(value, str):
        value = value.value
    if isinstance(value, bytes):
        return value.decode("latin-1")
    return str.__str__(value) if isinstance(value, str) else None  # str of an enum is its name


def at_position(position: Position) -> str:
    """Return the end of a message about one cell; it is empty for a scalar."""
    if not position:
        return ""
    return f" at position {position[0] if len(position) == 1 else position}"


def first_position(wrong: NDArray[np.bool_]) -> Position:
    """Return where an array is first true."""
    return tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))


class Reader:
    """Walks through nested containers; a subclass says what their cells may be."""

    name: str

    def plain_list(self, cells: Sequence[Any]) -> NDArray[Any] | None:
        """Convert a flat list at once, or return None if it needs a closer look."""
        raise NotImplementedError

    def plain_array(self, array: NDArray[Any]) -> NDArray[Any] | None:
        """Convert an array that is not of objects, or return None if it needs a closer look."""
        raise NotImplementedError

    def cell(self, value: Any, position: Position) -> Any:
        """Convert one cell, or refuse it."""
        raise NotImplementedError

    def refuse(self, shown: str, position: Position) -> NoReturn:
        raise NotImplementedError

    def read(self, value: Any, position: Position) -> Any:
        """Return an array for a container, and a plain value for a cell."""
        if type(value) in _PLAIN_ROWS:
            return self._rows(value, position)
        if type(value) in _PLAIN_NUMBERS or isinstance(value, _TEXT):
            return self.cell(value, position)
        if isinstance(value, np.ndarray):
            return self._array(value, position)
        if isinstance(value, Sequence) and not isinstance(value, range | memoryview):
            return self._rows(value, position)
        try:
            array = np.asarray(value)
        except (TypeError, ValueError):
            self.refuse(reprlib.repr(value), position)
        if array.ndim or (hasattr(value, "__array__") and not np.isscalar(value)):
            return self._array(array, position)
        return self.cell(value, position)

    def _rows(self, rows: Sequence[Any], position: Position) -> NDArray[Any]:
        if len(position) >= MAX_NESTING:
            self.refuse(f"lists nested more than {MAX_NESTING} deep", ())
        plain = self._plain_rows(rows)
        if plain is not None:
            return plain
        parts = [self.read(row, (*position, i)) for i, row in enumerate(rows)]
        try:
            return np.array(parts)
        except ValueError:
            shapes = [np.shape(part) for part in parts]
            odd = next((i for i, shape in enumerate(shapes) if shape != shapes[0]), 0)
            self.refuse(f"uneven rows: shape {shapes[0]}, then {shapes[odd]}", (*position, odd))

    def _plain_rows(self, rows: Sequence[Any]) -> NDArray[Any] | None:
        """Convert a plain list, or a table of plain lists or arrays, at once."""
        first = type(rows[0]) if rows else None
        if first not in _PLAIN_ROWS and first is not np.ndarray:
            return self.plain_list(rows)
        if operator.countOf(map(type, rows), first) < len(rows):
            return None
        if first is np.ndarray:
            alike = len(set(map(operator.attrgetter("dtype", "shape"), rows))) == 1
            return self.plain_array(np.array(rows)) if alike else None
        if len(set(map(len, rows))) > 1:
            return None
        cells = self.plain_list(list(chain.from_iterable(rows)))
        return None if cells is None else cells.reshape(len(rows), len(rows[0]))

    def _array(self, given: NDArray[Any], position: Position) -> NDArray[Any]:
        array = np.asarray(given)
        mask = np.broadcast_to(given.mask, array.shape) if hasattr(given, "mask") else None
        if array.dtype.names:
            self.refuse(f"records of {array.dtype.names}", position)
        plain = self.plain_array(array)
        if plain is None and array.dtype.kind in "OT":
            plain = self.plain_list(array.ravel().tolist())
        if plain is None:
            return self._cell_by_cell(array, mask, position)
        plain = plain.reshape(array.shape)
        if mask is None or not mask.any():
            return plain
        blank = self.cell(np.ma.masked, position + first_position(mask))
        return np.where(mask, blank, plain)

    def _cell_by_cell(
        self, array: NDArray[Any], mask: NDArray[np.bool_] | None, position: Position
    ) -> NDArray[Any]:
        if not array.size:
            self.refuse(f"an array of {array.dtype}", position)
        cells = []
        for index in np.ndindex(array.shape):
            value = np.ma.masked if mask is not None and mask[index] else array[index]
            if isinstance(value, np.ndarray) and not value.ndim:
                value = value[()]
            cells.append(self.cell(value, position + index))
        return np.array(cells).reshape(array.shape)


class _Numbers(Reader):
    def __init__(self, name: str, missing: bool) -> None:
        self.name, self.missing = name, missing
        self.first_text: tuple[str, Position] | None = None

    def read_all(self, value: Any) -> Array:
        """Refuse text like "80" last: one "n/a" in a file makes text of its whole column."""
        numbers = self.read(value, ())
        if self.first_text:
            self.refuse(*self.first_text)
        return np.asarray(numbers)

    def plain_list(self, cells: Sequence[Any]) -> Array | None:
        first = type(cells[0]) if cells else float
        alike = operator.countOf(map(type, cells), first) == len(cells)  # faster than a set
        if not _PLAIN_NUMBERS.issuperset([first] if alike else map(type, cells)):
            return None
        try:
            return np.fromiter(cells, float, len(cells))
        except OverflowError:
            return None

    def plain_array(self, array: NDArray[Any]) -> Array | None:
        return array.astype(float, copy=False) if array.dtype.kind in "fiu" else None

    def cell(self, value: Any, position: Position) -> float:
        if type(value) is float:
            return value
        if isinstance(value, _TEXT):
            self.first_text = self.first_text or (shown_cell(value), position)
        if isinstance(value, _TEXT) or _may_be_a_number(value):
            try:
                return float(value)
            except (TypeError, ValueError, OverflowError):
                pass
        is_pandas_na = type(value).__name__ == "NAType"
        if not (value is np.ma.masked or is_pandas_na or (value is None and self.missing)):
            self.refuse(shown_cell(value), position)
        return math.nan

    def refuse(self, shown: str, position: Position) -> NoReturn:
        raise TypeError(
            f"{self.name} must be real and numeric, got {shown}{at_position(position)}"
        ) from None


class _Words(Reader):
    def __init__(self, name: str, allowed: tuple[str, ...]) -> None:
        self.name, self.allowed = name, allowed

    def plain_list(self, cells: Sequence[Any]) -> NDArray[np.str_] | None:
        numbers = {word: number for number, word in enumerate(self.allowed)}
        try:
            chosen = np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))
        except (KeyError, TypeError):
            return None
        return np.array(self.allowed)[chosen]

    def plain_array(self, array: NDArray[Any]) -> NDArray[np.str_] | None:
        if not array.size:
            return np.empty(array.shape, dtype=str)
        if array.dtype.kind not in "US":
            return None
        try:
            words = array.astype(str, copy=False)
        except ValueError:
            return None
        known = np.zeros(words.shape, dtype=bool)
        for word in self.allowed:
            known |= words == word
        return words if known.all() else None

    def cell(self, value: Any, position: Position) -> str:
        word = text_of(value) or str(value)
        if word not in self.allowed:
            self.refuse(shown_cell(value), position)
        return word

    def refuse(self, shown: str, position: Position) -> NoReturn:
        raise ValueError(
            f"{self.name} must be one of {self.allowed}, got {shown}{at_position(position)}"
        ) from None


def _may_be_a_number(value: Any) -> bool:
    is_container = isinstance(value, np.ndarray) or bool(getattr(value, "shape", None))
    return not (is_container or isinstance(value, _FALSE_NUMBERS))


def shown_cell(value: Any) -> str:
    """Return a cell as a message shows it."""
    if isinstance(value, np.str_ | np.bytes_ | np.bool_):
        value = value.item()
    if isinstance(value, np.timedelta64 | np.datetime64):
        return repr(value)
    return reprlib.repr(value)
