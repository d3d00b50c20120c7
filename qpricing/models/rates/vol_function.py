"""A user's bond volatility b(t, T): how to call it on arrays, and what is checked of it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Floats
from qpricing._core.blocks import in_blocks
from qpricing._core.checks import RATE_VOL, as_floats
from qpricing._core.errors import InputWarning, warn
from qpricing._core.limits import MAX_FACTORS, refuse_above, refuse_beyond_memory
from qpricing.models.fields import UserFunction

OUT_OF_DOMAIN = (ArithmeticError, LookupError, ValueError)
"""What a function may raise at times for which it is not defined."""

_VALUES = "the values of bond_vol (factors x dates x nodes of time)"
_BYTES_PER_VALUE = 24  # whoever integrates them holds two more arrays of their size

# The function is tried at times up to half a year, with maturities up to one year, where any is
# defined. The tenor differs from point to point, so that no wrong layout passes by symmetry.
_LAST_TRIAL_TIME = 0.5
_FIRST_TRIAL_MATURITY, _TRIAL_MATURITY_SLOPE = 0.1, 1.8
_SAME_VOL = 1e-10  # relative; NumPy's functions on arrays and on numbers may round differently
_ZERO_AT_MATURITY = 1e-6  # of the largest trial value; leaves room for a function's own quadrature

_Convention: TypeAlias = Callable[[UserFunction, Array, Array], ArrayLike]
"""A way to call the function for vectors of t and T, and to get (point, factor) from it."""


def _one_by_one(function: UserFunction, t: Array, maturity: Array) -> ArrayLike:
    return [np.ravel(function(*pair)) for pair in zip(t, maturity, strict=True)]


def _factors_last(function: UserFunction, t: Array, maturity: Array) -> ArrayLike:
    return function(t, maturity)


def _factors_first(function: UserFunction, t: Array, maturity: Array) -> ArrayLike:
    _, *factors = np.broadcast_arrays(t, *function(t, maturity))  # a factor may be a constant
    return np.stack(factors, axis=-1)


def _on_columns(function: UserFunction, t: Array, maturity: Array) -> ArrayLike:
    return function(t[:, None], maturity[:, None])


class VolFunction:
    """Calls bond_vol(t, T) on whole arrays if that gives what calls on numbers do.

    Attributes
    ----------
    count : int
        The number of factors.
    """

    def __init__(self, function: UserFunction) -> None:
        self._function = function
        self._convention: _Convention = _one_by_one
        self.count = _count_factors(function)
        # There are more points than factors, so that the two axes cannot be mistaken.
        t = np.linspace(0.0, _LAST_TRIAL_TIME, self.count + 2)
        maturity = _FIRST_TRIAL_MATURITY + _TRIAL_MATURITY_SLOPE * t
        expected = self(t, maturity)
        self._convention = _fastest_convention(function, t, maturity, expected)
        self._check_level(float(abs(expected).max()))

    def __call__(self, t: Floats, maturity: Floats) -> Array:
        """Return the volatilities for arrays that broadcast, along a new last axis."""
        times, maturities = np.broadcast_arrays(t, maturity)
        shape = (*times.shape, self.count)
        if not times.size:
            return np.zeros(shape)
        refuse_beyond_memory(_VALUES, times.size * self.count, _BYTES_PER_VALUE)
        flat = times.astype(float).ravel(), maturities.astype(float).ravel()
        return in_blocks(self._checked, self.count, *flat).reshape(shape)

    def _checked(self, t: Array, maturity: Array) -> Array:
        vols = as_floats("the result of bond_vol", self._convention(self._function, t, maturity))
        if vols.size != t.size * self.count:
            raise ValueError(f"bond_vol must always return {self.count} volatilities")
        vols = vols.reshape(t.size, self.count)
        if not np.isfinite(vols).all():
            at = np.argmin(np.isfinite(vols).all(axis=1))
            raise ValueError(
                f"bond_vol must be finite, got {vols[at]} at t={t[at]:g}, T={maturity[at]:g}"
            )
        return vols

    def _check_level(self, largest: float) -> None:
        """Check that the values look like the volatilities of bonds, given the largest tried."""
        RATE_VOL("bond_vol", largest)
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            at_maturity = self(_LAST_TRIAL_TIME, _LAST_TRIAL_TIME)
            if abs(at_maturity).max() > _ZERO_AT_MATURITY * largest:
                warn(
                    "bond_vol(T, T) is not 0: it should be the volatility of a bond's price, "
                    "not that of a forward rate",
                    InputWarning,
                )


def _count_factors(function: UserFunction) -> int:
    try:
        first = function(np.float64(0.0), np.float64(1.0))
    except TypeError as error:
        raise TypeError(f"bond_vol must take two times, (t, T): {error}") from error
    count = as_floats("the result of bond_vol", first).size
    if not count:
        raise ValueError("bond_vol must return at least one volatility, got none")
    refuse_above("the number of factors that bond_vol returns", count, MAX_FACTORS)
    return count


def _fastest_convention(
    function: UserFunction, t: Array, maturity: Array, expected: Array
) -> _Convention:
    """Return a call on arrays that gives the expected values, or else that on numbers."""
    for convention in (_factors_last, _factors_first, _on_columns):
        with suppress(Exception):
            given = convention(function, t, maturity.copy())  # the function may write to it
            if np.allclose(np.reshape(given, expected.shape), expected, rtol=_SAME_VOL, atol=0.0):
                return convention
    return _one_by_one
