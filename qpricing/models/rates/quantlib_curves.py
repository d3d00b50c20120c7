"""The nodes of a Curve that matches one of QuantLib's, which is only asked for its discounts."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.dates import DAYS_A_YEAR
from qpricing._core.stopping import checkpoint
from qpricing.models.rates.curve_pieces import Interpolation, interpolate

_MEMBERS = ("referenceDate", "maxDate", "timeFromReference", "discount")
_LONGEST = 100 * 365  # days; a flat or a fitted curve has no last date of its own

_KINK = 1e-13  # a second difference of daily log discounts that is more than rounding
_MOST_KINKS = 0.1  # of the days; a curve with more is smooth. 30/360 alone makes one day in 20
_EXACT = 1e-12  # the gap in logs within which the kinks reproduce a curve

_TOLERANCE = 2e-11  # on logs at the probes; the gap between them stays below 1e-10
_PROBES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # of each interval
_FINEST = 2.0**-16  # days; by a jump of 1% in the forward rate the gap is then below the tolerance


def nodes_of(curve: Any) -> tuple[Array, Array, Interpolation]:
    """Return the times, the discounts and the interpolation."""
    if not all(hasattr(curve, name) for name in _MEMBERS):
        raise TypeError(
            f"curve must be a QuantLib YieldTermStructure or its handle, got {reprlib.repr(curve)}"
        )
    try:
        return _matched(curve)
    except RuntimeError as error:  # QuantLib's own, such as an empty handle or a failed bootstrap
        raise ValueError(f"curve gives no discounts: {error}") from None


def _matched(curve: Any) -> tuple[Array, Array, Interpolation]:
    today = curve.referenceDate()
    last = min(curve.maxDate() - today, _LONGEST)
    days = np.arange(last + 1.0)
    own_times = np.array([curve.timeFromReference(today + day) for day in range(last + 1)])

    def discounts(at: Array) -> Array:
        checkpoint()
        times = np.interp(at, days, own_times)
        found = np.array([curve.discount(t, True) for t in times.ravel().tolist()])
        if not (found > 0.0).all():
            raise ValueError(f"curve must have positive discounts, got {found.min():g}")
        return found.reshape(at.shape)

    daily = discounts(days)
    logs = np.log(daily)
    kinks = np.append(np.flatnonzero(abs(np.diff(logs, 2)) > _KINK) + 1, last)
    between = np.interp(days, np.append(0, kinks), np.append(0.0, logs[kinks]))
    if len(kinks) <= max(_MOST_KINKS * last, 1) and abs(between - logs).max() < _EXACT:
        return kinks / DAYS_A_YEAR, daily[kinks], "log_linear"

    # Halve the intervals that miss. Between dates only a day counter of actual days has a meaning.
    finest = _FINEST if np.ptp(np.diff(own_times)) < _EXACT else 1.0
    nodes = np.append(days[:-1:365], last)
    values = daily[nodes.astype(int)]
    probed: dict[tuple[float, float], Array] = {}  # the logs, by an interval's start and width
    while True:
        times = nodes[1:] / DAYS_A_YEAR
        cubic = interpolate(tuple(times.tolist()), tuple(values[1:].tolist()), "monotone_cubic")
        widths = np.diff(nodes)
        probes = nodes[:-1, None] + widths[:, None] * _PROBES
        intervals = list(zip(nodes.tolist(), widths.tolist(), strict=False))
        new = [i for i, interval in enumerate(intervals) if interval not in probed]
        probed.update(zip((intervals[i] for i in new), np.log(discounts(probes[new])), strict=True))
        gaps = cubic.log_discount(probes / DAYS_A_YEAR) - [probed[each] for each in intervals]
        misses = abs(gaps).max(axis=1) > _TOLERANCE
        missed_days = days[abs(cubic.log_discount(days / DAYS_A_YEAR) - logs) > _TOLERANCE]
        misses[nodes[1:].searchsorted(missed_days)] = True
        misses &= widths > finest
        if not misses.any():
            return times, values[1:], "monotone_cubic"
        halves = np.where(widths > 1.0, widths // 2.0, widths / 2.0)
        middles, places = (nodes[:-1] + halves)[misses], np.flatnonzero(misses) + 1
        nodes, values = (
            np.insert(nodes, places, middles),
            np.insert(values, places, discounts(middles)),
        )
