"""Options whose strike is set at a later date."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpricing._core.arrays import Array, Values, flatten
from qpricing._core.checks import KIND, TIME, Broadcast, Real
from qpricing._core.spec import As, derived, field
from qpricing._core.times import is_after, snapped
from qpricing._core.units import Plausible
from qpricing.products.base import PathProduct, Product, Quote
from qpricing.products.vanilla import Layout, lay_out

if TYPE_CHECKING:
    from qpricing.models.paths import Paths

# Nobody strikes at twenty times the spot, and 80 to 120 is how desks quote it.
_MONEYNESS = Real(0.0, plausible=Plausible(high=20.0))


def require_in_order(product: Product, earlier: str, later: str) -> None:
    """Refuse contracts in which one date field lies after another."""
    shape = product._shape  # fields that do not broadcast are refused first
    wrong = is_after(getattr(product, earlier), getattr(product, later))
    if product._size and np.count_nonzero(wrong):
        at = flatten(wrong, shape).argmax()
        raise ValueError(
            f"{earlier} must not be after {later}, got {earlier}={product._flat(earlier)[at]:.12g} "
            f"and {later}={product._flat(later)[at]:.12g}"
        )


class ForwardStart(PathProduct):
    """Pays max(S(expiry) - moneyness S(start), 0) at expiry, or the reverse for a put.

    Its implied volatility is Black's, over the time from ``start`` to ``expiry``.

    Parameters
    ----------
    moneyness : array_like
        The strike as a multiple of the asset at ``start``.
    start, expiry : array_like
        In years from today.
    kind : {"call", "put"} or an array of them
    """

    moneyness: As[ArrayLike, Values] = field(Broadcast(_MONEYNESS))
    start: As[ArrayLike, Values] = field(Broadcast(TIME))
    expiry: As[ArrayLike, Values] = field(Broadcast(TIME))
    kind: As[ArrayLike, Any] = field(KIND, default="call")

    def _validate(self) -> None:
        require_in_order(self, "start", "expiry")

    def _flat(self, name: str) -> NDArray[Any]:
        return self._starts if name == "start" else super()._flat(name)

    @derived
    def _starts(self) -> Array:
        """Each contract's start, which is exactly its expiry if they are the same time."""
        return flatten(snapped(self.start, self.expiry), self._shape)

    @derived
    def _layout(self) -> Layout:
        """The options grouped by the rows (start, expiry), with the moneyness as strike."""
        keys = np.column_stack([self._flat("start"), self._flat("expiry")])
        return lay_out(keys, self._flat("moneyness"), self._signs(), self._shape)

    def _dates(self) -> Array:
        return np.append(self._starts, self.expiry)

    def _payoff(self, paths: Paths) -> Array:
        start, expiry = paths._index(self._flat("start")), paths._index(self._flat("expiry"))
        spot = paths.spot.T
        gain = spot[expiry] - self._flat("moneyness")[:, None] * spot[start]
        return np.maximum(self._signs()[:, None] * gain, 0.0) * paths.discount.T[expiry]

    def _quote(self, model: Any) -> Quote:
        start, expiry = self._flat("start"), self._flat("expiry")
        level = model._forward(start)
        terms = (
            model._forward(expiry) / level,
            self._flat("moneyness"),
            expiry - start,
            self._signs(),
            level * np.exp(model._log_discount(expiry)),
        )
        return Quote(*(term[:, None] for term in terms))
