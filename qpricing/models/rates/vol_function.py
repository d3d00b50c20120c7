"""A user's bond volatility: how to call it on arrays, and where it jumps."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.blocks import in_blocks
from qpricing._core.checks import RATE_VOL, as_floats
from qpricing._core.errors import InputWarning, warn
from qpricing._core.limits import MAX_FACTORS, refuse_above, refuse_beyond_memory

_HORIZON = 64  # years that are searched for jumps
_SAMPLES = 64  # a year
_VALUES = "the values of bond_vol (factors x dates x nodes of time)"
_BYTES_PER_VALUE = 24  # whoever integrates them holds two more arrays of their size


def _one_by_one(function: Any, t: Array, maturity: Array) -> Any:
    return [np.ravel(function(*pair)) for pair in zip(t, maturity, strict=True)]


def _factors_last(function: Any, t: Array, maturity: Array) -> Any:
    return function(t, maturity)


def _factors_first(function: Any, t: Array, maturity: Array) -> Any:
    return np.stack(np.broadcast_arrays(t, *function(t, maturity))[1:], axis=-1)


def _on_columns(function: Any, t: Array, maturity: Array) -> Any:
    return function(t[:, None], maturity[:, None])


class VolFunction:
    """Calls bond_vol(t, T) on whole arrays if that gives what calls on numbers do."""

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        self.function, self.way = function, _one_by_one
        try:
            first = function(np.float64(0.0), np.float64(1.0))
        except TypeError as error:
            raise TypeError(f"bond_vol must take two times, (t, T): {error}") from error
        self.count = as_floats("the result of bond_vol", first).size
        if not self.count:
            raise ValueError("bond_vol must return at least one volatility, got none")
        refuse_above("the number of factors that bond_vol returns", self.count, MAX_FACTORS)
        t = np.linspace(0.0, 0.5, self.count + 2)
        expected = self(t, 0.1 + 1.8 * t)
        for way in (_factors_last, _factors_first, _on_columns):
            with suppress(Exception):
                found = np.reshape(way(function, t, 0.1 + 1.8 * t), expected.shape)
                if np.allclose(found, expected, rtol=1e-10, atol=0.0):
                    self.way = way
                    break
        RATE_VOL("bond_vol", float(abs(expected).max()))
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            if abs(self(0.5, 0.5)).max() > 1e-6 * abs(expected).max():
                warn(
                    "bond_vol(T, T) is not 0: it should be the volatility of a bond's price, "
                    "not that of a forward rate",
                    InputWarning,
                )

    def __call__(self, t: Any, maturity: Any) -> Array:
        """Return the volatilities for arrays that broadcast, along a new last axis."""
        t, maturity = np.broadcast_arrays(t, maturity)
        if not t.size:
            return np.zeros((*t.shape, self.count))
        refuse_beyond_memory(_VALUES, t.size * self.count, _BYTES_PER_VALUE)
        flat = t.astype(float).ravel(), maturity.astype(float).ravel()
        return in_blocks(self._checked, self.count, *flat).reshape(*t.shape, self.count)

    def _checked(self, t: Array, maturity: Array) -> Array:
        vols = as_floats("the result of bond_vol", self.way(self.function, t, maturity))
        if vols.size != t.size * self.count:
            raise ValueError(f"bond_vol must always return {self.count} volatilities")
        vols = vols.reshape(t.size, self.count)
        if not np.isfinite(vols).all():
            at = np.argmin(np.isfinite(vols).all(axis=1))
            raise ValueError(
                f"bond_vol must be finite, got {vols[at]} at t={t[at]:g}, T={maturity[at]:g}"
            )
        return vols

    def speed(self) -> float:
        """Estimate the fastest rate at which b changes with the tenor, as a power of 2."""
        tenors = np.append(0.0, np.geomspace(1e-3, 1.0, 20))
        slopes = np.diff(self(0.0, tenors + 1e-9), axis=0) / np.diff(tenors)[:, None]
        bends = np.diff(slopes, axis=0) / (0.5 * (tenors[2:] - tenors[:-2]))[:, None]
        rates = abs(bends).max(axis=0) / (abs(slopes).max(axis=0) + 1e-12)
        return float(2.0 ** np.ceil(np.log2(np.clip(rates.max(), 1.0, 256.0))))

    def jumps(self) -> tuple[float, ...]:
        """Search for the times t at which b jumps, as far as the function is defined."""
        for horizon in (_HORIZON, 29, 9):
            with suppress(ArithmeticError, LookupError, ValueError), np.errstate(all="ignore"):
                return self._jumps(horizon)
        return ()

    def _jumps(self, horizon: int) -> tuple[float, ...]:
        def size(t: Array) -> Array:
            return self(t, t + 1.0)

        grid = np.arange(horizon * _SAMPLES + 1) / _SAMPLES
        vols = size(grid)
        moves, least = np.diff(vols, axis=0), 1e-8 * abs(vols).max()
        around = np.pad(moves, ((1, 1), (0, 0)), mode="reflect")
        odd = np.minimum(abs(moves - around[2:]), abs(moves - around[:-2])).max(axis=1)
        cells = np.flatnonzero(odd > least + 0.2 * abs(moves).max(axis=1))
        low, high, before, after = grid[cells], grid[cells + 1], vols[cells], vols[cells + 1]
        for _ in range(36 if cells.size else 0):
            middle = 0.5 * (low + high)
            vols = size(middle)
            left = abs(vols - before).max(axis=1) > abs(after - vols).max(axis=1)
            low, high = np.where(left, low, middle), np.where(left, middle, high)
            before, after = np.where(left[:, None], [before, vols], [vols, after])
        found = np.unique(high[abs(after - before).max(axis=1) > least].round(11))
        return tuple(found[found > 0.0].tolist())
