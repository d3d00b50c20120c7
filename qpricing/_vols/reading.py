"""Vols read from prices that have an error, and how far that leaves each in doubt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qpricing._core.arrays import Array, Indices
from qpricing._vols.terms import Terms

NEGLIGIBLE = 0.05  # of the tolerance: a doubt that is not worth any work

_TOLERANCE = 1e-3  # the doubt in a Black vol from which it is no longer fit to quote
_RATE_LEVEL = 0.05  # turns that into half a basis point for the normal vol of a rate
_SIGNAL = 2.0  # a time value of fewer errors than this, or as near its ceiling, is lost
_IMPOSSIBLE = 4.0  # errors beyond a bound, from which the error no longer explains a price


@dataclass
class Reading:
    """The vols of some contracts' prices.

    Attributes
    ----------
    time_values, errors
        What the vols were read from.
    vols
        NaN for a price that is missing, impossible or lost in its error.
    doubts
        How far the error may move each vol, in tolerances; infinite if the price is lost.
    too_low, too_high
        Which prices are impossible.
    """

    time_values: Array
    errors: Array
    vols: Array
    doubts: Array
    too_low: NDArray[np.bool_]
    too_high: NDArray[np.bool_]

    @property
    def lost(self) -> NDArray[np.bool_]:
        return self.doubts == np.inf

    @property
    def needs_refining(self) -> bool:
        return bool((self.doubts > NEGLIGIBLE).any())

    def improve(self, contracts: Indices, vols: Array, doubts: Array) -> None:
        """Take other vols for some contracts, wherever they are in less doubt."""
        better = (doubts < self.doubts[contracts]) & ~np.isnan(vols)
        self.vols[contracts[better]] = vols[better]
        self.doubts[contracts[better]] = doubts[better]


def tolerance(terms: Terms) -> Array | float:
    """Return the doubt from which each contract's vol is no longer fit to quote."""
    if not terms.normal:
        return _TOLERANCE
    if terms.product.is_quoted_on_a_rate:
        return _TOLERANCE * _RATE_LEVEL
    return _TOLERANCE * np.where(terms.forward == 0.0, 1.0, abs(terms.forward))


def _rounding(terms: Terms, prices: Array) -> Array:
    """A small price out of the money may have all its digits, but no other is exact."""
    digits_kept = (terms.intrinsic == 0.0) & (terms.room > 0.0) & (prices != 0.0)
    return np.where(digits_kept, 0.0, terms.rounding)


def read_exact(terms: Terms, prices: Array) -> Reading:
    """Invert prices that come with no error; one within rounding of intrinsic value gives 0."""
    time_values, rounding = prices - terms.intrinsic, _rounding(terms, prices)
    time_values[abs(time_values) <= rounding] = 0.0
    vols = terms.vols(time_values)
    too_high = np.isnan(vols) & (time_values > 0.0)
    return Reading(time_values, rounding, vols, np.zeros(len(vols)), time_values < 0.0, too_high)


def read(terms: Terms, prices: Array, errors: Array) -> Reading:
    """Invert prices, and carry their errors over to the vols."""
    time_values = prices - terms.intrinsic
    errors = np.maximum(errors, _rounding(terms, prices))
    with np.errstate(all="ignore"):  # a price that is no number, or has no vega, is in all doubt
        margin = np.minimum(time_values, terms.room - time_values)
        impossible = margin < -_IMPOSSIBLE * errors
        vols = terms.vols(np.where(margin > _SIGNAL * errors, time_values, np.nan))
        # Near a bound the vol is close to linear in the log of the distance from it.
        swing = np.where(margin < np.inf, -margin * np.log1p(-errors / margin), errors)
        doubts = swing / (terms.vega(vols) * tolerance(terms))
    doubts[np.isnan(doubts)] = np.inf
    vols[doubts == np.inf] = np.nan
    unpriced = impossible | np.isnan(prices)
    certain = (terms.room == 0.0) & ~unpriced  # such as an option that expires today
    vols[certain] = 0.0
    doubts[certain | unpriced] = 0.0
    too_low = impossible & (time_values < 0.0)
    return Reading(time_values, errors, vols, doubts, too_low, impossible & ~too_low)


def agrees(reading: Reading, contracts: Indices, time_values: Array) -> NDArray[np.bool_]:
    """Tell which of some other time values lie within the errors of those that were read."""
    gaps = abs(time_values - reading.time_values[contracts])
    return gaps <= _IMPOSSIBLE * reading.errors[contracts]
