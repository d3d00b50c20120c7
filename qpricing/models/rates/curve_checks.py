"""Errors and warnings about the quotes that a curve is built from."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.errors import InputWarning, warn
from qpricing._core.times import is_after
from qpricing._core.units import RATES
from qpricing.models.rates.curve_pieces import SAME_DISCOUNT, differs_from_previous

_LARGEST_LOG = 230.0  # of a discount factor, which must stay below 1e100
_LEAST_LOG = -745.0  # below it a discount factor rounds to 0


def warn_of_jumps(times: Array, discounts: tuple[float, ...]) -> None:
    """Warn of different discounts at times that are the same but for rounding."""
    repeated = ~is_after(times[1:], times[:-1])
    jumps = repeated & differs_from_previous(np.log(discounts))
    if jumps.any():
        warn(
            f"times has {times[jumps.argmax()]:g} twice, but for rounding, with different "
            "discounts; the curve jumps there",
            InputWarning,
        )


def warn_of_low_rates(times: Array, discounts: tuple[float, ...]) -> None:
    """Warn of a discount whose zero rate is too negative to be meant."""
    logs = np.log(discounts)
    low = logs > SAME_DISCOUNT - RATES.low * times
    if low.any():
        at = low.argmax()
        warn(
            f"discounts has {discounts[at]:g} at time {times[at]:g}, a zero rate of "
            f"{-logs[at] / times[at]:.3g}; it looks as if a percentage was taken for a decimal",
            InputWarning,
        )


def checked_discounts(times: tuple[float, ...], rates: tuple[float, ...]) -> Array:
    """Return the discount factors of zero rates, or refuse a rate whose factor is out of range."""
    logs = -np.multiply(times, rates)
    extreme = (logs < _LEAST_LOG) | (logs > _LARGEST_LOG)
    if extreme.any():
        at = extreme.argmax()
        raise ValueError(
            f"rates has {rates[at]:g} at time {times[at]:g}, whose discount factor is out of "
            "range; rates are decimals"
        )
    return np.exp(logs)


def require_one_quote_each(tenors: tuple[float, ...], rates: tuple[float, ...]) -> None:
    """Refuse different rates for tenors that are the same but for rounding."""
    for (tenor, rate), (later, other) in pairwise(zip(tenors, rates, strict=True)):
        if not (is_after(later, tenor) or math.isclose(rate, other)):
            raise ValueError(
                f"tenors has {tenor:g} twice, but for rounding, with rates {rate:g} and {other:g}"
            )
