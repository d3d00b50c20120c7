"""Solve for the discount factors that put some swaps at par."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._core.limits import MAX_CASH_FLOWS, refuse_above
from qpricing._kernels.bonds import bootstrap as kernel
from qpricing.models.rates.curve_pieces import Interpolation, interpolate
from qpricing.products.curves import DiscountCurve
from qpricing.products.legs import legs_in_years

MAX_QUOTES = 1000
"""A cubic couples them all, at a cost of their number cubed."""

_OWN_DISCOUNT = -1.0  # tells the kernel to discount on the curve that it builds
_LOWEST_LOG, _HIGHEST_LOG = -600.0, 50.0  # of a discount that is sought: any that is a normal float
_JOINT_TOLERANCE = 1e-14  # on the logs of the discounts
_AT_PAR = 1e-12  # the gap to a quoted rate that counts as 0


class ParSwaps(NamedTuple):
    """Quoted swaps, with their periods end to end and all times in years.

    Attributes
    ----------
    rates
        Their par rates.
    fixed_swap, fixed_pay, accrual
        For each fixed period: its swap, its payment and its year fraction.
    floating_swap, floating_pay, start, end
        For each floating period, likewise.
    """

    rates: Array
    fixed_swap: Indices
    fixed_pay: Array
    accrual: Array
    floating_swap: Indices
    floating_pay: Array
    start: Array
    end: Array

    @classmethod
    def in_years(cls, tenors: Array, rates: Array, frequency: float) -> ParSwaps:
        """Return swaps that start today; a short period comes first."""
        refuse_above("the number of tenors", len(tenors), MAX_QUOTES)
        refuse_above("tenors x frequency", tenors[-1] * frequency, MAX_CASH_FLOWS)
        legs = legs_in_years(0.0 * tenors, tenors, np.full(len(tenors), frequency))
        leg = legs.floating
        ends = np.minimum(legs.times[leg.end], tenors[leg.swap])
        ends[legs.period_counts(leg).cumsum() - 1] = tenors
        starts = legs.times[leg.start]
        return cls(rates, leg.swap, ends, ends - starts, leg.swap, ends, starts, ends)

    def par_rates(self, curve: DiscountCurve, discount: DiscountCurve | None) -> Array:
        """Return the par rates on a curve, which also discounts unless another does."""
        log_discount = (curve if discount is None else discount).log_discount
        interest = np.expm1(curve.log_discount(self.start) - curve.log_discount(self.end))
        floating = interest * np.exp(log_discount(self.floating_pay))
        annuity = self.accrual * np.exp(log_discount(self.fixed_pay))
        return np.bincount(self.floating_swap, floating) / np.bincount(self.fixed_swap, annuity)


def solve(
    swaps: ParSwaps,
    times: Array,
    order: Indices,
    interpolation: Interpolation,
    discount: DiscountCurve | None,
    describe: Callable[[int], str],
) -> tuple[float, ...]:
    """Return the discount at each of some increasing times, when swap ``order[i]`` ends or is paid.

    ``describe`` names a swap's quote in an error.
    """
    fixed, floating = np.empty((3, len(swaps.fixed_pay))), np.empty((4, len(swaps.floating_pay)))
    fixed[0], fixed[2] = swaps.fixed_pay, swaps.rates[swaps.fixed_swap] * swaps.accrual
    floating[0], floating[2], floating[3] = swaps.floating_pay, swaps.start, swaps.end
    for leg in fixed, floating:
        leg[1] = _OWN_DISCOUNT if discount is None else np.exp(discount.log_discount(leg[0]))
    each = np.arange(len(times) + 1)
    fixed_edges, floating_edges = (
        x.searchsorted(each) for x in (swaps.fixed_swap, swaps.floating_swap)
    )
    logs = kernel.log_discounts(times, order, fixed_edges, fixed, floating_edges, floating)
    if np.isnan(logs[-1]):
        raise ValueError(
            f"{describe(order[np.isnan(logs).argmax()])}, which no positive discount factor gives "
            "after the swaps before it"
        )
    is_paid_later = np.count_nonzero(swaps.fixed_pay[fixed_edges[order + 1] - 1] > times)
    if interpolation != "log_linear" or is_paid_later:
        logs = _together(swaps, tuple(times.tolist()), logs, interpolation, discount)
    return tuple(np.exp(logs).tolist())


def _together(
    swaps: ParSwaps,
    times: tuple[float, ...],
    logs: Array,
    interpolation: Interpolation,
    discount: DiscountCurve | None,
) -> Array:
    """Solve for nodes that a cubic couples, or a payment after its node, from a first guess."""
    from scipy.optimize import root

    def gaps(logs: Array) -> Array:
        discounts = tuple(np.exp(logs.clip(_LOWEST_LOG, _HIGHEST_LOG)).tolist())
        curve = interpolate(times, discounts, interpolation)
        return swaps.par_rates(curve, discount) - swaps.rates

    logs = root(gaps, logs, tol=_JOINT_TOLERANCE).x
    if not abs(gaps(logs)).max() < _AT_PAR:
        advice = "; use 'log_linear'" * (interpolation != "log_linear")
        raise ValueError(f"the rates have no curve with interpolation={interpolation!r}{advice}")
    return logs
