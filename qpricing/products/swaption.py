"""European swaptions."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from qpricing._core.arrays import Array, Floats, Values
from qpricing._core.checks import EXPIRY, RATE, TENOR, Broadcast, Choices
from qpricing._core.spec import As, derived, field
from qpricing.products.base import Quote
from qpricing.products.curves import DiscountCurve
from qpricing.products.flows import Flows, RatesOption, par_rates, swap_flows
from qpricing.products.schedules import FREQUENCY, require_whole_periods


class Swaption(RatesOption):
    """The right to enter, at expiry, a swap of a fixed rate for the floating one on notional 1.

    Parameters
    ----------
    strike : array_like
        The fixed rate, which may be negative. Each payment is ``strike / frequency``.
    expiry : array_like
        In years; the swap starts then.
    tenor : array_like
        The swap's length in years, a whole number of periods.
    frequency : array_like
        Fixed payments a year.
    kind : {"payer", "receiver"} or an array of them
        Whether the holder pays or receives the fixed rate.
    """

    strike: As[ArrayLike, Values] = field(Broadcast(RATE))
    expiry: As[ArrayLike, Values] = field(Broadcast(EXPIRY))
    tenor: As[ArrayLike, Values] = field(Broadcast(TENOR))
    frequency: As[ArrayLike, Values] = field(FREQUENCY, default=1.0)
    kind: As[ArrayLike, Any] = field(Choices("payer", "receiver"), default="payer")

    def validate(self) -> None:
        require_whole_periods("tenor", *self.swap_terms[1:])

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

    def quote_terms(self, model: DiscountCurve) -> Quote:
        rate, annuity = par_rates(model, *self.swap_terms)
        terms = rate, self.flat("strike"), self.swap_terms[0], self.signs(positive="payer"), annuity
        return Quote(*(term[:, None] for term in terms))
