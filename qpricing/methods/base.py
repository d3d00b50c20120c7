"""What a method is, and how it says which models and products it serves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

from qpricing._core.result import Result
from qpricing._core.spec import Spec

ROUNDING = 1e-15
"""The error of a closed formula, relative to the sum of its terms' sizes."""

PIECE = 16_384
"""The contracts that are priced at once, unless an engine says otherwise."""


class Method(Spec):
    """The settings of a numerical method. Its engines do the work."""

    variant_field: ClassVar[str | None] = None
    """The field, if any, that chooses between engines; None there leaves the choice open."""

    def for_differences(self) -> Method:
        """Return these settings, tightened if their prices are too rough to be differenced."""
        return self

    def for_fitting(self) -> Method:
        """Return these default settings as a calibration should use them."""
        return self


class Rank(IntEnum):
    """Engines are listed by rank, and the first is the default. Add to one to break a tie."""

    CLOSED_FORM = 10
    CONVERGED = 20  # to a tolerance, and fast
    NEARLY_EXACT = 30  # an approximation that estimates its bias
    SLOW = 40  # converged, but slower than the above
    SIMULATION = 50
    APPROXIMATE = 60  # never the default


@dataclass(frozen=True, kw_only=True)
class Engine:
    """One method's way to price some products under some models.

    A module of this package offers its engines in a list named ``ENGINES``; nothing else needs
    to know of them.

    Attributes
    ----------
    method
        The method with its default settings, as ``methods_for`` lists it.
    products
        The product classes that it prices.
    serves
        Given the model and the product, tells whether it applies. It runs on every call.
    price
        Given the model, a product that is not empty and the user's settings, returns the Result.
    piece
        Larger products are priced in pieces of this many contracts, which workers share. With
        None, ``price`` gets the whole product and a Pool to share out the work itself.
    sensitivities
        Optional. Given the model, the product, the settings and some ``Direction`` objects,
        returns ``Sensitivities`` without differencing prices, or None where it cannot. A fifth argument
        of False asks for no more accuracy than a price has.
    provisional
        Whether it approximates and states its bias, so that ``defaults`` can replace it.
    """

    method: Method
    products: tuple[type, ...]
    serves: Callable[[Any, Any], bool]
    price: Callable[..., Result]
    rank: int
    piece: int | None = PIECE
    sensitivities: Callable[..., Any] | None = None
    provisional: bool = False
