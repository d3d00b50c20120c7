"""A firm's debt in Merton's structural model."""

from __future__ import annotations

from numpy.typing import ArrayLike

from qpricing._core.arrays import Values
from qpricing._core.checks import POSITIVE, TIME, Broadcast
from qpricing._core.spec import As, derived, field
from qpricing.products.base import Product
from qpricing.products.vanilla import European


class MertonBond(Product):
    """Pays the smaller of its face and the firm's value at maturity; the firm is the asset.

    Every method that prices a European option prices it. ``details["credit_spread"]`` is its
    continuously compounded yield less that of a riskless bond.

    Parameters
    ----------
    face : array_like
        In the units of the spot.
    maturity : array_like
        In years.
    """

    face: As[ArrayLike, Values] = field(Broadcast(POSITIVE))
    maturity: As[ArrayLike, Values] = field(Broadcast(TIME))

    @derived
    def puts(self) -> European:
        """The options that the lenders have written, as a vector."""
        return European(strike=self.flat("face"), expiry=self.flat("maturity"), kind="put")
