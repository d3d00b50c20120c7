"""What a method is, and how an engine says which models and products it serves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

from qpricing._core.pool import Pool
from qpricing._core.result import Result
from qpricing._core.spec import Spec
from qpricing.methods.sensitivities import Direction, Sensitivities

PIECE = 16_384
"""The contracts that are priced at once, unless an engine says otherwise: a few MB of arrays."""

LARGEST_BIAS = 1e-3
"""That a default may have without a warning, in implied vol: ten basis points."""


class Method(Spec):
    """The settings of a numerical method, declared with ``field``. Its engines do the work."""

    variant_field: ClassVar[str | None] = None
    """The field, if any, that chooses between engines; None there leaves the choice open."""

    def for_differences(self) -> Self:
        """Return these settings, tightened if their prices are too rough to be differenced."""
        return self

    def for_fitting(self) -> Self:
        """Return these default settings as a calibration should use them."""
        return self


class Rank(IntEnum):
    """Engines are listed by rank, and the first is the default. Add to one to break a tie."""

    CLOSED_FORM = 10
    """An exact formula."""
    CONVERGED = 20
    """To a tolerance, and fast."""
    NEARLY_EXACT = 30
    """An approximation that estimates its bias."""
    SLOW = 40
    """Converged, but slower than the above."""
    SIMULATION = 50
    """Monte Carlo."""
    APPROXIMATE = 60
    """An approximation with no estimate of its bias."""
    LAST = 1000
    """The default only where nothing else applies."""


M = TypeVar("M")
P = TypeVar("P")
S = TypeVar("S", bound=Method)


def always(model: object, product: object) -> bool:
    """The condition of an engine that asks for nothing beyond a capability."""
    return True


@dataclass(frozen=True, kw_only=True)
class Engine(Generic[M, P, S]):
    """One method's way to price some products under some models.

    Attributes
    ----------
    method
        The method with its default settings, as ``methods_for`` lists it.
    models
        The capability that a model must have, or else its class.
    products
        The classes, or capabilities, of the products that it prices. A subclass that adds a field
        or overrides a member is another product, and likewise for a model.
    price
        Given the model, a product that is not empty and the user's settings, returns the Result.
    serves
        A further condition on the values in the model and the product. It runs on every call.
    rank
        Its place among the engines that apply; the lowest is the default.
    """

    method: S
    models: type[M]
    products: tuple[type[P], ...]
    price: Callable[[M, P, S], Result]
    serves: Callable[[M, P], bool] = always
    rank: int = Rank.LAST

    # The rest is for the package's own engines.

    piece: int = PIECE
    """Larger products are priced in pieces of this many contracts, which workers share."""

    price_on_pool: Callable[[M, P, S, Pool], Result] | None = None
    """If given, it gets the whole product and a Pool, to share out the work itself."""

    sensitivities: Callable[[M, P, S, Sequence[Direction], bool], Sensitivities | None] | None = (
        None
    )
    """If given, it returns derivatives without differencing prices, or None where it cannot.

    A last argument of False asks for no more accuracy than a price has.
    """

    allows_for_rounding: bool = False
    """Whether the errors of those include ``forward_rounding``, which ``greeks`` otherwise adds."""

    provisional: bool = False
    """Whether it approximates and states its bias, so that a better engine can replace it."""


AnyEngine: TypeAlias = Engine[Any, Any, Any]
"""An engine whose types the registry checks at run time."""
