"""European swaptions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Floats, Values
from qpricing._core.checks import EXPIRY, RATE, TENOR, Broadcast, Choices
from qpricing._core.spec import As, derived, field
from qpricing.products.base import Quote
from qpricing.products.curves import DiscountCurve
from qpricing.products.dated import SwapConvention, as_convention
from qpricing.products.flows import Flows, RatesOption, par_rates, swap_flows
from qpricing.products.schedules import FREQUENCY, require_periods
from qpricing.products.swap import require_length


class Swaption(RatesOption):
    """The right to enter, at expiry, a swap of a fixed rate for the floating one.

    Parameters
    ----------
    strike : array_like
        The fixed rate, which may be negative.
    expiry : array_like
        In years, a date or a tenor. The swap starts then, or a convention's spot lag later.
    tenor : array_like
        The swap's length, in years or as a tenor. A short period comes first.
    frequency : array_like
        Fixed payments a year, where there is no convention.
    kind : {"payer", "receiver"} or an array of them
        Whether the holder pays or receives the fixed rate.
    settlement : {"physical", "cash"} or an array of them
        In cash it pays, when the swap starts, the gap between the par rate S and the strike times
        the par-yield annuity: the sum of each accrual over (1 + S)^T, T years from the start.
    convention : Convention, optional
        Lays the swap out by dates, in a ``Market``.
    notional : array_like
    """

    strike: As[ArrayLike, Values] = field(Broadcast(RATE))
    expiry: As[ArrayLike, Values] = field(Broadcast(EXPIRY))
    tenor: As[ArrayLike, Values] = field(Broadcast(TENOR))
    frequency: As[ArrayLike, Values] = field(FREQUENCY, default=1.0)
    kind: As[ArrayLike, Any] = field(Choices("payer", "receiver"), default="payer")
    settlement: As[ArrayLike, Any] = field(Choices("physical", "cash"), default="physical")
    convention: SwapConvention | str | None = field(as_convention, default=None)

    is_quoted_on_a_rate = True
    _unlisted: ClassVar[Mapping[str, float | str]] = {"notional": 1.0, "settlement": "physical"}

    def validate(self) -> None:
        require_periods("tenor", *self.swap_terms[1:])

    def _check_dated(self) -> None:
        require_length(self, "tenor")

    @property
    def has_cash_settlement(self) -> bool:
        in_cash = self.settlement == "cash"
        return in_cash if type(in_cash) is bool else bool(in_cash.any())

    @derived
    def is_for_engines(self) -> bool:
        return not (self.has_notional or self.dated_terms() or self.has_cash_settlement)

    @property
    def underlying_tenor(self) -> Floats:
        return self.tenor

    @property
    def date_counts(self) -> Floats:
        return self.tenor * self.frequency

    @derived
    def swap_terms(self) -> tuple[Array, Array, Array]:
        return self.flat("expiry"), self.flat("tenor"), self.flat("frequency")

    @derived
    def flows(self) -> Flows:
        return swap_flows(*self.swap_terms, self.flat("strike"), self.signs(positive="receiver"))

    @property
    def underlying_terms(self) -> tuple[Array, ...]:
        return self.swap_terms

    def quote_terms(self, model: DiscountCurve) -> Quote:
        rate, annuity = par_rates(model, *self.swap_terms)
        terms = rate, self.flat("strike"), self.swap_terms[0], self.signs(positive="payer"), annuity
        return Quote(*(term[:, None] for term in terms))
