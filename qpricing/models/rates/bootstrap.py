"""Solve for the discount factors that put spot swaps at par."""

from __future__ import annotations

from typing import Any

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import MAX_CASH_FLOWS, refuse_above
from qpricing._core.times import count_periods

_MAX_SWAPS = 1000


def bootstrap(template: Any, rates: Array, frequency: float) -> Any:
    """Return a curve with the template's times and interpolation, and these par rates."""
    from scipy.optimize import brentq, root

    tenors = np.array(template.times)
    refuse_above("the number of tenors", len(tenors), _MAX_SWAPS)
    refuse_above("tenors x frequency", tenors[-1] * frequency, MAX_CASH_FLOWS)
    counts = count_periods(tenors, frequency).tolist()
    schedules = [t - np.arange(n)[::-1] / frequency for t, n in zip(tenors, counts, strict=True)]

    def gap(curve: Any, i: int) -> float:
        discounts = np.exp(curve.log_discount(schedules[i]))
        return rates[i] * (np.diff(schedules[i], prepend=0.0) @ discounts) + discounts[-1] - 1.0

    def curve_of(logs: Any, **changes: str) -> Any:
        return template.unchecked_copy(discounts=tuple(np.exp(logs).tolist()), **changes)

    def local_gap(log: float, i: int) -> float:
        logs[i] = log
        return gap(curve_of(logs, interpolation="log_linear"), i)

    logs = np.zeros(len(tenors))
    for i in range(len(tenors)):
        if not local_gap(-600.0, i) < 0.0 < local_gap(50.0, i):
            raise ValueError(
                f"rates has {rates[i]:g} at tenor {tenors[i]:g}, which no positive discount "
                "factor gives after the swaps before it"
            )
        logs[i] = brentq(local_gap, -600.0, 50.0, args=(i,), xtol=1e-16, rtol=1e-15, maxiter=500)
    if template.interpolation == "log_linear":
        return curve_of(logs)

    def gaps(logs: Array) -> list[float]:  # a cubic couples the nodes
        curve = curve_of(np.clip(logs, -600.0, 50.0))
        return [gap(curve, i) for i in range(len(tenors))]

    logs = root(gaps, logs, tol=1e-14).x
    if not max(map(abs, gaps(logs))) < 1e-12:
        raise ValueError("rates has no curve with interpolation='monotone_cubic'; use 'log_linear'")
    return curve_of(logs)
