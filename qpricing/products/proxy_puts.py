"""What a simulation asks another technique to price under a Gaussian proxy."""

from __future__ import annotations

from numpy.typing import ArrayLike

from qpricing._core.arrays import Values
from qpricing._core.checks import NON_NEGATIVE, Broadcast, flag
from qpricing._core.spec import As, field
from qpricing.products.base import Product


class ProxyPuts(Product):
    """Puts on a proxy's forwards.

    Parameters
    ----------
    strike : array_like
        A number of the bonds that the forward is paid in.
    forward : array_like
        The position of each put's forward among the proxy's. Every forward has a put.
    digital : bool
        Whether a put pays one bond and not the difference.
    """

    strike: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
    forward: As[ArrayLike, Values] = field(Broadcast(NON_NEGATIVE))
    digital: bool = field(flag)
