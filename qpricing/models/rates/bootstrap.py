"""Solve for the discount factors that put spot swaps at par."""

from __future__ import annotations

from typing import Protocol, Self, TypeVar

import numpy as np

from qpricing._core.arrays import Array
from qpricing._core.limits import MAX_CASH_FLOWS, refuse_above
from qpricing.products.curves import DiscountCurve
from qpricing.products.schedules import payments_back_from

_MAX_SWAPS = 1000  # a cubic couples them all, at a cost of their number cubed
_LOWEST_LOG, _HIGHEST_LOG = -600.0, 50.0  # of a discount that is sought: any that is a normal float
_BRENT = {"xtol": 1e-16, "rtol": 1e-15, "maxiter": 500}  # to the last digit, from so wide a bracket
_CUBIC_TOLERANCE = 1e-14  # on the logs of the discounts
_AT_PAR = 1e-12  # the value of a swap, per unit of notional, that counts as 0


class _Nodes(DiscountCurve, Protocol):
    """What the bootstrap needs of a Curve."""

    @property
    def times(self) -> tuple[float, ...]: ...

    @property
    def interpolation(self) -> str: ...

    def unchecked_copy(self, **changes: object) -> Self: ...


C = TypeVar("C", bound=_Nodes)


def bootstrap(template: C, rates: Array, frequency: float) -> C:
    """Return a curve with the template's times and interpolation, and these par rates."""
    from scipy.optimize import brentq, root

    tenors = template.times
    refuse_above("the number of tenors", len(tenors), _MAX_SWAPS)
    refuse_above("tenors x frequency", tenors[-1] * frequency, MAX_CASH_FLOWS)
    schedules = [payments_back_from(tenor, frequency) for tenor in tenors]

    def swap_value(curve: C, i: int) -> float:
        discounts = np.exp(curve.log_discount(schedules[i]))
        annuity = np.diff(schedules[i], prepend=0.0) @ discounts
        return rates[i] * annuity + discounts[-1] - 1.0

    def curve_of(logs: Array, **changes: str) -> C:
        return template.unchecked_copy(discounts=tuple(np.exp(logs).tolist()), **changes)

    def value_at_node(log: float, i: int) -> float:
        logs[i] = log
        return swap_value(curve_of(logs, interpolation="log_linear"), i)

    logs = np.zeros(len(tenors))
    for i, tenor in enumerate(tenors):
        if not value_at_node(_LOWEST_LOG, i) < 0.0 < value_at_node(_HIGHEST_LOG, i):
            raise ValueError(
                f"rates has {rates[i]:g} at tenor {tenor:g}, which no positive discount "
                "factor gives after the swaps before it"
            )
        logs[i] = brentq(value_at_node, _LOWEST_LOG, _HIGHEST_LOG, args=(i,), **_BRENT)
    if template.interpolation == "log_linear":
        return curve_of(logs)

    def swap_values(logs: Array) -> list[float]:  # a cubic couples the nodes
        curve = curve_of(np.clip(logs, _LOWEST_LOG, _HIGHEST_LOG))
        return [swap_value(curve, i) for i in range(len(tenors))]

    logs = root(swap_values, logs, tol=_CUBIC_TOLERANCE).x
    if not max(map(abs, swap_values(logs))) < _AT_PAR:
        raise ValueError("rates has no curve with interpolation='monotone_cubic'; use 'log_linear'")
    return curve_of(logs)
