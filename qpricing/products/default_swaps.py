"""Credit and equity default swaps."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Floats, Values
from qpricing._core.checks import FUTURE, NON_NEGATIVE, SPREAD, Broadcast, Real
from qpricing._core.limits import MAX_CASH_FLOWS, refuse_above
from qpricing._core.spec import As, derived, field
from qpricing.products.base import Product
from qpricing.products.schedules import FREQUENCY


class DefaultSwap(Product):
    """Protection against an event, bought with a running premium."""

    maturity: As[ArrayLike, Values] = field(Broadcast(FUTURE))
    spread: As[ArrayLike, Values] = field(Broadcast(SPREAD), default=0.0)
    recovery: As[ArrayLike, Values] = field(Broadcast(Real(0.0, 1.0)), default=0.4)
    frequency: As[ArrayLike, Values] = field(FREQUENCY, default=4)

    payoff_may_jump = True

    def validate(self) -> None:
        payments = self.flat("maturity") * self.flat("frequency")
        refuse_above("maturity x frequency", payments.max(initial=0.0), MAX_CASH_FLOWS)

    @property
    def date_counts(self) -> Floats:
        return self.maturity * self.frequency

    @derived
    def triggers(self) -> Array:
        return self.flat("trigger") if "trigger" in self.checkers else np.zeros(self.size)

    @property
    def watched_levels(self) -> Array:
        return self.triggers


class CDS(DefaultSwap):
    """A credit default swap, valued to the buyer of protection.

    The buyer pays the spread at the end of each period until default, and the accrued part of it
    at default, and then receives 1 - recovery. The result's ``details`` hold ``par_spread``,
    ``protection``, and per unit of spread ``premium`` and ``accrual``.

    Parameters
    ----------
    maturity : array_like
        In years. Periods run from today, so a short one comes last.
    spread : array_like
        A year, as a decimal.
    recovery : array_like
        The share of the notional that is recovered.
    frequency : array_like
        Payments a year.
    """


class EDS(DefaultSwap):
    """An equity default swap: a ``CDS`` that also pays when the stock falls to a trigger.

    Parameters
    ----------
    trigger : array_like
        A stock price below the spot; 0 gives the CDS.
    maturity, spread, recovery, frequency : array_like
        As in ``CDS``.
    """

    trigger: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
