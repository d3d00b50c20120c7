"""Which engines come first for the usual jobs, so that a first price imports no others.

This only saves time: ``table.py`` lists these modules too, and is read if none of them serves.
"""

from collections.abc import Mapping
from typing import NamedTuple

from qpricing.methods.base import Rank
from qpricing.models.protocols import HasGaussianFactors, HestonHybrid, LognormalHybrid


class Lead(NamedTuple):
    """For such a model, if an engine of this module up to that rank serves, no other does first."""

    models: type
    module: str
    rank: Rank


_ON_ASSETS = (
    Lead(LognormalHybrid, "closed_form.black_scholes", Rank.CLOSED_FORM),
    Lead(HestonHybrid, "fourier.heston", Rank.NEARLY_EXACT),
)
_ON_RATES = (Lead(HasGaussianFactors, "closed_form.gaussian_bonds", Rank.CLOSED_FORM),)

LEADS: Mapping[str, tuple[Lead, ...]] = {
    "European": _ON_ASSETS,
    "Digital": _ON_ASSETS,
    "Swaption": _ON_RATES,
    "Cap": _ON_RATES,
    "ZeroBondOption": _ON_RATES,
    "CouponBondOption": _ON_RATES,
}
"""By the name of one of our products, since importing them all would cost what this saves."""
