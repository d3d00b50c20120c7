"""European and digital options on an asset."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpricing._core.arrays import Values
from qpricing._core.checks import EXPIRY, KIND, NON_NEGATIVE, Broadcast
from qpricing._core.spec import As, derived, field
from qpricing.products.base import Product, Quote
from qpricing.products.chain import OptionChain, option_chain
from qpricing.products.curves import DiscountCurve, with_asset


class Option(Product):
    """A call or a put on the asset at one expiry."""

    strike: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
    expiry: As[ArrayLike, Values] = field(Broadcast(EXPIRY))
    kind: As[ArrayLike, Any] = field(KIND, default="call")

    may_be_negative = False

    @derived
    def chain(self) -> OptionChain:
        """The options grouped by expiry."""
        return option_chain(self.flat("expiry"), self.flat("strike"), self.signs(), self.shape)


class European(Option):
    """Pays max(S - strike, 0) at expiry, or max(strike - S, 0) for a put.

    Parameters
    ----------
    strike : array_like
        In the units of the spot.
    expiry : array_like
        In years.
    kind : {"call", "put"} or an array of them
    """

    def quote_terms(self, model: DiscountCurve) -> Quote:
        expiry = self.flat("expiry")
        discount = np.exp(model.log_discount(expiry))
        terms = (
            with_asset(model).forward_price(expiry),
            self.flat("strike"),
            expiry,
            self.signs(),
            discount,
        )
        return Quote(*(term[:, None] for term in terms))


class Digital(Option):
    """Pays 1 at expiry if S is above the strike; a put pays 1 otherwise.

    Parameters
    ----------
    strike : array_like
        In the units of the spot.
    expiry : array_like
        In years.
    kind : {"call", "put"} or an array of them
    """

    payoff_may_jump = True
